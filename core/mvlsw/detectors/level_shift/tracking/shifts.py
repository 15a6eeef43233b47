"""A shift, the evidence for it, and how a run of one interval relates to it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.tracking.runs import Run


class Evidence(NamedTuple):
    """What one interval shows. The arrays are ``(band, column)``, in dB."""

    since: int  # the sample from which a change that shows now has lasted
    stop: int  # of the interval
    change: np.ndarray  # positive in the direction that is watched for
    threshold: np.ndarray
    runs: list[Run]
    background: np.ndarray | None = None  # the part of a rise that is the whole fibre's
    steady: np.ndarray | None = None  # where the level varies less than that of noise

    def level(self, run: Run) -> float:
        """The change that a run's stronger half reaches."""
        level = -float(median(-self.change[run.band, run.columns]))
        return 0.0 if math.isnan(level) else level

    def ratio(self, run: Run) -> float:
        """That over the threshold."""
        return self.level(run) / float(median(self.threshold[run.band, run.columns]))

    def centre(self, run: Run) -> float:
        """The column at the centre of a run's power."""
        change = np.fmax(self.change[run.band, run.columns], 0)
        power = 10 ** ((change - change.max()) / 10)
        return run.first + float(power @ np.arange(len(power)) / power.sum())


@dataclass
class Shift:
    """A change in some columns. It has no number until it has lasted long enough to report."""

    start: int
    stop: int
    first: int
    last: int
    centre: float  # when it began to stand still, and then when it was reported
    travelled: float = 0.0  # columns, signed, before that
    moving: bool = False  # whether it has ever been seen to
    number: int = 0
    intervals: int = 0  # for which it has shown
    strength: float = 0.0  # the sum of its change over its threshold, or less if it may be fading
    intervals_returned: int = 0
    band_db: dict[str, float] = field(default_factory=dict)  # the peak change, by band number
    peak_db: float = 0.0
    peak_ratio: float = 0.0  # of the change to the threshold
    peak_sample: int = 0
    peak_column: int = 0
    strongest_band: int = 0
    steadiness: int = 0  # the intervals in which it was steadier than noise, less the others
    added_db: float = 0.0  # the power that it adds there, over the reference

    @property
    def columns(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def bands(self) -> list[int]:
        return sorted(map(int, self.band_db))

    def overlap(self, run: Run) -> float:
        """The columns that they share, over those that either has. Not positive if none."""
        shared = min(run.last, self.last) - max(run.first, self.first) + 1
        return shared / (max(run.last, self.last) - min(run.first, self.first) + 1)

    def level(self, evidence: Evidence, band: int | None = None) -> float:
        """Its present change, by default in its strongest band."""
        return evidence.level(
            Run(self.strongest_band if band is None else band, self.first, self.last)
        )

    def has_left_for(self, run: Run, evidence: Evidence) -> bool:
        """Whether a reported shift's source has moved on, to a run that still touches it."""
        return (
            self.number > 0
            and self.overlap(run) > 0
            and self.level(evidence) < self.peak_db - 2 * p.NEAR_PEAK_DB
            and not self.first <= evidence.centre(run) <= self.last
        )

    def owns(self, run: Run, evidence: Evidence) -> bool:
        """Whether a run is part of this shift, and not another source in the same place."""
        overlap = self.overlap(run)
        if overlap <= 0 or self.has_left_for(run, evidence):
            return False
        is_new = not self.number and self.intervals < 2
        if is_new or overlap >= p.SAME_PLACE or str(run.band) in self.band_db:
            return True
        # In another band, a source may reach further, but is then weaker.
        wider = run.last - run.first > self.last - self.first
        return wider and evidence.level(run) < self.level(evidence)

    def has_returned(self, evidence: Evidence) -> bool:
        """Whether the level is known to be back. A louder fibre may only be masking it."""
        where = self.bands, self.columns
        ratios = median(evidence.change[where] / evidence.threshold[where])
        if np.isnan(ratios).all() or np.nanmax(ratios) >= p.RETURN_SHARE:
            return False
        if evidence.background is None:
            return True
        strongest = self.strongest_band, self.columns
        over_db = self.added_db - float(median(evidence.background[strongest]))
        would_show_db = 10 * np.logaddexp(0, over_db * math.log(10) / 10) / math.log(10)
        return not would_show_db < p.MASKED_SHARE * median(evidence.threshold[strongest])
