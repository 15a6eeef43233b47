"""Reading times, and finding their samples by a stream's clock."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from mvlsw import InputError

# Redis scores and JavaScript numbers are doubles: they count exactly up to twice this.
MAX_SAMPLE = 2**52
_EPOCH = datetime.fromtimestamp(0, UTC)
_ROUNDING_NS = 500  # answers give times to the nearest microsecond

Anchors = Sequence[Sequence[int]]  # [sample, time in ns], by sample


def parse_time(text: str, name: str) -> int:
    """ISO 8601 with an offset, as nanoseconds since 1970.

    >>> parse_time("1970-01-01T01:00:01.000000002+01:00", "start_time")
    1000000002
    """
    # A plus sign that was not escaped arrives from a URL as a space.
    repaired = re.sub(r"(:\d\d(?:[.,]\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text.strip().upper())
    try:
        moment = datetime.fromisoformat(repaired)
    except ValueError:
        raise InputError(
            f"{name} must be in ISO 8601, such as 2026-01-02T03:04:05Z, not {text!r:.70}", name
        ) from None
    if moment.tzinfo is None:
        example = moment.isoformat() + "Z"
        raise InputError(f"{name} has no timezone: write {example} for UTC, or add an offset", name)
    beyond_microseconds = re.search(r"[.,]\d{6}(\d{1,3})", repaired)
    nanoseconds = int(beyond_microseconds[1].ljust(3, "0")) if beyond_microseconds else 0
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000 + nanoseconds


def first_sample_from(anchors: Anchors, rate: float, time_ns: int) -> int:
    """The first sample whose time is ``time_ns`` or later.

    >>> first_sample_from([[0, 0], [100, 9_000_000_000]], 100.0, 5_000_000_000)
    100
    """
    crossings = _crossings(anchors, rate, time_ns)
    return next((sample for run, sample in crossings if sample < run.stop), MAX_SAMPLE)


def stop_sample_before(anchors: Anchors, rate: float, time_ns: int) -> int:
    """One past the last sample whose time is before ``time_ns``.

    Where the clock has gone back, a range of times thus covers both passes through it.
    """
    crossings = _crossings(anchors, rate, time_ns)
    return max((sample for run, sample in crossings if sample > run.start), default=0)


def _crossings(anchors: Anchors, rate: float, time_ns: int) -> Iterator[tuple[range, int]]:
    """The samples that each anchor times, and where among them ``time_ns`` is reached."""
    edges = [0, *(anchor[0] for anchor in anchors[1:]), MAX_SAMPLE]
    slack = min(_ROUNDING_NS + 1, round(0.5e9 / rate))
    for (at, anchor_ns), start, stop in zip(anchors, edges, edges[1:], strict=False):
        sample = at + math.ceil((time_ns - slack - anchor_ns) * Fraction(rate) / 10**9)
        yield range(start, stop), min(max(sample, start), stop)
