"""The stretch of a stream that a request asks for, in samples or in times."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query

from daswatch.api.deps import Sample
from daswatch.records import StreamRecords
from daswatch.times import parse_time
from mvlsw import InputError

_FORM = "ISO 8601 with an offset, such as 2026-01-02T03:04:05Z."
_Time = Annotated[
    str | None,
    Query(max_length=64, description=_FORM, json_schema_extra={"format": "date-time"}),
]


@dataclass(frozen=True)
class Span:
    """Each end is given in samples, or in nanoseconds since 1970, or not at all."""

    start: int | None = None
    stop: int | None = None
    start_time_ns: int | None = None
    stop_time_ns: int | None = None

    @classmethod
    def parse(
        cls, start: int | None, stop: int | None, start_time: str | None, stop_time: str | None
    ) -> "Span":
        for end, sample, time in (("start", start, start_time), ("stop", stop, stop_time)):
            if sample is not None and time:
                raise InputError(
                    f"give the {end} as a sample or as a time, not both", f"{end}_time"
                )
        first = parse_time(start_time, "start_time") if start_time else None
        last = parse_time(stop_time, "stop_time") if stop_time else None
        if first is not None and last is not None and last <= first:
            raise InputError("the range is empty: stop_time must follow start_time", "stop_time")
        return cls(start, stop, first, last)

    def samples(self, view: StreamRecords) -> tuple[int | None, int | None]:
        """Both ends in samples, with None for one that was left out."""
        start, stop = self.start, self.stop
        if self.start_time_ns is not None:
            start = view.clock.sample_at(self.start_time_ns)
        if self.stop_time_ns is not None:
            stop = view.clock.sample_at(self.stop_time_ns, end=True)
        return start, stop


async def _span(
    start: Sample = None, stop: Sample = None, start_time: _Time = None, stop_time: _Time = None
) -> Span:
    return Span.parse(start, stop, start_time, stop_time)


# Gives a route the parameters start, stop, start_time and stop_time.
TheSpan = Annotated[Span, Depends(_span)]
