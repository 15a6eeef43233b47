"""The watch on band energy: rises and falls, local or on the whole fibre."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.background import explained_rise, follow_fibre, median_rise
from mvlsw.detectors.level_shift.intervals import Interval
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.tracking.fading import envelope_change
from mvlsw.detectors.level_shift.tracking.runs import Run, find_cores, local_runs, plain_runs
from mvlsw.detectors.level_shift.tracking.shifts import Evidence, Shift
from mvlsw.detectors.level_shift.watch import Fibre, Watch
from mvlsw.results import Event


def decibels(power: np.ndarray) -> np.ndarray:
    """Powers in dB, as float32. One that is not positive and finite is unknown."""
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = (10 * np.log10(power)).astype(np.float32, copy=False)
    levels[np.isinf(levels)] = np.nan
    return levels


def _noise_spread(degrees: np.ndarray, rows: int) -> np.ndarray:
    """About the dB from the lowest of some rows of noise to their mean. It is 0 for one row."""
    return 10 / math.log(10) * np.sqrt(2 / degrees * math.log(rows))


class BandWatch(Watch):
    """A watch on levels in dB, by band."""

    def __init__(
        self, fibre: Fibre, bands: np.ndarray, columns: int, step: int, row_seconds: float
    ) -> None:
        self.bands = bands
        self.degrees = np.maximum(2 * np.diff(bands) * row_seconds, 1).astype(np.float32)  # a row
        fewest_rows = math.ceil(p.FEWEST_DEGREES / self.degrees.max())
        super().__init__(fibre, (len(bands), columns), step, row_seconds, fewest_rows)

    def pool(self, start: int, levels: np.ndarray) -> Iterator[Interval]:
        """Take rows, and give the intervals that they complete."""
        return self.intervals.add(
            start, levels, lambda: bool((self.reference.floors_learnt < p.DIP_FLOORS).any())
        )

    def take(self, interval: Interval) -> None:
        """Add an interval to the floor."""
        lowest = interval.lowest
        if (early := self.reference.floors_learnt < p.DIP_FLOORS).any():
            lowest = np.where(early, np.fmax(lowest, interval.above_dips - p.DIP_DB), lowest)
            lowest[np.isnan(interval.lowest)] = np.nan
        level = np.where(self.degrees >= p.DEGREES_FOR_MINIMUM, lowest, interval.mean)
        self.reference.add(interval.start, level)
        self.position = interval.stop

    def threshold(self, base_db: float, restless: np.ndarray) -> np.ndarray:
        """The ``(band, column)`` thresholds: higher in narrow bands and on restless columns."""
        steady = base_db * (1 + p.FEW_DEGREES / self.degrees)
        return np.fmax(steady, restless) * self.fibre.factor

    def band_details(self, shift: Shift, sign: int = 1) -> list[dict[str, float]]:
        return [
            {
                "low_hz": float(self.bands[band, 0]),
                "high_hz": float(self.bands[band, 1]),
                "change_db": round(sign * shift.band_db[str(band)], 2),
            }
            for band in shift.bands
        ]


class EnergyWatch(BandWatch):
    """Compares each channel's floor with its reference, and with the rest of the fibre."""

    def __init__(self, fibre: Fibre, bands: np.ndarray, step: int, row_seconds: float) -> None:
        super().__init__(fibre, bands, fibre.channels, step, row_seconds)
        # How far each channel has gone along with the fibre, and its usual change beyond that.
        self._followed, self._usual = np.zeros((2, *self.reference.values.shape), np.float16)
        self._tonal_spread = p.TONAL_SHARE * _noise_spread(self.degrees, self.intervals.rows)
        for name in ("rise", "fall", "fibre-rise", "fibre-fall"):
            self.add_tracker(name, partial(self._describe, name))

    def latest_rise(self) -> np.ndarray:
        """The fibre's median change in the last interval alone, as ``(band, 1)``."""
        return median(self.reference.recent[-1] - self.reference.values)[:, None]

    def judge(self, interval: Interval, striped: bool) -> list[Event]:
        """Take an interval. While the fibre is ``striped``, its rise is no event of its own."""
        self.take(interval)
        reference = self.reference
        spread = reference.spread
        if not reference.learnt.all():  # A leak that is growing now must not pass for traffic.
            downward = np.fmax(reference.recent[:-1] - reference.recent[1:], 0).sum(axis=0)
            spread = np.where(reference.learnt, spread, np.minimum(spread, downward))
        reference.follow_scatter(spread, p.SHIFT_DB)
        restless = p.RESTLESS_FACTOR * reference.scatter
        threshold = self.threshold(p.SHIFT_DB, restless) * reference.caution
        rise = reference.floor - reference.values
        # A provisional reference may have been learnt under a loud source, so it shows no falls.
        fall = np.where(reference.learnt, reference.values - reference.ceiling, np.float32("nan"))
        unshifted = self._unshifted()
        fibre_rise = median_rise(rise, threshold, unshifted)
        fibre_fall, fibre_threshold = median(np.array([fall, threshold])[..., unshifted])[..., None]
        fibre = np.where(np.isnan(fibre_rise), 0, fibre_rise)
        followed = follow_fibre(self._followed, rise, fibre)
        self._followed = followed.astype(np.float16)  # to halve the state
        above = np.maximum(followed, fibre)
        if (louder := fibre > p.RETURN_SHARE * fibre_threshold).any():
            # Where part of a louder fibre seems louder still, look closer.
            doubtful = find_cores(louder * (rise - above), threshold).any(axis=1)
            for band in np.flatnonzero(doubtful):
                explained = explained_rise(reference.floor[band], reference.values[band])
                above[band] = np.fmax(above[band], explained)
        local_rise, local_fall = rise - above, fall + np.minimum(followed, fibre)

        when = reference.since, interval.stop
        usual, steady = (
            self._usual.astype(np.float32),
            interval.mean - interval.lowest < self._tonal_spread,
        )
        rising = self._runs(1, local_rise, threshold, usual)
        events = self.track("rise", Evidence(*when, local_rise, threshold, rising, above, steady))
        falling = self._runs(-1, local_fall, threshold, usual)
        events += self.track("fall", Evidence(*when, local_fall, threshold, falling))
        for name, change in (("fibre-rise", fibre_rise), ("fibre-fall", fibre_fall)):
            is_stripe = striped and name == "fibre-rise"
            runs = [] if is_stripe else plain_runs(change > fibre_threshold, 1)
            events += self.track(name, Evidence(*when, change, fibre_threshold, runs))
        if reference.minute_is_over:
            reference.learn(find_cores(rise, threshold))
            step = np.nan_to_num(np.clip(local_rise, -p.FADING_CLIP_DB, p.FADING_CLIP_DB) - usual)
            self._usual[:] = usual + step / p.USUAL_FLOORS
        return events

    def accept(self, channels: range) -> list[Event]:
        for array in (self._followed, self._usual):
            array[:, channels.start : channels.stop] = 0
        return super().accept(channels)

    def reset(self) -> list[Event]:
        self._followed[:] = self._usual[:] = 0
        return super().reset()

    def state(self) -> State:
        return super().state() | {"followed": self._followed, "usual": self._usual}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._followed, self._usual = state["followed"], state["usual"]

    def _runs(
        self, sign: int, change: np.ndarray, threshold: np.ndarray, usual: np.ndarray
    ) -> list[Run]:
        """The runs of rises, or with a negative ``sign`` of falls, that are not just fading."""
        runs = []
        for run in local_runs(change, threshold, sign * usual):
            where = run.band, run.columns
            least = median(threshold[where])
            moved = sign * envelope_change(self.reference.values[where], sign * change[where])
            if not moved < least or median(change[where]) >= p.CLEAR_RATIO * least:
                runs.append(run)
        return runs

    def _unshifted(self) -> np.ndarray | slice:
        """The channels that stand for the fibre: those outside local shifts, if enough are."""
        shifts = self.trackers["rise"].reported + self.trackers["fall"].reported
        if not shifts:
            return slice(None)
        outside = ~np.isnan(self.reference.floor).all(axis=0)
        least = max(outside.sum() / 4, 1)
        for shift in shifts:
            outside[shift.columns] = False
        return outside if outside.sum() >= least else slice(None)

    def _describe(self, name: str, shift: Shift) -> Event:
        extent, _, direction = name.rpartition("-")
        sign = 1 if direction == "rise" else -1
        detail: dict[str, Any] = {
            "quantity": "band_energy",
            "direction": direction,
            "extent": extent or "local",
            "bands": self.band_details(shift, sign),
        }
        if name == "rise":
            detail["tonal"] = shift.steadiness > 0
        more: dict[str, Any] = {
            "severity_db": round(sign * max(shift.band_db.values(), default=0), 2)
        }
        first, last = shift.first, shift.last
        if extent:
            first, last = np.flatnonzero(self.fibre.watched())[[0, -1]].tolist()
            more["peak_channel"] = None
        return self.fibre.event(name, shift, first, last, detail, **more)
