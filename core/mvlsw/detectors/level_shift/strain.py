"""The watch on the low-frequency log, which finds a lasting local strain."""

from functools import partial

import numpy as np

from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.intervals import Interval
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.tracking.runs import local_runs
from mvlsw.detectors.level_shift.tracking.shifts import Evidence, Shift
from mvlsw.detectors.level_shift.watch import Fibre, Watch
from mvlsw.results import Event

_MAD_TO_SIGMA = 1.4826
_FLOAT32_STEP = 2.0**-23


class StrainWatch(Watch):
    """Measures each channel's offset from its reference, less the fibre's median offset.

    The offset counts as far as it has held one sign for the whole of the last minute. Its unit is
    the channel's usual change between intervals, or the spread along the fibre where that is
    greater, as it is where every channel drifts.
    """

    def __init__(self, fibre: Fibre, step: int, row_seconds: float) -> None:
        super().__init__(fibre, (1, fibre.channels), step, row_seconds, in_db=False)
        for direction in ("rise", "fall"):
            self.add_tracker(direction, partial(self._describe, direction))

    def judge(self, interval: Interval) -> list[Event]:
        reference = self.reference
        reference.add(interval.start, interval.mean)
        self.position = interval.stop
        step = reference.recent[-1] - reference.recent[-2]
        # A scatter of 0, which the fibre's median channel has at first, must be able to grow.
        usual = np.where(reference.scatter > 0, reference.scatter, median(reference.scatter))
        reference.follow_scatter(np.abs(step - median(step)[:, None]), 2 * usual)
        unit = np.maximum(reference.scatter, 4 * _FLOAT32_STEP * np.abs(reference.values))
        offsets = reference.recent - reference.values
        offsets -= median(offsets)[..., None]
        offsets /= np.where(unit > 0, unit, np.nan)
        least = 10 ** (p.STRAIN_DB / 20) * self.fibre.factor
        if self.is_idle and not (np.abs(offsets[-1]) > least).any():
            reference.learn(np.zeros(unit.shape, bool))
            return []
        offsets /= np.fmax(_MAD_TO_SIGMA * median(np.abs(offsets[-1])), 1)
        threshold = p.STRAIN_DB + 20 * np.log10(reference.caution * self.fibre.factor)[None]
        events, shifted = [], np.zeros(threshold.shape, bool)
        for direction, held in (("rise", offsets.min(axis=0)), ("fall", -offsets.max(axis=0))):
            change = 20 * np.log10(np.maximum(held, 1))
            runs = local_runs(change, threshold)
            evidence = Evidence(reference.starts[0], interval.stop, change, threshold, runs)
            events += self.track(direction, evidence)
            shifted |= change > threshold
        reference.learn(shifted)
        return events

    def _describe(self, direction: str, shift: Shift) -> Event:
        detail = {"quantity": "strain", "direction": direction, "extent": "local", "bands": []}
        return self.fibre.event(f"strain-{direction}", shift, shift.first, shift.last, detail)
