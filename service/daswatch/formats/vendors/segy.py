"""SEG-Y up to revision 2, with one trace for each channel.

The headers are read here, since segyio passes over revision 2's extended sample interval and
fails on its additional trace headers.
"""

import struct
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples, cut_to_size, file_size
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.values import positive
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, Samples
from mvlsw.errors import FormatError

_TEXT_BYTES, _FILE_HEADER_BYTES, _TRACE_HEADER_BYTES = 3200, 3600, 240
_IBM = 1
_TYPES = {_IBM: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
_TYPES |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_LOCAL_OR_GPS_TIME = {1: "local time", 5: "GPS time"}


class _Field(NamedTuple):
    byte: int  # counted from 1, as in the standard
    code: str


_INTERVAL, _SAMPLES, _FORMAT = _Field(3217, "H"), _Field(3221, "H"), _Field(3225, "H")
_REVISION, _TEXT_HEADERS = _Field(3501, "2s"), _Field(3505, "h")
# Revision 2. Before it, these bytes may hold anything.
_LONG_SAMPLES, _EXACT_INTERVAL = _Field(3269, "I"), _Field(3273, "d")
_MORE_TRACE_HEADERS, _TRACES = _Field(3507, "I"), _Field(3513, "Q")
_FIRST_TRACE, _TRAILERS = _Field(3521, "Q"), _Field(3529, "i")
# In a trace's header.
_RECORD, _NUMBER, _DELAY = _Field(9, "i"), _Field(13, "i"), _Field(109, "h")
_TRACE_SAMPLES, _TRACE_INTERVAL = _Field(115, "H"), _Field(117, "H")
_DATE = [_Field(byte, "h") for byte in range(157, 167, 2)]  # year, day, hour, minute, second
_TIME_BASIS, _UNIT, _TIME_SCALAR = _Field(167, "h"), _Field(203, "h"), _Field(215, "h")
_NANOSECONDS, _EXACT_TRACE_INTERVAL = _Field(240 + 141, "i"), _Field(240 + 145, "d")
_METRES_A_SECOND = 6


class _Fields:
    """A header. Fields beyond its end are 0."""

    def __init__(self, data: bytes, order: str) -> None:
        self._data, self.order = data, order

    def __getitem__(self, field: _Field) -> Any:
        if field.byte > len(self._data):
            return 0
        return struct.unpack_from(self.order + field.code, self._data, field.byte - 1)[0]


class _IbmFloats:
    """A sign bit, seven bits of a power of 16 that is biased by 64, and 24 bits of fraction."""

    def __init__(self, stored: Samples) -> None:
        self._stored, self.shape, self.dtype = stored, stored.shape, np.dtype(np.float32)

    def read(self, start: int, stop: int) -> np.ndarray:
        bits = self._stored.read(start, stop).astype(np.uint32).view(np.int32)
        fraction = np.copysign((bits & 0xFFFFFF).astype(np.float32), bits, dtype=np.float32)
        with np.errstate(over="ignore"):
            return np.ldexp(fraction, 4 * ((bits >> 24 & 0x7F) - 64) - 24)


def is_segy(head: bytes) -> bool:
    """Whether a file under another name begins with SEG-Y's "C" card and has a sample format."""
    return head[:1] in (b"C", b"\xc3") and b"\0\0\0\0" in head[_TEXT_BYTES:] and bool(_order(head))


def _order(head: bytes) -> str | None:
    """The byte order in which the sample format is a code that exists."""
    padded = head.ljust(_FILE_HEADER_BYTES, b"\0")
    return next((order for order in "><" if _Fields(padded, order)[_FORMAT] in _TYPES), None)


def open_segy(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    head = file.read(_FILE_HEADER_BYTES)
    if len(head) < _FILE_HEADER_BYTES:
        raise IncompleteError("the SEG-Y file ends within its header: it is cut short")
    if (order := _order(head)) is None:
        raise FormatError("the SEG-Y header names no sample format that can be read: it is damaged")
    binary = _Fields(head, order)
    is_revision_2 = binary[_REVISION].lstrip(b"\0")[:1] == b"\2"
    extended = _Fields(head if is_revision_2 else b"", order)
    offset = extended[_FIRST_TRACE] or _after_text(file, binary[_TEXT_HEADERS])
    header_bytes = _TRACE_HEADER_BYTES * (1 + extended[_MORE_TRACE_HEADERS])
    first = _trace_header(file, offset, header_bytes, order)
    rows = extended[_LONG_SAMPLES] or binary[_SAMPLES] or first[_TRACE_SAMPLES]
    dtype = np.dtype(order + _TYPES[binary[_FORMAT]])
    stride = header_bytes + rows * dtype.itemsize
    size = file_size(file) - _TEXT_BYTES * max(extended[_TRAILERS], 0)
    traces, spare = divmod(size - offset, stride)
    if extended[_TRACES] and 0 <= extended[_TRACES] - traces <= (spare > header_bytes):
        traces = extended[_TRACES]
    elif spare or extended[_TRACES] > traces:
        raise IncompleteError(
            f"the SEG-Y file is cut short after {traces:,} traces, or its traces differ in length. "
            "It is stored by channel, so no row is whole"
        )
    raw = RawSamples(
        file, Header((rows, traces), True, dtype, offset + header_bytes), stride=stride
    )
    recording = Recording(_IbmFloats(raw) if binary[_FORMAT] == _IBM else raw, "SEG-Y")
    cut_to_size(recording, raw, size)
    exact = positive(first[_EXACT_TRACE_INTERVAL]) or positive(extended[_EXACT_INTERVAL])
    if microseconds := exact or first[_TRACE_INTERVAL] or binary[_INTERVAL]:
        recording.sample_rate = float(f"{1e6 / microseconds:.15g}")
    recording.start_time_ns = _start_time(first)
    if recording.start_time_ns and (basis := _LOCAL_OR_GPS_TIME.get(first[_TIME_BASIS])):
        recording.notes.append(f"the start time is in {basis}, and is read as UTC")
    recording.velocity = first[_UNIT] == _METRES_A_SECOND
    headers = [_trace_header(file, offset + i * stride, header_bytes, order) for i in range(traces)]
    recording.channel_numbers = _channel_numbers(headers)
    return recording


def _after_text(file: IO[bytes], count: int) -> int:
    """Where the traces begin, after ``count`` more text headers; -1 means up to an end marker."""
    if count >= 0:
        return _FILE_HEADER_BYTES + _TEXT_BYTES * count
    while block := file.read(_TEXT_BYTES):
        if any("endtext" in block.decode(code).lower() for code in ("latin-1", "cp037")):
            break
    return file.tell()


def _trace_header(file: IO[bytes], offset: int, size: int, order: str) -> _Fields:
    """With the first additional header, if it is the standard's own."""
    file.seek(offset)
    data = file.read(min(size, 2 * _TRACE_HEADER_BYTES))
    if len(data) < _TRACE_HEADER_BYTES:
        raise IncompleteError("the SEG-Y file is cut short before its first trace")
    is_standard = data[472:] in (b"SEG00001", "SEG00001".encode("cp037"))
    return _Fields(data if is_standard else data[:_TRACE_HEADER_BYTES], order)


def _channel_numbers(headers: list[_Fields]) -> np.ndarray | None:
    """The traces' numbers, if they rise. Refuses traces that are not channels of one record."""
    for field, what in ((_DELAY, "recording delay"), (_TRACE_INTERVAL, "sample interval")):
        values = {header[field] for header in headers}
        if len(values - {0}) > 1:
            raise FormatError(f"the SEG-Y traces differ in their {what}: export them on one clock")
    numbers = np.array([header[_NUMBER] for header in headers], np.int64)
    if (np.diff(numbers) > 0).all():
        return numbers
    if numbers.any() and headers[0][_RECORD] != headers[-1][_RECORD]:
        raise FormatError("the SEG-Y file holds several shot records: export one to a file")
    return None


def _start_time(header: _Fields) -> int | None:
    year, day, hour, minute, second = (header[field] for field in _DATE)
    # Writers with no clock leave zeros, or the start of 1970.
    if not (1970 < year < 2200 and day > 0):
        return None
    since = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second)
    when = datetime(year, 1, 1, tzinfo=UTC) + since
    scalar = header[_TIME_SCALAR] or 1  # a negative one divides
    delay_ms = header[_DELAY] * (scalar if scalar > 0 else -1 / scalar)
    return int(when.timestamp()) * 10**9 + header[_NANOSECONDS] + round(delay_ms * 10**6)
