"""NumPy's .npy files, read with plain reads: a memory map would count as resident memory."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from daswatch.formats.arrays import Header, check_length, read_header
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.axes import assumed_order
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, series_shape
from daswatch.formats.views import keep_rows


def read_into(file: IO[bytes], offset: int, out: np.ndarray) -> np.ndarray:
    """Fill the contiguous array ``out`` from ``file``."""
    file.seek(offset)
    if file.readinto(out.reshape(-1).view(np.uint8)) != out.nbytes:  # type: ignore[attr-defined]
        raise IncompleteError("the file ends before its last sample: it is cut short")
    return out


def file_size(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


class RawSamples:
    """An uncompressed array that lies in a file, as ``header`` describes it.

    ``stride`` is the bytes from one stored line to the next, if other data lies between them.
    """

    def __init__(
        self, file: IO[bytes], header: Header, channels_first: bool = False, stride: int = 0
    ) -> None:
        self._file, self._offset = file, header.offset
        self._by_channel = header.fortran_order != channels_first
        self.shape = series_shape(header.shape, channels_first)
        self.dtype = header.dtype
        self._line = self.shape[not self._by_channel] * self.dtype.itemsize
        self._stride = stride or self._line

    def read(self, start: int, stop: int) -> np.ndarray:
        lines, entries = range(start, stop), range(self.shape[1])
        if self._by_channel:
            lines, entries = entries, lines
        out = np.empty((len(lines), len(entries)), self.dtype)
        first = self._offset + lines.start * self._stride + entries.start * self.dtype.itemsize
        if len(entries) * self.dtype.itemsize == self._stride:
            read_into(self._file, first, out)
        else:
            for index, line in enumerate(out):
                read_into(self._file, first + index * self._stride, line)
        return out.T if self._by_channel else out

    def whole_rows(self, size: int) -> int:
        """How many rows have all their channels within the first ``size`` bytes of the file."""
        held = size - self._offset
        if self._by_channel:
            rows = (held - (self.shape[1] - 1) * self._stride) // self.dtype.itemsize
        else:
            rows = (held - self._line) // self._stride + 1
        return min(max(rows, 0), self.shape[0])


def cut_to_size(recording: Recording, samples: RawSamples, size: int) -> None:
    """Keep the rows that are whole in a file of ``size`` bytes, with a note if some are not."""
    if 0 not in samples.shape and (rows := samples.whole_rows(size)) < samples.shape[0]:
        keep_rows(recording, rows)
        recording.note_cut(samples.shape[0] - rows)


def open_npy(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    header = read_header(file)
    check_length(header, max(file_size(file), header.offset + header.nbytes))
    samples = RawSamples(file, header, options.channels_first)
    recording = Recording(samples, "NumPy")
    recording.notes += [] if options.axes else assumed_order(header.shape)
    cut_to_size(recording, samples, file_size(file))
    return recording
