"""Sintela's binary format, version 3: equal packets, each a header and rows of float32.

dascore copies the whole file to read any part of it.
"""

import os
import struct
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from daswatch.formats.containers.npy import read_into
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.names import positive
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from mvlsw.errors import FormatError

SINTELA_MAGIC = struct.pack("<I", 0x11223344)
# Header size, version, start time, channels, rows, rate, spacing, first channel, channel step.
_HEADER = struct.Struct("<4xII8xQIIff8xII")


class PacketSamples:
    def __init__(self, file: IO[bytes], header_size: int, rows: int, channels: int) -> None:
        self._file, self._header_size, self._rows = file, header_size, rows
        self._packet_size = header_size + rows * channels * 4
        packets, spare = divmod(os.fstat(file.fileno()).st_size, self._packet_size)
        if spare:
            raise IncompleteError("the Sintela file ends within a packet: it is half-written")
        self.shape, self.dtype = (packets * rows, channels), np.dtype("<f4")

    def read(self, start: int, stop: int) -> np.ndarray:
        out, row = np.empty((stop - start, self.shape[1]), self.dtype), start
        while row < stop:
            packet, first = divmod(row, self._rows)
            part = out[row - start :][: self._rows - first]
            offset = packet * self._packet_size + self._header_size + first * out.strides[0]
            row += len(read_into(self._file, offset, part))
        return out


def open_sintela(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    size, version, time_ns, channels, rows, rate, spacing, first, step = _HEADER.unpack(
        file.read(_HEADER.size)
    )
    if version != 3:
        raise FormatError(f"Sintela's binary version {version} is not supported: export PRODML")
    samples = PacketSamples(file, size, rows, channels)
    numbers = first + np.arange(channels) * step
    return Recording(
        samples, "Sintela", positive(rate), time_ns or None, numbers * spacing, numbers
    )
