"""Signals kept in a temporary file, so that training can read its excerpt of any amount of data."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any, Self

import numpy as np

_IN_MEMORY_BYTES = 2**24


@dataclass(frozen=True, slots=True)
class SpooledSignal:
    """A ``(time, channel)`` array in a file, of which a slice of rows can be read."""

    file: IO[bytes]
    offset: int
    shape: tuple[int, int]
    dtype: np.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(len(self))
        row_bytes = self.shape[1] * self.dtype.itemsize
        self.file.seek(self.offset + start * row_bytes)
        data = self.file.read((stop - start) * row_bytes)
        return np.frombuffer(data, self.dtype).reshape(-1, self.shape[1])

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[row : row + 1][0] for row in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self[:], dtype)


class Spool:
    """Use it in a ``with`` block. Its signals can be read until that ends."""

    def __enter__(self) -> Self:
        self._file, self._size = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES), 0
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, pieces: Iterable[np.ndarray], length: int) -> list[SpooledSignal]:
        """Keep each zone's signal, from successive ``(time, zone, channel)`` pieces."""
        signals, done = list[SpooledSignal](), 0
        for piece in pieces:
            _, zones, channels = piece.shape
            row_bytes = channels * piece.itemsize
            while len(signals) < zones:
                signals.append(
                    SpooledSignal(self._file, self._size, (length, channels), piece.dtype)
                )
                self._size += length * row_bytes
            for zone, signal in enumerate(signals):
                self._write(signal.offset + done * row_bytes, piece[:, zone].tobytes())
            done += len(piece)
        return signals

    def _write(self, offset: int, data: bytes) -> None:
        try:
            if self._size > _IN_MEMORY_BYTES:
                self._file.rollover()  # or a write far ahead would first fill memory up to there
            self._file.seek(offset)
            self._file.write(data)
        except OSError as error:
            remedy = "the training data are kept here: make room, or set TMPDIR"
            raise OSError(
                error.errno, f"{error.strerror} ({remedy})", tempfile.gettempdir()
            ) from None
