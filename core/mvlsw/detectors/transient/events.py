"""An event while it is being followed, and how it is named and reported."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, LEVELS
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.sources.paths import Point, median_slope, one_way
from mvlsw.results import ClosedBecause, Event

_ID_STEMS = {"dead_channel": "dead", "channel_fault": "fault"}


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
    path: list[Point] = field(default_factory=list)  # (time, channel), if it moves
    path_step: int = 1  # samples to a unit of that time
    detail: dict[str, Any] = field(default_factory=dict)
    sums: np.ndarray = field(default_factory=lambda: np.zeros((BANDS, 6)))  # see sums.py

    @property
    def width(self) -> int:
        return self.last - self.first + 1

    @property
    def peak(self) -> tuple[float, int, int]:
        return self.severity_db, self.peak_sample, self.peak_channel

    @peak.setter
    def peak(self, peak: tuple[float, int, int]) -> None:
        self.severity_db, self.peak_sample, self.peak_channel = peak

    def touches(self, other: "Track", margin: int) -> bool:
        """Tell whether their channels overlap, or lie within ``margin`` of each other."""
        return self.first <= other.last + margin and other.first <= self.last + margin

    def note_evidence(self, evidence: float, threshold: float) -> None:
        """Raise the score to the logistic function of the evidence, one half at the threshold."""
        score = 0.5 + 0.5 * math.tanh((evidence - threshold) / (2 * params.LOGISTIC_SCALE))
        self.score = max(self.score, score)

    def note_peak(self, power: float, sample: int, channel: int) -> None:
        """Keep this power ratio if it is the furthest from 1 so far."""
        level = 10 * math.log10(power) if 1e-30 < power < 1e30 else 300 if power > 1 else -300
        if self.peak_sample < 0 or abs(level) > abs(self.severity_db):
            self.severity_db, self.peak_sample, self.peak_channel = level, sample, channel

    def is_over(self, now: int, hold: int) -> bool:
        return now - self.stop - self.hidden > hold

    def why_over(self, hold: int) -> ClosedBecause:
        """Tell whether it stopped, or only stopped differing from the baseline."""
        return "became_level_shift" if self.absorbed >= max(self.stop - hold, 0) else "ended"

    def cover(self, stop: int, first: int, last: int) -> None:
        """Grow to hold these channels, which are seen to be disturbed until ``stop``."""
        self.hidden = 0
        if stop > self.stop:
            self.stop = stop
        if first < self.first:
            self.first = first
        if last > self.last:
            self.last = last

    def absorb(self, other: "Track") -> None:
        self.start, self.stop = min(self.start, other.start), max(self.stop, other.stop)
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.score = max(self.score, other.score)
        self.sums += other.sums
        self.hidden = min(self.hidden, other.hidden)
        if self.peak_sample < 0 or abs(other.severity_db) > abs(self.severity_db):
            self.peak = other.peak

    def state(self) -> State:
        copies = {"path": list(self.path), "detail": dict(self.detail), "sums": self.sums.copy()}
        return vars(self) | copies

    @classmethod
    def restored(cls, state: State) -> "Track":
        return cls(**cls(**state).state())


class EventReporter:
    """Numbers the events of each kind as they are first reported, and collects their versions."""

    def __init__(self, partition: Partition, sample_rate: float, id_prefix: str) -> None:
        self._partition, self._sample_rate, self._id_prefix = partition, sample_rate, id_prefix
        self._changed: dict[tuple[str, int], tuple[Track, ClosedBecause | None]] = {}
        self._band_limits = [
            (
                band,
                {"level": j, "low_hz": sample_rate / 2 ** (j + 1), "high_hz": sample_rate / 2**j},
            )
            for j, band in LEVELS.items()
        ]
        self.counts: dict[str, int] = {}

    def report(self, track: Track, closed_because: ClosedBecause | None = None) -> None:
        if track.number < 0:
            track.number = self.counts[track.kind] = self.counts.get(track.kind, 0) + 1
        self._changed[track.kind, track.number] = (track, closed_because)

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
        if not self._changed:
            return []
        changed, self._changed = self._changed, {}
        events = [self._event(track, reason) for track, reason in changed.values()]
        return sorted(events, key=lambda event: event.start_sample)

    def _name(self, track: Track) -> str:
        return f"{self._id_prefix}{_ID_STEMS.get(track.kind, track.kind)}-{track.number}"

    def _event(self, track: Track, reason: ClosedBecause | None) -> Event:
        first, last, zones = self._partition.locate(track.first, track.last)
        detail, watched, speed = dict(track.detail), self._partition.watched, None
        if track.kind != "dead_channel":
            detail["bands"] = self._bands(track.sums)
        if track.path:
            detail["path"], speed = self._path(track)
        return Event(
            self._name(track), track.kind, "detector", track.start, track.stop, first, last,
            round(track.score, 4), reason is None, zones, detail,
            severity_db=round(track.severity_db, 2),
            peak_sample=min(max(track.peak_sample, track.start), track.stop - 1),
            peak_channel=int(watched[min(max(track.peak_channel, track.first), track.last)]),
            channels_per_second=speed,
            closed_because=reason,
        )  # fmt: skip

    def _path(self, track: Track) -> tuple[list[Point], float]:
        """Return a track's path in the fibre's own channel numbers, and its channels a second."""
        points, watched = track.path, self._partition.watched
        if watched[-1] >= len(watched):  # those numbers run ahead by the channels left out
            points = [[t, c + int(watched[round(c)]) - round(c)] for t, c in points]
        slope, (times, channels) = median_slope(points), np.array([*zip(*points, strict=True)])
        times, channels = times * track.path_step, one_way(channels, slope)
        if times[0] < track.start or times[-1] > track.stop - 1:  # cut it to the event's time
            inside = times.clip(track.start, track.stop - 1)
            times, channels = inside, np.interp(inside, times, channels)
        samples, places = np.rint(times).astype(np.int64), np.rint(10 * channels) / 10
        path = list(map(list, zip(samples.tolist(), places.tolist(), strict=True)))
        return path, float(f"{slope * self._sample_rate / track.path_step:.4g}")

    def _bands(self, sums: np.ndarray) -> list[dict[str, float]]:
        bands, rows = [], sums.tolist()
        for band, limits in self._band_limits:
            common, channel_power, baseline, cells, power, count = rows[band]
            bands.append(
                {
                    **limits,
                    "coherence": _share(common, channel_power),
                    "baseline_coherence": _share(baseline, cells),
                    "power_ratio": float(f"{power / count:.4g}") if count else 1.0,
                }
            )
        return bands


def _share(part: float, whole: float) -> float:
    """Return a ratio from 0 to 1, to four places."""
    if not (part > 0 and whole > 0):
        return 0.0
    return round(1e4 * part / whole) / 1e4 if part < whole else 1.0
