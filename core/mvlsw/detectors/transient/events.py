"""An event while it is being followed, and how it is named and reported."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mvlsw._kernels import kernel, known
from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, LEVELS, SUPPORT
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.partition import Partition
from mvlsw.results import Event


def probability(evidence: float, threshold: float) -> float:
    """Return the logistic function of the evidence, one half at the threshold."""
    return 0.5 + 0.5 * math.tanh((evidence - threshold) / (2 * params.LOGISTIC_SCALE))


@kernel
def _add_coherence(
    cells: Cells, cell: int, first: int, stop: int, span: int, sums: np.ndarray
) -> None:
    """Add the mean correlation of channels in different blocks, weighted by their power."""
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
            sums[band, 0] += products / max(pairs, 1) * power / live
            sums[band, 1] += power / live
            sums[band, 2] += cells.baseline_coherence[late, band, span] if span >= 0 else 0
            sums[band, 3] += 1


@dataclass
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
    detail: dict[str, Any] = field(default_factory=dict)
    # By band: common power, channel power and baseline coherence summed over cells, their count,
    # then summed power ratios and their count.
    sums: np.ndarray = field(default_factory=lambda: np.zeros((BANDS, 6)))

    def add_cell(
        self, cells: Cells, cell: int, partition: Partition, first: int, stop: int
    ) -> None:
        """Add the evidence by band in these blocks, widened to four where they are fewer."""
        low = max(min(first, (first + stop) // 2 - 2, partition.blocks - 4), 0)
        high = min(max(stop, low + 4), partition.blocks)
        _add_coherence(cells, cell, low, high, partition.span_around(low, high), self.sums)
        if self.kind == "stripe":
            self.sums[:, 4:] = self.sums[:, 1:4:2]
        else:
            self.sums[:, 4:] += cells.changed[cell, :, first:stop, :2].sum(axis=1)

    def absorb(self, other: "Track") -> None:
        self.start, self.stop = min(self.start, other.start), max(self.stop, other.stop)
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.score = max(self.score, other.score)
        self.sums += other.sums
        self.hidden = min(self.hidden, other.hidden)

    def state(self) -> State:
        return {**vars(self), "detail": dict(self.detail), "sums": self.sums.copy()}

    @classmethod
    def restored(cls, state: State) -> "Track":
        return cls(**cls(**state).state())


class EventReporter:
    """Numbers the events of each kind as they are first reported, and collects their versions."""

    def __init__(self, partition: Partition, sample_rate: float, id_prefix: str) -> None:
        self._partition, self._sample_rate, self._id_prefix = partition, sample_rate, id_prefix
        self._changed: dict[str, tuple[Track, bool]] = {}
        self.counts = {"stripe": 0, "disturbance": 0, "dead_channel": 0}

    def report(self, track: Track, *, open: bool) -> None:
        if track.number < 0:
            self.counts[track.kind] += 1
            track.number = self.counts[track.kind]
        self._changed[self.name(track)] = (track, open)

    def name(self, track: Track) -> str:
        return f"{self._id_prefix}{track.kind.removesuffix('_channel')}-{track.number}"

    def collect(self) -> list[Event]:
        changed, self._changed = self._changed, {}
        events = [self._event(track, open) for track, open in changed.values()]
        return sorted(events, key=lambda event: event.start_sample)

    def _event(self, track: Track, open: bool) -> Event:
        first, last, zones = self._partition.locate(track.first, track.last)
        detail = dict(track.detail)
        if track.kind != "dead_channel":
            detail["bands"] = self._bands(track.sums)
        return Event(
            self.name(track), track.kind, "detector", track.start, track.stop, first, last,
            round(track.score, 4), open, zones, detail,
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
