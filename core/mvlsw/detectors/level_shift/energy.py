"""The watch on band energy: rises and falls, local or on the whole fibre."""

from functools import partial
from typing import Any

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.background import explained_rise, follow_fibre
from mvlsw.detectors.level_shift.intervals import Interval
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.runs import find_cores, local_runs, plain_runs
from mvlsw.detectors.level_shift.shifts import Evidence, Shift
from mvlsw.detectors.level_shift.watch import Fibre, Watch
from mvlsw.results import Event


def decibels(power: np.ndarray) -> np.ndarray:
    """Powers in dB, as float32. One that is not positive and finite is unknown."""
    usable = (power > 0) & (power < np.inf)
    return (10 * np.log10(np.where(usable, power, np.nan))).astype(np.float32)


class BandWatch(Watch):
    """A watch on levels in dB, by band."""

    def __init__(
        self, fibre: Fibre, bands: np.ndarray, columns: int, step: int, row_seconds: float
    ) -> None:
        super().__init__(fibre, (len(bands), columns), step, row_seconds)
        self.bands = bands
        self.degrees = np.maximum(2 * np.diff(bands) * row_seconds, 1).astype(np.float32)  # a row

    def take(self, interval: Interval) -> None:
        """Add an interval to the floor."""
        level = np.where(self.degrees >= p.DEGREES_FOR_MINIMUM, interval.lowest, interval.mean)
        self.reference.add(interval.start, level)
        self.position = interval.stop

    def threshold(self, base_db: float) -> np.ndarray:
        """The ``(band, column)`` thresholds: higher in narrow bands and on restless columns."""
        steady = base_db * (1 + p.FEW_DEGREES / self.degrees)
        restless = base_db + p.RESTLESS_FACTOR * (self.reference.scatter - base_db)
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
        self._followed = np.zeros(self.reference.values.shape, np.float16)
        for name in ("rise", "fall", "fibre-rise", "fibre-fall"):
            self.add_tracker(name, partial(self._describe, name))

    def latest_rise(self) -> np.ndarray:
        """The fibre's median change in the last interval alone, as ``(band, 1)``."""
        return median(self.reference.recent[-1] - self.reference.values)[:, None]

    def judge(self, interval: Interval, striped: bool) -> list[Event]:
        """Take an interval. While the fibre is ``striped``, its rise is no event of its own."""
        self.take(interval)
        reference = self.reference
        reference.follow_scatter(interval.mean - reference.floor, p.SHIFT_DB)
        threshold = self.threshold(p.SHIFT_DB) * reference.caution
        rise = reference.floor - reference.values
        # A provisional reference may have been learnt under a loud source, so it shows no falls.
        fall = np.where(reference.learnt, reference.values - reference.ceiling, np.float32("nan"))
        everywhere = np.stack([rise, fall, threshold])[..., self._unshifted()]
        fibre_rise, fibre_fall, fibre_threshold = median(everywhere)[..., None]
        fibre = np.nan_to_num(fibre_rise)
        followed = follow_fibre(self._followed, rise, fibre)
        self._followed = followed.astype(np.float16)  # to halve the state
        above = np.maximum(followed, fibre)
        if (louder := fibre > p.RETURN_SHARE * fibre_threshold).any():
            # Where part of a louder fibre seems louder still, look closer.
            doubtful = find_cores(louder & (rise - above > threshold)).any(axis=1)
            for band in np.flatnonzero(doubtful):
                explained = explained_rise(reference.floor[band], reference.values[band])
                above[band] = np.fmax(above[band], explained)
        local_rise, local_fall = rise - above, fall + np.minimum(followed, fibre)

        when = reference.since, interval.stop
        rising = local_runs(local_rise, threshold)
        events = self.track("rise", Evidence(*when, local_rise, threshold, rising, above))
        falling = local_runs(local_fall, threshold)
        events += self.track("fall", Evidence(*when, local_fall, threshold, falling))
        for name, change in (("fibre-rise", fibre_rise), ("fibre-fall", fibre_fall)):
            is_stripe = striped and name == "fibre-rise"
            runs = [] if is_stripe else plain_runs(change > fibre_threshold, 1)
            events += self.track(name, Evidence(*when, change, fibre_threshold, runs))
        reference.learn(find_cores(rise > threshold))
        return events

    def accept(self, channels: range) -> list[Event]:
        self._followed[:, channels.start : channels.stop] = 0
        return super().accept(channels)

    def state(self) -> State:
        return super().state() | {"followed": self._followed}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._followed = state["followed"]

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
        detail = {
            "quantity": "band_energy",
            "direction": direction,
            "extent": extent or "local",
            "bands": self.band_details(shift, sign),
        }
        more: dict[str, Any] = {
            "severity_db": round(sign * max(shift.band_db.values(), default=0), 2)
        }
        first, last = shift.first, shift.last
        if extent:
            first, last = np.flatnonzero(self.fibre.watched())[[0, -1]].tolist()
            more["peak_channel"] = None
        return self.fibre.event(name, shift, first, last, detail, **more)
