"""Reading a file whole, and comparing what it gives."""

import numpy as np

from daswatch.formats import ReadOptions, open_recording


def read(path, **options):
    """The recording and its samples, read in pieces that cut across every block."""
    with open_recording(path, ReadOptions(**options)) as recording:
        samples = np.concatenate(list(recording.pieces(max(7, recording.shape[0] // 9))))
    assert (samples.shape, samples.dtype) == (recording.shape, recording.dtype)
    return recording, samples


def same(actual, expected):
    np.testing.assert_array_equal(actual, expected)


def noted(recording, words):
    return any(words in note for note in recording.notes)
