"""Silixa's TDMS files, read by National Instruments' published layout.

A file is a chain of segments: a 28-byte lead-in, optional metadata, then chunks of samples, which
are either interleaved (row by row) or channel by channel. dascore reads such a file only whole.
"""

import os
import struct
from bisect import bisect_right
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.names import positive
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import set_loci
from mvlsw.errors import FormatError

TDMS_MAGIC = b"TDSm"
_LEAD_IN = struct.Struct("<4sIIQQ")
_HAS_METADATA, _NEW_LIST, _HAS_SAMPLES, _INTERLEAVED, _BIG_ENDIAN, _DAQMX = 2, 4, 8, 32, 64, 128
_NO_SAMPLES, _SAME_SAMPLES, _UNFINISHED = 2**32 - 1, 0, 2**64 - 1
_STRING, _TIMESTAMP = 0x20, 0x44
_NUMBERS = dict(enumerate("bhiqBHIQfd", start=1)) | {0x19: "f", 0x1A: "d", 0x21: "?"}
_SECONDS_1904_TO_1970 = 2_082_844_800
_MAX_METADATA = 2**26


class _Run(NamedTuple):
    """Rows ``start`` onwards, in one or more chunks of ``rows`` rows from byte ``offset``."""

    start: int
    offset: int
    rows: int
    by_channel: bool


class _Metadata:
    """The channel list and properties, which each segment's metadata amends."""

    def __init__(self) -> None:
        self.properties: dict[str, Any] = {}
        self.channels: dict[str, tuple[str, int]] = {}  # type and values a chunk, by path
        self._known: dict[str, tuple[str, int]] = {}

    def amend(self, data: bytes, new_list: bool) -> None:
        self._data, self._at = data, 0
        if new_list:
            self.channels = {}
        for _ in range(self._number("I")):
            path, index = self._string(), self._number("I")
            if index == _NO_SAMPLES:
                self.channels.pop(path, None)
            else:
                if index != _SAME_SAMPLES:
                    kind, _, count = (self._number(code) for code in "IIQ")
                    self._known[path] = (self._code(kind), count)
                self.channels[path] = self._known[path]
            for _ in range(self._number("I")):
                name = self._string()
                self.properties.setdefault(name, self._value(self._number("I")))

    def _code(self, kind: int) -> str:
        if kind not in _NUMBERS:
            raise FormatError(f"the TDMS file holds values of type {kind:#x}, not real numbers")
        return _NUMBERS[kind]

    def _number(self, code: str) -> Any:
        (value,) = struct.unpack_from(f"<{code}", self._data, self._at)
        self._at += struct.calcsize(f"<{code}")
        return value

    def _string(self) -> str:
        return self._number(f"{self._number('I')}s").decode(errors="replace")

    def _value(self, kind: int) -> Any:
        if kind == _STRING:
            return self._string()
        if kind == _TIMESTAMP:  # as nanoseconds since 1970, in whole microseconds as in PRODML
            fraction, seconds = self._number("Q"), self._number("q") - _SECONDS_1904_TO_1970
            return (seconds * 10**6 + round(fraction * 10**6 / 2**64)) * 1000
        return self._number(self._code(kind))


class TdmsSamples:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._runs = file, list[_Run]()
        self.metadata = _Metadata()
        self.shape, self.dtype = (0, 0), np.dtype("i2")
        size, offset = os.fstat(file.fileno()).st_size, 0
        while offset < size:
            offset = self._add_segment(offset, size)

    def _add_segment(self, offset: int, size: int) -> int:
        self._file.seek(offset)
        lead_in = self._file.read(_LEAD_IN.size).ljust(_LEAD_IN.size, b"\xff")
        tag, flags, _, length, metadata_length = _LEAD_IN.unpack(lead_in)
        begin = offset + _LEAD_IN.size
        if length == _UNFINISHED or (tag == TDMS_MAGIC and begin + length > size):
            raise IncompleteError("the TDMS file's last segment is unfinished: it is half-written")
        if tag != TDMS_MAGIC or metadata_length > min(length, _MAX_METADATA):
            raise FormatError(f"the TDMS file is damaged at byte {offset:,}")
        if flags & (_BIG_ENDIAN | _DAQMX):
            raise FormatError("big-endian and DAQmx TDMS files are not supported")
        if flags & _HAS_METADATA:
            self.metadata.amend(self._file.read(metadata_length), bool(flags & _NEW_LIST))
        if flags & _HAS_SAMPLES and length > metadata_length:
            self._add_samples(begin + metadata_length, length - metadata_length, flags)
        return begin + length

    def _add_samples(self, offset: int, length: int, flags: int) -> None:
        channels, kinds = len(self.metadata.channels), set(self.metadata.channels.values())
        if len(kinds) != 1:
            raise FormatError("the TDMS channels differ in type or length: this is not a DAS file")
        code, chunk = kinds.pop()
        dtype = np.dtype(f"<{code}")
        if self._runs and (channels, dtype) != (self.shape[1], self.dtype):
            raise FormatError("the TDMS channels change within the file")
        rows, spare = divmod(length, channels * dtype.itemsize)
        if spare:
            raise FormatError("a TDMS segment ends within a row: the file is damaged")
        start, by_channel = self.shape[0], not flags & _INTERLEAVED
        chunk = chunk if by_channel else rows
        whole = rows - rows % chunk
        if whole:
            self._runs.append(_Run(start, offset, chunk, by_channel))
        if whole < rows:
            offset += whole * channels * dtype.itemsize
            self._runs.append(_Run(start + whole, offset, rows - whole, by_channel))
        self.shape, self.dtype = (start + rows, channels), dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        parts, channels = [], self.shape[1]
        while start < stop:
            run = self._runs[bisect_right(self._runs, start, key=lambda run: run.start) - 1]
            chunk, first = divmod(start - run.start, run.rows)
            offset = run.offset + chunk * run.rows * channels * self.dtype.itemsize
            header = Header((run.rows, channels), run.by_channel, self.dtype, offset)
            last = min(run.rows, first + stop - start)
            parts.append(RawSamples(self._file, header).read(first, last))
            start += last - first
        return np.concatenate(parts)


def open_tdms(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    samples = TdmsSamples(resources.enter_context(path.open("rb")))
    properties = samples.metadata.properties
    recording = Recording(samples, "TDMS", positive(properties.get("SamplingFrequency[Hz]")))
    if recording.sample_rate is None and (period := positive(properties.get("wf_increment"))):
        recording.sample_rate = 1 / period
    stamps = (properties.get(name) for name in ("GPSTimeStamp", "CPUTimeStamp", "wf_start_time"))
    recording.start_time_ns = next((t for t in stamps if isinstance(t, int) and t > 0), None)
    if resolution := positive(properties.get("SpatialResolution[m]")):
        spacing = resolution * (positive(properties.get("Fibre Length Multiplier")) or 1)
        # To the nearest whole channel, as in the PRODML copy that Silixa's software makes.
        set_loci(recording, round(properties.get("Start Distance (m)", 0) / spacing), spacing)
    return recording
