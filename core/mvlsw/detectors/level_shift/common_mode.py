"""The watch on common mode, which finds a stripe that grows too slowly for a following baseline."""

from collections.abc import Callable

import numpy as np

from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.energy import BandWatch
from mvlsw.detectors.level_shift.intervals import Interval
from mvlsw.detectors.level_shift.tracking.runs import plain_runs
from mvlsw.detectors.level_shift.tracking.shifts import Evidence, Shift
from mvlsw.detectors.level_shift.watch import Fibre, mostly_within
from mvlsw.results import Event


def _wander(rise: np.ndarray, fibre_rise: np.ndarray) -> np.ndarray:
    """The ``(band, 1)`` dB by which a sum may rise without a stripe.

    Noise that all channels share, each with a gain and sign that drift, cancels now in one column
    and now in another. A stripe lowers none, so the deepest fall shows the size of that drift.
    """
    falls = np.fmax(np.fmin(fibre_rise, 0) - rise, 0)
    return np.minimum(falls.max(axis=1, keepdims=True), p.MOST_WANDER_DB)


class CommonModeWatch(BandWatch):
    """Reads the energy of the sums, and then of the differences, of blocks ``i`` and ``i + 2``.

    A stripe raises a pair's sum, leaves it well above the difference, and grows faster than the
    channels' own level. A swing in the gain of the whole fibre does not, nor does a local sound.
    """

    def __init__(
        self,
        fibre: Fibre,
        bands: np.ndarray,
        block_edges: np.ndarray,
        step: int,
        row_seconds: float,
    ) -> None:
        self._edges, self._pairs = block_edges.tolist(), len(block_edges) - 3
        super().__init__(fibre, bands, 2 * self._pairs, step, row_seconds)
        self.add_tracker("stripe", self._describe, quick=True)

    def judge(self, interval: Interval, fibre_rise: Callable[[], np.ndarray]) -> list[Event]:
        self.take(interval)
        reference = self.reference
        # The scatter starts from that within an interval and moves slowly, so that a stripe which
        # is growing from the start does not pass for a restless common mode.
        base = np.where(np.isnan(reference.scatter), reference.recent[-1], reference.floor)
        reference.follow_scatter(interval.mean - base, p.STRIPE_SCATTER_DB)
        restless = p.STRIPE_DB + p.RESTLESS_STRIPE_FACTOR * (reference.scatter - p.STRIPE_DB)
        threshold = self.threshold(p.STRIPE_DB, restless)
        quick = self.degrees >= p.DEGREES_FOR_ONE_INTERVAL
        rise = np.where(quick, reference.recent[-1], reference.floor) - reference.values
        reference.learn(shifted := rise > threshold)
        if self.is_idle and not shifted.any():
            return []
        sums, differences = slice(self._pairs), slice(self._pairs, None)
        fibre = fibre_rise()
        faster = (rise[:, sums] - np.fmax(fibre, 0)) / p.FASTER_SHARE
        change = np.minimum(rise[:, sums], faster)
        shared = interval.mean[:, sums] - interval.mean[:, differences] >= p.SHARED_DB
        shared &= quick | (
            reference.floor[:, sums] - reference.ceiling[:, differences] >= p.SHARED_DB
        )
        ratio = np.where(shared, change / threshold[:, sums], 0)
        clear = (ratio > 1) & (rise > threshold + _wander(rise, fibre))[:, sums]
        runs = [  # each as far as the pairs go that have begun to rise
            run
            for run in plain_runs(ratio > p.RETURN_SHARE, 2)
            if np.count_nonzero(clear[run.band, run.columns]) >= 2
        ]
        since = interval.start if any(quick[run.band] for run in runs) else reference.since
        return self.track(
            "stripe", Evidence(since, interval.stop, change, threshold[:, sums], runs)
        )

    def accept(self, channels: range) -> list[Event]:
        closed = self.close("accepted", lambda event: mostly_within(event, channels))
        if closed or len(channels) == self.fibre.channels:
            self.reference.accept(range(2 * self._pairs))
        return closed

    def _describe(self, shift: Shift) -> Event:
        first, last = self._edges[shift.first], self._edges[shift.last + 3] - 1
        detail = {"slow": True, "changes": self.band_details(shift)}
        return self.fibre.event(
            "slow-stripe",
            shift,
            first,
            last,
            detail,
            kind="stripe",
            peak_channel=(first + last) // 2,
        )
