"""The arrays that the cascade's kernels work on.

There is a column for each channel, and then the columns that measure common mode.
"""

from typing import NamedTuple

import numpy as np

CLEAN, TOUCHED = 0, 1  # outputs of a filter: whether they read samples that were left out


class Plan(NamedTuple):
    """What does not change."""

    octave_band: np.ndarray  # (level,): the band that is this level's upper octave, or -1
    band_level: np.ndarray  # (band,): the level that a band's sections read, or -1 for an octave
    section_edges: np.ndarray  # (band + 1,): each band's rows of ``sections``
    sections: np.ndarray  # (section, 6)
    offset_gain: np.ndarray  # (band,): 1 for a band from 0 Hz, which includes the offset
    response_rate: np.ndarray  # (band,): 1 / the length of its response, in its own outputs
    block_edges: np.ndarray  # the channels of each block of the fibre
    low_level: int  # the level that the low-frequency log reads


class Filters(NamedTuple):
    """The memory of the filters."""

    offset: np.ndarray  # (column,): subtracted from each sample
    all_pass: np.ndarray  # (level, 4, column)
    earlier: np.ndarray  # (level, column): the first sample of a pair, through its branch
    earlier_excluded: np.ndarray  # (level,): the share of that sample that was left out
    biquads: np.ndarray  # (section, 2, column)
    response_excluded: np.ndarray  # (band,): the share of its response that lies on such samples
    low: np.ndarray  # (column,): the latest sample of ``low_level``


class Predictor(NamedTuple):
    """Predicts a channel as ``mean + slope * (recent - mean)``, with the slope by least squares.

    The slope is near 0 for white noise and near 1 for a random walk.
    """

    mean: np.ndarray
    recent: np.ndarray
    slope: np.ndarray
    regressor: np.ndarray  # recent - mean, when the open block began
    block_sum: np.ndarray
    covariance: np.ndarray
    variance: np.ndarray
    counts: np.ndarray  # the samples in the open block, and the blocks so far


class Sums(NamedTuple):
    """What the logs read. The first three are those of each band's open row."""

    squares: np.ndarray  # (band, CLEAN or TOUCHED, column)
    outputs: np.ndarray  # (band, CLEAN or TOUCHED)
    excluded: np.ndarray  # (band,): the sum of ``response_excluded`` over the outputs
    rows_lost: np.ndarray  # (1,): samples left out on every channel, since the start
    values_lost: np.ndarray  # (channel,): other samples left out, since the start


class Scratch(NamedTuple):
    sample: np.ndarray  # (column,): the sample on its way down the levels
    output: np.ndarray  # (column,): a band's output
    blocks: np.ndarray  # the weighted mean of each block of the fibre
