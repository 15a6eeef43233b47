"""Which axis of a stored array is time."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from daswatch.formats.metadata.lookup import Metadata
from daswatch.formats.metadata.names import meaning
from daswatch.formats.metadata.units import METRES, SECONDS
from daswatch.formats.metadata.values import scalar
from daswatch.formats.options import ReadOptions
from mvlsw.errors import FormatError, InputError

_TIME = re.compile(r"time|^n?_?samples?$|^nt$|^scans?$")
_CHANNEL = re.compile(r"chan|dist|loc(us|i)|depth|space|trace|sensor|station|receiver|^nx$|^nch$")
_NOT_A_SERIES = re.compile(r"^(ft_|freq|wavenumber)")


def channels_first(
    shape: tuple[int, ...],
    metadata: Metadata,
    options: ReadOptions,
    dims: Sequence[str] = (),
    usual: bool | None = None,
) -> bool:
    """Whether an array is stored as ``(channel, time)``. Any doubt goes into ``metadata.notes``.

    In order of trust: ``--axes``, lengths and counts that fit one axis only, the names of the
    axes, and ``usual``, which is the order of the vendor's layout.
    """
    names = [name.lower() for name in dims if name] or _listed_axes(metadata)
    if any(_NOT_A_SERIES.match(name) for name in names):
        raise FormatError(f"this is not a time series: it holds data over {' and '.join(names)}")
    if len(shape) != 2:
        return options.channels_first
    named = _time_axis_by_name(names)
    votes = dict(_time_axis_by_length(shape, metadata))
    if options.axes is not None:
        if (1 - options.channels_first) in (named, *votes):
            metadata.note("the file gives the other order of the axes, which --axes overrides")
        return options.channels_first
    if len(votes) == 2 and named is None:
        raise InputError(
            f"in an array of shape {shape}, {votes[0]} puts time first and {votes[1]} puts the "
            "channels first: say which is right (--axes time,channel or channel,time)",
            "axes",
        )
    if len(votes) == 1:
        [(axis, reason)] = votes.items()
        if named not in (None, axis):
            metadata.note(f"the names of the axes do not fit {reason}, so they are not used")
        return bool(axis)
    if named is not None or usual is not None:
        return bool(usual if named is None else named)
    metadata.notes += assumed_order(shape)
    return False


def assumed_order(shape: tuple[int, ...]) -> list[str]:
    """The notes for an array that is taken as ``(time, channel)`` for want of anything better."""
    if len(shape) != 2 or shape[1] == 1:
        return []
    notes = ["the order of the axes is not stated, so rows are taken as time (--axes time,channel)"]
    if shape[1] > shape[0]:
        notes.append(
            f"warning: that gives more channels ({shape[1]:,}) than samples. If the file is stored "
            "by channel, give --axes channel,time"
        )
    return notes


def _listed_axes(metadata: Metadata) -> list[str]:
    """The names in an attribute such as ``dims = "distance, time"``."""
    for entry in metadata.entries("axes"):
        if entry.variable.length in (None, 1, 2) and entry.variable.values.dtype.kind in "OSUT":
            listed = ",".join(str(scalar(v)) for v in np.ravel(entry.variable.values[...])).lower()
            names = re.findall(r"[a-z]\w*(?: [a-z]\w+)*", re.sub(" (x|by) ", ",", listed))
            return names if len(names) > 1 else listed.split()
    return []


def _time_axis_by_name(names: list[str]) -> int | None:
    found = set()
    for axis, name in enumerate(names if len(names) == 2 else ()):
        what = getattr(meaning(name), "what", None)
        if what in ("depths", "numbers") or _CHANNEL.search(name):
            found.add(1 - axis)
        elif what == "times" or _TIME.search(name):
            found.add(axis)
    return found.pop() if len(found) == 1 else None


def _time_axis_by_length(shape: tuple[int, ...], metadata: Metadata) -> Iterator[tuple[int, str]]:
    """The time axis, with the reason, for each stated length that fits one axis only."""
    for is_time, length, slack, reason in _stated_lengths(metadata):
        fits = [abs(length - size) <= slack for size in shape]
        if sum(fits) == 1:
            yield (fits.index(is_time), reason)


def _stated_lengths(metadata: Metadata) -> Iterator[tuple[bool, float, float, str]]:
    """For each: whether it is that of time, the length, how far it may be off, and its source."""
    for what in ("times", "depths", "numbers", "map"):
        for name, variable, _ in metadata.entries(what):
            if (variable.length or 0) > 1:
                yield what == "times", variable.length or 0, 0, f"the length of {name[:40]}"
    if count := metadata.number("sample_count"):
        yield True, count, 0, "the number of samples"
    if count := metadata.number("channel_count") or metadata.number("numbers"):
        yield False, count, 0, "the number of channels"
    # Writers disagree on whether an end is the last entry or one past it, hence the half.
    first, last = metadata.number("first_number"), metadata.number("last_number")
    if first is not None and last is not None:
        yield False, last - first + 0.5, 0.5, "the range of channels"
    first, last, spacing = (
        metadata.number(what, METRES) for what in ("first_depth", "last_depth", "spacing")
    )
    if first is not None and last is not None and spacing:
        yield False, abs((last - first) / spacing) + 0.5, 1, "the range of distances"
    start, end = metadata.instant("start"), metadata.instant("end")
    seconds = (end - start) / 1e9 if start and end else metadata.number("duration", SECONDS)
    if seconds and (rate := metadata.rate()):
        yield True, seconds * rate + 0.5, 1 + 0.01 * seconds * rate, "the end time"
