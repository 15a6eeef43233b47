"""Sintela's binary format, version 3: equal packets, each a header and rows of float32.

dascore copies the whole file to read any part of it.
"""

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from daswatch.formats.containers.npy import file_size, read_into
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.clock import follow_blocks
from daswatch.formats.metadata.values import positive
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from mvlsw.errors import FormatError

SINTELA_MAGIC = struct.pack("<I", 0x11223344)
_HEADER = struct.Struct("<4sIIQQIIff8xII")


class _Header(NamedTuple):
    magic: bytes
    size: int
    version: int
    counter: int  # of the packet's first row
    time_ns: int
    channels: int
    rows: int
    rate: float
    spacing: float
    first_channel: int
    channel_step: int

    @property
    def packet_size(self) -> int:
        return self.size + self.rows * self.channels * 4


class PacketSamples:
    def __init__(self, file: IO[bytes], header: _Header) -> None:
        self._file, self._header = file, header
        packets, spare = divmod(file_size(file), header.packet_size)
        rows = packets * header.rows + max(spare - header.size, 0) // (header.channels * 4)
        self.shape, self.dtype = (rows, header.channels), np.dtype("<f4")

    def read(self, start: int, stop: int) -> np.ndarray:
        out, row, header = np.empty((stop - start, self.shape[1]), self.dtype), start, self._header
        while row < stop:
            packet, first = divmod(row, header.rows)
            part = out[row - start :][: header.rows - first]
            offset = packet * header.packet_size + header.size + first * out.strides[0]
            row += len(read_into(self._file, offset, part))
        return out


def open_sintela(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    header = _read_header(file, 0)
    if header.version != 3:
        raise FormatError(
            f"Sintela's binary version {header.version} is not supported: export PRODML"
        )
    numbers = header.first_channel + np.arange(header.channels) * header.channel_step
    recording = Recording(
        PacketSamples(file, header),
        "Sintela",
        positive(header.rate),
        header.time_ns or None,
        numbers * header.spacing,
        numbers,
    )
    if file_size(file) % header.packet_size:
        recording.note_cut(-recording.shape[0] % header.rows)
    _follow_packets(recording, file, header)
    return recording


def _read_header(file: IO[bytes], offset: int) -> _Header:
    file.seek(offset)
    if len(data := file.read(_HEADER.size)) < _HEADER.size:
        raise IncompleteError("the Sintela file is cut short within its header")
    return _Header(*_HEADER.unpack(data))


def _follow_packets(recording: Recording, file: IO[bytes], first: _Header) -> None:
    """Leave gaps where the packets' counters or times skip."""
    rows = np.arange(0, recording.shape[0], first.rows)
    stamps = np.empty((2, len(rows)), np.uint64)
    for packet in range(len(rows)):
        header = _read_header(file, packet * first.packet_size)
        if header._replace(counter=first.counter, time_ns=first.time_ns) != first:
            raise FormatError(
                f"Sintela packet {packet + 1:,} is damaged, or has other channels, rows or another "
                "rate than the first"
            )
        stamps[:, packet] = header.counter, header.time_ns
    counted, elapsed = np.diff(stamps.astype(np.int64))
    rate = recording.sample_rate
    if rate is None:
        return
    spans = elapsed * rate / 1e9 if elapsed.any() else np.full(len(elapsed), float(first.rows))
    # The counter has no jitter, but can be used only if it counts rows.
    if (counted == first.rows).any() or not elapsed.any():
        spans = np.where(counted > first.rows, counted, spans)
    follow_blocks(recording, rows, spans, rate)
