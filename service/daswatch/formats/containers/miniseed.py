"""miniSEED 2 and 3, through pymseed, with a source identifier for each channel.

Records come in any order, so they are first unpacked into a temporary file.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats.arrays import Header
from daswatch.formats.containers.npy import RawSamples
from daswatch.formats.errors import IncompleteError, MissingExtraError
from daswatch.formats.metadata.names import natural_order
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import PIECE_VALUES, Recording, integer_range
from mvlsw.errors import FormatError, InputError

_MOST_MISSING = 100  # values for each one that is stored
_FLOAT32 = 4  # the code of that encoding


@dataclass
class _Survey:
    """What the headers of the records say."""

    sources: set[str] = field(default_factory=set)
    rates: set[float] = field(default_factory=set)
    encodings: set[int] = field(default_factory=set)
    first_ns: int = 2**63
    last_ns: int = -(2**63)
    values: int = 0
    cut_short: bool = False


def is_miniseed(head: bytes) -> bool:
    is_version_2 = re.match(rb"[0-9 \0]{6}[DRQM][ \0]", head) and re.search(
        rb"[\0-\x08]", head[20:48]
    )
    return head.startswith(b"MS\x03") or bool(is_version_2)


def open_miniseed(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    survey = _survey(path, options.dataset)
    [rate], names = survey.rates, sorted(survey.sources, key=natural_order)
    rows = round((survey.last_ns - survey.first_ns) * rate / 1e9) + 1
    if rows * len(names) > _MOST_MISSING * survey.values:
        raise FormatError("the miniSEED records lie too far apart in time to be one recording")
    dtype = np.dtype(np.float32 if survey.encodings == {_FLOAT32} else np.float64)
    spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for done in range(0, rows * len(names), PIECE_VALUES):
        spool.write(np.full(min(PIECE_VALUES, rows * len(names) - done), np.nan, dtype).data)
    columns, wrap_period = {name: column for column, name in enumerate(names)}, None
    for record in _records(path, options.dataset, survey, unpack_data=True):
        row = round((record.starttime - survey.first_ns) * rate / 1e9)
        spool.seek((columns[record.sourceid] * rows + row) * dtype.itemsize)
        spool.write(record.np_datasamples[: rows - row].astype(dtype).data)
        wrap_period = integer_range(record.np_datasamples.dtype)
    samples = RawSamples(spool, Header((rows, len(names)), True, dtype, 0))
    recording = Recording(samples, "miniSEED", rate, survey.first_ns, names=names)
    recording.wrap_period = wrap_period
    recording.notes.append(f"the channels are in order of name, from {names[0]} to {names[-1]}")
    if survey.cut_short:
        recording.notes.append("the file is cut short: its whole records are read")
        recording.cut_short = True
    return recording


def _survey(path: Path, pattern: str | None) -> _Survey:
    survey = _Survey()
    for record in _records(path, pattern, survey):
        survey.sources.add(record.sourceid)
        survey.rates.add(float(f"{record.samprate:.7g}"))
        survey.encodings.add(record.encoding)
        survey.first_ns = min(survey.first_ns, record.starttime)
        survey.last_ns = max(survey.last_ns, record.endtime)
        survey.values += record.samplecnt
    if not survey.values:
        kind = IncompleteError if survey.cut_short else FormatError
        raise kind(f"the miniSEED file has no whole record of samples of {pattern or 'any source'}")
    if len(survey.rates) > 1:
        raise InputError(
            f"the miniSEED file has several rates, {sorted(survey.rates)[:5]} Hz: choose sources "
            f"with a pattern, such as --dataset '*{min(survey.sources)[-5:]}'",
            "dataset",
        )
    return survey


def _records(path: Path, pattern: str | None, survey: _Survey, **options: Any) -> Iterator[Any]:
    """The records of samples whose source matches, up to the end or to one that is cut short."""
    try:
        import pymseed
    except ImportError:
        raise MissingExtraError("reading miniSEED", "formats") from None
    read = longest = 0
    try:
        for record in pymseed.MS3Record.from_file(path, **options):
            read, longest = read + record.reclen, max(longest, record.reclen)
            if record.samplecnt and record.samprate and fnmatch(record.sourceid, pattern or "*"):
                yield record
    except pymseed.MiniSEEDError as error:
        if path.stat().st_size - read > max(longest, 4096):
            raise FormatError(f"the miniSEED file is damaged at byte {read:,}: {error}") from None
    survey.cut_short = read < path.stat().st_size
