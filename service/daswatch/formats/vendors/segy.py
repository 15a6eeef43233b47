"""SEG-Y through segyio, one trace to a channel. Unlike dascore, this needs no date in the file."""

from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats.errors import IncompleteError, MissingExtraError
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from mvlsw.errors import FormatError

# Header fields go by the position of their first byte.
_FILE_INTERVAL, _TRACE_INTERVAL, _TRACE_NUMBER, _RECORD = 3217, 117, 13, 9
_YEAR, _DAY, _HOUR, _MINUTE, _SECOND = 157, 159, 161, 163, 165


class TraceSamples:
    def __init__(self, file: Any) -> None:
        self._file = file
        self.shape = (len(file.samples), file.tracecount)
        self.dtype = np.dtype(file.dtype)

    def read(self, start: int, stop: int) -> np.ndarray:
        out = np.empty((self.shape[1], stop - start), self.dtype)
        for channel, trace in enumerate(self._file.trace[:, start:stop]):
            out[channel] = trace
        return out.T


def open_segy(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    try:
        import segyio
    except ImportError:
        raise MissingExtraError("reading SEG-Y", "formats") from None
    try:
        file = resources.enter_context(
            segyio.open(path, ignore_geometry=True, endian=_endian(path))
        )
    except (RuntimeError, OSError, IndexError) as error:
        raise IncompleteError(f"the SEG-Y file is cut short or damaged ({error})") from None
    recording = Recording(TraceSamples(file), "SEG-Y")
    first = file.header[0]
    if microseconds := (first[_TRACE_INTERVAL] or file.bin[_FILE_INTERVAL]) % 2**16:
        recording.sample_rate = 1e6 / microseconds
    recording.start_time_ns = _start_time(first)
    numbers = file.attributes(_TRACE_NUMBER)[:]
    if (np.diff(numbers) > 0).all():
        recording.channel_numbers = numbers.astype(np.int64)
    elif numbers.any() and first[_RECORD] != file.header[-1][_RECORD]:
        raise FormatError("the SEG-Y file holds several shot records: export one to a file")
    return recording


def _endian(path: Path) -> str:
    """The byte order in which the sample format is a code that exists."""
    with path.open("rb") as file:
        file.seek(3224)
        code = file.read(2)
    if len(code) < 2:
        raise IncompleteError("the SEG-Y file ends within its header: it is cut short")
    for order in ("big", "little"):
        if int.from_bytes(code, order) in (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16):
            return order
    raise FormatError("the SEG-Y header names no sample format that can be read: it is damaged")


def _start_time(header: Any) -> int | None:
    # Writers with no clock leave zeros, or the start of 1970.
    if not (1970 < header[_YEAR] < 2200 and header[_DAY] > 0):
        return None
    when = datetime(header[_YEAR], 1, 1, tzinfo=UTC) + timedelta(
        days=header[_DAY] - 1, hours=header[_HOUR], minutes=header[_MINUTE], seconds=header[_SECOND]
    )
    return int(when.timestamp()) * 10**9
