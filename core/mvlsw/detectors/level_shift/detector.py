"""The level-shift detector."""

from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.common_mode import CommonModeWatch
from mvlsw.detectors.level_shift.energy import EnergyWatch, decibels
from mvlsw.detectors.level_shift.intervals import Interval
from mvlsw.detectors.level_shift.strain import StrainWatch
from mvlsw.detectors.level_shift.watch import Fibre, Watch
from mvlsw.results import ClosedBecause, Event, SeriesBlock


class LevelShiftDetector:
    """Finds lasting changes in rows of band energy, each of ``step`` samples at ``sample_rate``.

    With ``block_edges`` it also watches common mode, and with ``low_step`` the low-frequency log.
    A dead channel is passed over, since the transient detector reports it. Where that detector
    does not run, set ``silence_is_fall``.
    """

    def __init__(
        self,
        fibre: Fibre,
        bands: np.ndarray,
        sample_rate: float,
        step: int,
        *,
        block_edges: np.ndarray | None = None,
        low_step: int | None = None,
        silence_is_fall: bool = False,
    ) -> None:
        self.fibre = fibre
        self.snapshots: list[SeriesBlock] = []  # of the reference, until the owner clears them
        self._silence_is_fall, self._blind_intervals = silence_is_fall, 0
        self._widest = int(np.diff(bands).argmax())
        self._energy = EnergyWatch(fibre, bands, step, step / sample_rate)
        self._common = self._strain = None
        if block_edges is not None and len(block_edges) > 2:
            self._common = CommonModeWatch(fibre, bands, block_edges, step, step / sample_rate)
        if low_step is not None:
            self._strain = StrainWatch(fibre, low_step, low_step / sample_rate)
        named = {"energy": self._energy, "common_mode": self._common, "strain": self._strain}
        self._watches: dict[str, Watch] = {name: each for name, each in named.items() if each}

    @property
    def interval(self) -> int:
        """The samples from one judgement of band energy to the next."""
        return self._energy.intervals.samples

    @property
    def strain_interval(self) -> int:
        """The same for the low-frequency log."""
        assert self._strain
        return self._strain.intervals.samples

    def add_energy(
        self,
        start: int,
        values: np.ndarray,
        excluded: np.ndarray | None = None,
        common_mode: np.ndarray | None = None,
    ) -> list[Event]:
        """Take ``(row, band, channel)`` powers from sample ``start``. Return what changed."""
        levels = decibels(values)
        if self._silence_is_fall:
            levels[values == 0] = -np.inf
        else:
            # The narrower bands of a channel that has just died are still ringing. -inf rules out
            # the whole interval, and with it the rows that are only partly dead.
            if (dead := values[:, self._widest] == 0).any():
                np.copyto(levels, -np.inf, where=dead[:, None])
        watched = self.fibre.watched()
        if not watched.all():
            levels[:, :, ~watched] = np.nan
        noisy = np.zeros(len(values), bool) if excluded is None else excluded > p.MOST_EXCLUDED
        levels[noisy] = np.nan
        common: list[Interval] = []
        if self._common and common_mode is not None:
            shared = decibels(common_mode)
            shared[noisy] = np.nan
            common = list(self._common.intervals.add(start, shared))
        events = []
        for interval in self._energy.pool(start, levels):
            striped = bool(self._common and self._common.trackers["stripe"].reported)
            events += self._energy.judge(self._without_silence(interval), striped)
            if self._common and common:
                events += self._common.judge(common.pop(0), self._energy.latest_rise)
            if (
                2 * np.count_nonzero(self._seen()) <= np.count_nonzero(watched)
                and not self._is_starting()
            ):
                self._blind_intervals += 1
            if self._energy.reference.minute_is_over:
                self._take_snapshot()
        return events

    def add_strain(self, start: int, values: np.ndarray) -> list[Event]:
        """Take ``(row, channel)`` rows of the low-frequency log."""
        assert self._strain
        rows = np.where(self.fibre.watched(), values, np.float32("nan"))[:, None]
        with np.errstate(over="ignore", invalid="ignore"):  # values may be near float32's limit
            intervals = self._strain.intervals.add(start, rows)
            return [event for interval in intervals for event in self._strain.judge(interval)]

    def accept(self, channels: range) -> list[Event]:
        """Take the present level of some channels as their reference."""
        events = [event for watch in self._watches.values() for event in watch.accept(channels)]
        self._take_snapshot()
        return events

    def reset(self) -> list[Event]:
        """Close every event, and learn the reference again."""
        events = [event for watch in self._watches.values() for event in watch.reset()]
        self._take_snapshot()
        return events

    def close(self, because: ClosedBecause) -> list[Event]:
        """Close every event. The reference stays, so a shift that goes on is reported anew."""
        return [event for watch in self._watches.values() for event in watch.close(because)]

    def status(self) -> dict[str, Any]:
        """Whether a shift would be seen now and if not why not, and for how long none could be."""
        reference, watched, seen = self._energy.reference, self.fibre.watched(), self._seen()
        depth, seconds = self._energy.intervals.depth, self._energy.intervals.seconds
        first = (depth + 1) // 2 * seconds
        final = first + (p.LEARNING_FLOORS - 1) * depth * seconds
        state, reason = "watching", None
        if self._is_starting():
            state, reason = "learning", f"the first reference needs {first:.0f} s of data"
        elif 2 * seen.sum() <= watched.sum():
            state, reason = "blind", "most channels are silent, missing or under a stripe"
        elif 2 * (reference.learnt & seen).sum() < seen.sum():
            state = "provisional"
            reason = f"only large rises are found in the first {final:.0f} s of data"
        return {
            "state": state,
            "reason": reason,
            "unwatched_channels": int((watched & ~seen).sum()),
            "blind_seconds": self._blind_intervals * seconds,
        }

    def state(self) -> State:
        watches = {name: watch.state() for name, watch in self._watches.items()}
        return {"blind_intervals": self._blind_intervals, **watches}

    def restore(self, state: State) -> None:
        self._blind_intervals = state["blind_intervals"]
        for name, watch in self._watches.items():
            watch.restore(state[name])

    def _is_starting(self) -> bool:
        reference = self._energy.reference
        return len(reference.starts) < len(reference.recent) and not reference.floors_learnt.any()

    def _seen(self) -> np.ndarray:
        """The channels that have a reference, and a floor to compare with it."""
        reference = self._energy.reference
        return ~np.isnan(reference.floor - reference.values).all(axis=0) & self.fibre.watched()

    def _without_silence(self, interval: Interval) -> Interval:
        reference = self._energy.reference
        limit = reference.values - np.float32(p.SILENT_DB)
        silent = (interval.lowest < limit) | np.isneginf(interval.lowest)
        # Until there is a reference to compare with, a dead spell shows against the interval's own
        # mean. It spoils every band: the slow filters are still ringing down.
        if not (self._silence_is_fall or reference.learnt.all()):
            dead_spell = silent | (interval.lowest < interval.mean - np.float32(p.SILENT_DB))
            silent |= dead_spell.any(axis=0) & ~reference.learnt
        if not silent.any():
            return interval
        level = limit if self._silence_is_fall else np.float32("nan")
        lowest, mean = (np.where(silent, level, each) for each in (interval.lowest, interval.mean))
        return interval._replace(lowest=lowest, mean=mean)

    def _take_snapshot(self) -> None:
        energy, reference = self._energy, self._energy.reference
        if not energy.position:
            return
        with np.errstate(over="ignore"):
            arrays = {
                "values": 10 ** (reference.values[None] / 10),
                "floor": 10 ** (reference.floor[None] / 10),
                "learnt": reference.learnt[None],
            }
        about = {"bands": energy.bands.tolist(), "snapshot": True}
        step = energy.intervals.samples
        start = energy.position - step
        self.snapshots.append(SeriesBlock("reference", start, start + step, step, arrays, about))
