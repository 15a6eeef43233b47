"""An event while it is being followed, and how it is named and reported."""

import math
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvlsw._kernels import known, part
from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, LEVELS, SUPPORT
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.disturbances.paths import Point, median_slope
from mvlsw.detectors.transient.partition import Partition
from mvlsw.results import ClosedBecause, Event

# The columns of ``Track.sums``. The first three are summed over CELLS cells, and POWER (over the
# reference) over POWER_COUNT values.
COMMON_POWER, CHANNEL_POWER, BASELINE_COHERENCE, CELLS, POWER, POWER_COUNT = range(6)

_ID_STEMS = {"dead_channel": "dead", "channel_fault": "fault"}


@part
def add_coherence(
    cells: Cells, cell: int, first: int, stop: int, spans: np.ndarray, sums: np.ndarray
) -> None:
    """Add the mean correlation of channels in different blocks, weighted by their power.

    Fewer than four blocks are widened to four.
    """
    blocks = cells.stacks.shape[2]
    first = max(min(first, (first + stop) // 2 - 2, blocks - 4), 0)
    stop = min(max(stop, first + 4), blocks)
    span = -1  # the shortest that holds them; a fibre of one channel has none
    for i in range(len(spans)):
        span = i if spans[i, 0] <= first and stop <= spans[i, 1] else span
    for band in range(BANDS):
        late = cell + SUPPORT[band] // (2 * CELL)  # the coarsest band lags by a cell
        stacks, channel_power = cells.stacks[late, band], cells.channel_power[late, band]
        products = pairs = power = live = 0.0
        for block in range(first, stop):
            power, live = power + known(channel_power[block]), live + (channel_power[block] > 0)
        for t in range(CELL):
            total = squares = count = 0.0
            for block in range(first, stop):
                value = stacks[block, t] / np.sqrt(channel_power[block])
                if abs(value) < np.inf:
                    total, squares, count = total + value, squares + value * value, count + 1
            products, pairs = products + total * total - squares, pairs + count * (count - 1)
        if live:
            sums[band, COMMON_POWER] += products / max(pairs, 1) * power / live
            sums[band, CHANNEL_POWER] += power / live
            sums[band, CELLS] += 1
            if span >= 0:
                sums[band, BASELINE_COHERENCE] += cells.baseline_coherence[late, band, span]


@dataclass(eq=False)
class Track:
    """Channels are counted among the watched ones."""

    kind: str
    start: int
    stop: int
    first: int
    last: int
    score: float
    number: int = -1  # given when the event is first reported
    hidden: int = 0  # samples since ``stop`` in which a stripe or a gap may have hidden it
    absorbed: int = -1  # the last sample at which one of its channels was given a new baseline
    severity_db: float = 0.0
    peak_sample: int = -1  # until a peak is known
    peak_channel: int = -1
    path: list[Point] = field(default_factory=list)  # (sample, channel), if it moves
    detail: dict[str, Any] = field(default_factory=dict)
    sums: np.ndarray = field(default_factory=lambda: np.zeros((BANDS, 6)))  # by band

    @property
    def width(self) -> int:
        return self.last - self.first + 1

    def touches(self, other: "Track", margin: int) -> bool:
        """Tell whether their channels overlap, or lie within ``margin`` of each other."""
        return self.first <= other.last + margin and other.first <= self.last + margin

    def note_evidence(self, evidence: float, threshold: float) -> None:
        """Raise the score to the logistic function of the evidence, one half at the threshold."""
        score = 0.5 + 0.5 * math.tanh((evidence - threshold) / (2 * params.LOGISTIC_SCALE))
        self.score = max(self.score, score)

    def note_peak(self, power: float, sample: int, channel: int) -> None:
        """Keep this power ratio if it is the furthest from 1 so far."""
        level = 10 * math.log10(min(max(power, 1e-30), 1e30))
        if self.peak_sample < 0 or abs(level) > abs(self.severity_db):
            self.severity_db, self.peak_sample, self.peak_channel = level, sample, channel

    def is_over(self, now: int, hold: int) -> bool:
        return now - self.stop - self.hidden > hold

    def why_over(self, hold: int) -> ClosedBecause:
        """Tell whether it stopped, or only stopped differing from the baseline."""
        return "became_level_shift" if self.absorbed >= max(self.stop - hold, 0) else "ended"

    def absorb(self, other: "Track") -> None:
        self.start, self.stop = min(self.start, other.start), max(self.stop, other.stop)
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.score = max(self.score, other.score)
        self.sums += other.sums
        self.hidden = min(self.hidden, other.hidden)
        if self.peak_sample < 0 or abs(other.severity_db) > abs(self.severity_db):
            self.severity_db = other.severity_db
            self.peak_sample, self.peak_channel = other.peak_sample, other.peak_channel

    def state(self) -> State:
        return {**vars(self), "detail": deepcopy(self.detail), "sums": self.sums.copy()}

    @classmethod
    def restored(cls, state: State) -> "Track":
        return cls(**cls(**state).state())


class EventReporter:
    """Numbers the events of each kind as they are first reported, and collects their versions."""

    def __init__(self, partition: Partition, sample_rate: float, id_prefix: str) -> None:
        self._partition, self._sample_rate, self._id_prefix = partition, sample_rate, id_prefix
        self._changed: dict[str, tuple[Track, ClosedBecause | None]] = {}
        self.counts: dict[str, int] = {}

    def report(self, track: Track, closed_because: ClosedBecause | None = None) -> None:
        if track.number < 0:
            track.number = self.counts[track.kind] = self.counts.get(track.kind, 0) + 1
        self._changed[self._name(track)] = (track, closed_because)

    def cut_short(self, track: Track, now: int, reason: ClosedBecause) -> None:
        """Close an event for this reason if it was still going on, or else as one that ended."""
        self.report(track, reason if now - track.stop <= params.STILL_GOING else "ended")

    def merge(self, track: Track, into: Track) -> None:
        """Close an event that has become part of another. An unreported one just vanishes."""
        if track.number >= 0:
            track.detail["merged_into"] = self._name(into)
            self.report(track, "merged")

    def channels_of(self, track: Track) -> list[int]:
        """Return a track's channels in the fibre's own numbers."""
        return self._partition.watched[track.first : track.last + 1].tolist()

    def collect(self) -> list[Event]:
        changed, self._changed = self._changed, {}
        events = [self._event(track, reason) for track, reason in changed.values()]
        return sorted(events, key=lambda event: event.start_sample)

    def _name(self, track: Track) -> str:
        return f"{self._id_prefix}{_ID_STEMS.get(track.kind, track.kind)}-{track.number}"

    def _event(self, track: Track, reason: ClosedBecause | None) -> Event:
        first, last, zones = self._partition.locate(track.first, track.last)
        detail, watched, speed = deepcopy(track.detail), self._partition.watched, None
        if track.kind != "dead_channel":
            detail["bands"] = self._bands(track.sums)
        if track.path:
            # The fibre's own numbers run ahead of the watched ones by the channels left out.
            path = [[t, c + int(watched[round(c)]) - round(c)] for t, c in track.path]
            speed = float(f"{median_slope(path) * self._sample_rate:.4g}")
            detail["path"] = [
                [min(max(round(t), track.start), track.stop - 1), round(c, 1)] for t, c in path
            ]
        return Event(
            self._name(track), track.kind, "detector", track.start, track.stop, first, last,
            round(track.score, 4), reason is None, zones, detail,
            severity_db=round(track.severity_db, 2),
            peak_sample=min(max(track.peak_sample, track.start), track.stop - 1),
            peak_channel=int(watched[min(max(track.peak_channel, track.first), track.last)]),
            channels_per_second=speed,
            closed_because=reason,
        )  # fmt: skip

    def _bands(self, sums: np.ndarray) -> list[dict[str, float]]:
        bands = []
        for level, band in LEVELS.items():
            common, channel_power, baseline, cells, power, count = sums[band].tolist()
            bands.append(
                {
                    "level": level,
                    "low_hz": self._sample_rate / 2 ** (level + 1),
                    "high_hz": self._sample_rate / 2**level,
                    "coherence": _share(common, channel_power),
                    "baseline_coherence": _share(baseline, cells),
                    "power_ratio": float(f"{power / count:.4g}") if count else 1.0,
                }
            )
        return bands


def _share(part: float, whole: float) -> float:
    return round(min(max(part / whole, 0.0), 1.0), 4) if whole > 0 else 0.0
