"""The segments of a TDMS file, by National Instruments' published layout.

A file is a chain of segments: a 28-byte lead-in, optional metadata, then chunks of samples, which
are either interleaved (row by row) or channel by channel. npTDMS keeps only the last value of each
property, which hides a pause between segments, and loads an interleaved segment whole.
"""

import struct
from collections import defaultdict
from typing import IO, Any, NamedTuple

import numpy as np

from daswatch.formats.containers.npy import file_size
from mvlsw.errors import FormatError

TDMS_MAGIC = b"TDSm"
TIME_PROPERTIES = ("GPSTimeStamp", "CPUTimeStamp", "wf_start_time")  # the most trusted first
_LEAD_IN_BYTES = 28
_HAS_METADATA, _NEW_LIST, _HAS_SAMPLES, _INTERLEAVED, _BIG_ENDIAN, _DAQMX = 2, 4, 8, 32, 64, 128
_NO_SAMPLES, _SAME_SAMPLES, _UNFINISHED = 2**32 - 1, 0, 2**64 - 1
_SCALER_BYTES = {0x1269: 20, 0x126A: 17}  # by the kinds of DAQmx index
_STRING, _TIMESTAMP = 0x20, 0x44
_NUMBERS = dict(enumerate("bhiqBHIQfd", start=1)) | {0x19: "f", 0x1A: "d", 0x21: "?"}
_SECONDS_1904_TO_1970 = 2_082_844_800
_MAX_METADATA = 2**26


class Index(NamedTuple):
    """How a channel is stored in each chunk. ``code`` is None unless it holds plain numbers."""

    code: str | None
    length: int  # in values
    size: int  # in bytes
    is_numeric: bool = True


class Run(NamedTuple):
    """``chunks`` chunks from byte ``offset``, each with ``rows`` values of each of ``paths``."""

    offset: int
    paths: tuple[str, ...]
    dtype: np.dtype
    by_channel: bool
    rows: int
    chunks: int = 1
    whole: int | None = None  # how many of the rows are there, if the only chunk is cut short


class _Cursor:
    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._order, self._at = data, order, 0

    def number(self, code: str) -> Any:
        (value,) = struct.unpack_from(self._order + code, self._data, self._at)
        self._at += struct.calcsize(self._order + code)
        return value

    def string(self) -> str:
        return self.number(f"{self.number('I')}s").decode(errors="replace")

    def value(self) -> Any:
        """A property. A time is given in whole microseconds, as in Silixa's PRODML."""
        kind = self.number("I")
        if kind == _STRING:
            return self.string()
        if kind == _TIMESTAMP:
            whole, fraction = divmod(
                int.from_bytes(self.number("16s"), self._endian, signed=True), 2**64
            )
            microseconds = (whole - _SECONDS_1904_TO_1970) * 10**6 + round(fraction * 10**6 / 2**64)
            return np.datetime64(microseconds, "us") if 0 < microseconds < 2**52 else None
        if kind not in _NUMBERS:
            raise FormatError(f"the TDMS file holds values of type {kind:#x}, not real numbers")
        return self.number(_NUMBERS[kind])

    def index(self, form: int) -> Index:
        kind, _, count = (self.number(code) for code in "IIQ")
        if form in _SCALER_BYTES:
            self.number(f"{self.number('I') * _SCALER_BYTES[form]}s")
            return Index(
                None, count, count * sum(self.number("I") for _ in range(self.number("I")))
            )
        if kind in (_STRING, _TIMESTAMP):
            return Index(None, count, self.number("Q") if kind == _STRING else 16 * count, False)
        if kind not in _NUMBERS:
            raise FormatError(f"the TDMS file holds values of type {kind:#x}, not real numbers")
        return Index(_NUMBERS[kind], count, count * struct.calcsize(f"<{_NUMBERS[kind]}"))

    @property
    def _endian(self) -> Any:
        return "big" if self._order == ">" else "little"


class Segments:
    """What a pass over a file's metadata finds.

    ``runs`` is None if some segment mixes types or lengths. ``properties`` has, by object, the
    first value of each. ``stamps`` has, by property, each new time and the row that it belongs to.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.runs: list[Run] | None = []
        self.properties: dict[str, dict[str, Any]] = defaultdict(dict)
        self.stamps: dict[str, dict[int, int]] = defaultdict(dict)
        self.cut_short, self.absent_rows = False, 0
        self._file, self._size = file, file_size(file)
        self._known: dict[str, Index] = {}
        self._listed: dict[str, Index | None] = {}
        self.layouts: dict[tuple[str, ...], tuple[str, ...]] = {}  # each list of channels, once
        self._rows: dict[tuple[str, ...], int] = defaultdict(int)  # by layout
        self._times: dict[str, int] = {}  # set since the last samples
        self._latest: dict[str, int] = {}
        offset = 0
        while offset < self._size:
            offset = self._add_segment(offset)

    @property
    def channels(self) -> list[str]:
        """The paths of the channels that have values, in the order in which they first appear."""
        return list(dict.fromkeys(path for layout in self.layouts for path in layout))

    @property
    def numeric_channels(self) -> list[str]:
        return [path for path in self.channels if self._known[path].is_numeric]

    def _add_segment(self, offset: int) -> int:
        self._file.seek(offset)
        lead_in, begin = self._file.read(_LEAD_IN_BYTES), offset + _LEAD_IN_BYTES
        if len(lead_in) < _LEAD_IN_BYTES or not any(lead_in):  # zeros are room never written to
            self.cut_short = True
            return self._size
        tag, flags = struct.unpack_from("<4sI", lead_in)
        order = ">" if flags & _BIG_ENDIAN else "<"
        length, metadata_bytes = struct.unpack_from(f"{order}QQ", lead_in, 12)
        if tag != TDMS_MAGIC or metadata_bytes > min(length, _MAX_METADATA):
            raise FormatError(f"the TDMS file is damaged at byte {offset:,}")
        self.cut_short, first = begin + length > self._size, begin + metadata_bytes
        if first > self._size:
            return self._size
        if flags & _HAS_METADATA:
            self._amend(_Cursor(self._file.read(metadata_bytes), order), bool(flags & _NEW_LIST))
        if flags & _HAS_SAMPLES and length > metadata_bytes:
            stated = None if length == _UNFINISHED else length - metadata_bytes
            self._add_samples(first, stated, flags, order)
        return begin + length

    def _amend(self, cursor: _Cursor, new_list: bool) -> None:
        if new_list:
            self._listed = {}
        for _ in range(cursor.number("I")):
            path, form = cursor.string(), cursor.number("I")
            if form not in (_NO_SAMPLES, _SAME_SAMPLES):
                self._known[path] = cursor.index(form)
            self._listed[path] = None if form == _NO_SAMPLES else self._known[path]
            properties = self.properties[path]
            for _ in range(cursor.number("I")):
                name, value = cursor.string(), cursor.value()
                if properties.setdefault(name, value) != value and name.startswith("NI_Scale["):
                    raise FormatError(f"{name} changes within the TDMS file: export scaled values")
                if name in TIME_PROPERTIES and isinstance(value, np.datetime64):
                    self._times.setdefault(name, int(value.astype(np.int64)) * 1000)

    def _add_samples(self, offset: int, stated: int | None, flags: int, order: str) -> None:
        present = {path: index for path, index in self._listed.items() if index and index.length}
        paths = self.layouts.setdefault(tuple(present), tuple(present))
        held = min(stated or self._size, self._size - offset)
        kinds, first = set(present.values()), next(iter(present.values()))
        self._stamp(paths[0])
        if len(kinds) > 1 or first.code is None or flags & _DAQMX:
            chunk_bytes = first.size if flags & _DAQMX else sum(i.size for i in present.values())
            self.runs = None
            self._rows[paths] += held // chunk_bytes * first.length
            return
        dtype = np.dtype(order + first.code)
        row_bytes, by_channel = len(paths) * dtype.itemsize, not flags & _INTERLEAVED
        if stated is not None and stated % row_bytes and not self.cut_short:
            if offset + stated < self._size:
                raise FormatError("a TDMS segment ends within a row: the file is damaged")
            self.cut_short = True
        chunk = first.length if by_channel else max(held // row_bytes, 1)
        chunks, spare = divmod(held, chunk * row_bytes)
        runs = [Run(offset, paths, dtype, by_channel, chunk, chunks)] * (chunks > 0)
        if by_channel and spare:
            # The last chunk may be shorter by design. If it is cut, so are the last channels.
            rows = chunk if stated is None else min(chunk, (stated - held + spare) // row_bytes)
            whole = max(spare // dtype.itemsize - (len(paths) - 1) * rows, 0)
            runs += [Run(offset + held - spare, paths, dtype, True, rows, 1, whole)] * (whole > 0)
        rows = sum(run.whole or run.rows * run.chunks for run in runs)
        self._rows[paths] += rows
        self.absent_rows = stated // row_bytes - rows if stated else 0
        if self.runs is not None:
            self.runs += runs

    def _stamp(self, path: str) -> None:
        """Give the times that have just been set to the next row of the channel at ``path``."""
        changed = {name: t for name, t in self._times.items() if self._latest.get(name) != t}
        if changed:
            row = sum(rows for paths, rows in self._rows.items() if path in paths)
            for name, time_ns in changed.items():
                self.stamps[name].setdefault(row, time_ns)
        self._latest |= changed
        self._times = {}
