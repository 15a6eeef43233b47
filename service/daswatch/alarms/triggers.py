"""What can raise an alarm, in one form: an event, a band that is too loud, or a silence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from daswatch.alarms.fibre import Fibre
from daswatch.alarms.rules import Rule
from mvlsw.results import SeriesBlock

BAND_ENERGY = "band_energy"  # the series
BAND_LEVEL, SILENCE = "band_level", "silence"  # kinds of trigger, which are also their ids


@dataclass
class Trigger:
    """Like an event, it is seen again under the same id as it grows, and last when it is closed."""

    id: str
    kind: str
    open: bool
    start: int
    stop: int
    first_channel: int
    last_channel: int
    peak_channel: int | None = None
    severity_db: float | None = None
    start_time: str | None = None
    counted: bool = False  # it has lasted long enough
    alarm: str | None = None  # the id of the alarm that it belongs to

    @classmethod
    def of_event(cls, event: dict[str, Any]) -> Self:
        same = ("id", "kind", "open", "first_channel", "last_channel", "start_time")
        return cls(
            start=event["start_sample"],
            stop=event["stop_sample"],
            peak_channel=event.get("peak_channel"),
            severity_db=event.get("severity_db"),
            **{name: event[name] for name in same},
        )

    @property
    def is_event(self) -> bool:
        return self.id not in (BAND_LEVEL, SILENCE)


def silence(fibre: Fibre, position: int, lasts: bool) -> Trigger:
    return Trigger(SILENCE, SILENCE, lasts, position, position, 0, fibre.channels - 1)


def band_index(bands: list[list[float]], hz: float) -> int | None:
    """The band that holds a frequency. An edge belongs to the band above it, if there is one."""
    return max((i for i, (low, high) in enumerate(bands) if low <= hz <= high), default=None)


def loud_runs(
    rule: Rule, fibre: Fibre, block: SeriesBlock, run: Trigger | None
) -> Iterator[Trigger]:
    """Follow the runs of rows in which a watched channel is above the rule's level.

    ``run`` is the one that was open before this block. A run's severity is its peak over the level.
    """
    assert rule.band
    band = band_index(block.attributes["bands"], rule.band.hz)
    power = np.nan if band is None else block.arrays["values"][:, band]
    power = np.broadcast_to(power, (len(block), fibre.channels))
    with np.errstate(divide="ignore"):
        excess = np.where(fibre.watched_by(rule), 10 * np.log10(power) - rule.band.above_db, np.nan)
    for i, row in enumerate(excess):
        start, loud = block.start + i * block.step, np.flatnonzero(row > 0)
        if run and (not len(loud) or start > run.stop):
            yield replace(run, open=False)
            run = None
        if len(loud):
            peak = int(loud[row[loud].argmax()])
            first, last = int(loud[0]), int(loud[-1])
            run = Trigger(
                BAND_LEVEL,
                BAND_LEVEL,
                True,
                run.start if run else start,
                min(start + block.step, block.stop),
                first,
                last,
                peak,
                round(min(float(row[peak]), 1000.0), 2),
            )
            yield run
