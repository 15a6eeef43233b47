"""WAV and RF64 files of integers or floats, with an audio channel for each channel of the fibre.

The header is read here, as SciPy loads a file whole if it has 24 bits a sample or is cut short.
"""

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples, file_size
from daswatch.formats.errors import IncompleteError
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, Samples
from mvlsw.errors import FormatError

_INTEGERS, _FLOATS, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZES = (0, 2**32 - 1)  # of a file that was streamed or never closed, and of RF64


class _Int24:
    def __init__(self, octets: RawSamples, order: str) -> None:
        self._octets, self._order = octets, order
        self.shape, self.dtype = (octets.shape[0], octets.shape[1] // 3), np.dtype(np.int32)

    def read(self, start: int, stop: int) -> np.ndarray:
        padded = np.zeros((stop - start, self.shape[1], 4), np.uint8)
        highest = slice(1, 4) if self._order == "<" else slice(0, 3)
        padded[..., highest] = self._octets.read(start, stop).reshape(stop - start, -1, 3)
        return padded.view(f"{self._order}i4")[..., 0] >> 8


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def open_wav(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    chunks, stated = _read_chunks(file, order)
    code, channels, rate, _, row_bytes = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
    if code not in (_INTEGERS, _FLOATS):
        raise FormatError(f"the WAV file is compressed (format {code}): save it as PCM")
    offset, width = file.tell(), row_bytes // channels
    if b"ds64" in chunks:
        (stated,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    held = file_size(file) - offset
    stated = held if stated in _UNKNOWN_SIZES else stated
    rows = min(held, stated) // row_bytes
    samples: Samples
    if width == 3:
        octets = Header((rows, row_bytes), False, np.dtype(np.uint8), offset)
        samples = _Int24(RawSamples(file, octets), order)
    else:
        kind = "f" if code == _FLOATS else "u" if width == 1 else "i"
        samples = RawSamples(
            file, Header((rows, channels), False, np.dtype(f"{order}{kind}{width}"), offset)
        )
    recording = Recording(samples, "WAV", float(rate) or None)
    if rows * row_bytes < stated:
        recording.note_cut(stated // row_bytes - rows)
    return recording


def _read_chunks(file: IO[bytes], order: str) -> tuple[dict[bytes, bytes], int]:
    """The start of each chunk before the samples, and the stated size of the samples."""
    chunks: dict[bytes, bytes] = {}
    while len(head := file.read(8)) == 8:
        name, size = struct.unpack(f"{order}4sI", head)
        if name == b"data":
            return chunks, size
        following = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 64))
        file.seek(following)
    raise IncompleteError("the WAV file is cut short before its samples")
