"""NumPy's .npy files, read with plain reads: a memory map would count as resident memory."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from daswatch.formats.arrays import Header, check_length, read_header
from daswatch.formats.errors import IncompleteError
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, series_shape


def read_into(file: IO[bytes], offset: int, out: np.ndarray) -> np.ndarray:
    """Fill the contiguous array ``out`` from ``file``."""
    file.seek(offset)
    if file.readinto(out.reshape(-1).view(np.uint8)) != out.nbytes:  # type: ignore[attr-defined]
        raise IncompleteError("the file ends before its last sample: it is cut short")
    return out


class RawSamples:
    """An uncompressed array that lies in a file, as ``header`` describes it."""

    def __init__(self, file: IO[bytes], header: Header, channels_first: bool = False) -> None:
        self._file, self._offset = file, header.offset
        self._by_channel = header.fortran_order != channels_first
        self.shape = series_shape(header.shape, channels_first)
        self.dtype = header.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        (rows, channels), size = self.shape, self.dtype.itemsize
        if not self._by_channel:
            out = np.empty((stop - start, channels), self.dtype)
            return read_into(self._file, self._offset + start * channels * size, out)
        out = np.empty((channels, stop - start), self.dtype)
        if stop - start == rows:
            return read_into(self._file, self._offset, out).T
        for channel in range(channels):
            read_into(self._file, self._offset + (channel * rows + start) * size, out[channel])
        return out.T


def open_npy(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    header = read_header(file)
    check_length(header, os.fstat(file.fileno()).st_size)
    return Recording(RawSamples(file, header, options.channels_first), "NumPy")
