"""The fibre over about a fifth of a second: the unit of time in which sources are followed."""

import math
from functools import cached_property

import numpy as np

from mvlsw._kernels import kernel
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_TIME
from mvlsw.detectors.transient.disturbances.cusum import Totals
from mvlsw.detectors.transient.events import CELLS, POWER, POWER_COUNT, Track


@kernel
def _summarise(
    totals: Totals, cells: int, channels: np.ndarray, edges: np.ndarray, sums: np.ndarray
) -> tuple[float, int, float]:
    """Add these channels to a track's sums. Returns their peak power, its channel, and evidence.

    A channel's power is that of its disturbed cells if it has any. The peak is chosen among the
    bands after allowing for chance, which moves the coarse ones most. A channel far louder than
    its neighbours is faulty, and does not set the peak of a sound.
    """
    best, peak, where, evidence, block, counted = -1.0, 1.0, channels[0], 0.0, 0, -1
    for c in channels:
        count = np.float64(totals.disturbed[c] if totals.disturbed[c] else cells)
        falling = totals.disturbed[c] > 0 and totals.fine_power[c] < params.FALLEN * count
        evidence = max(evidence, totals.evidence[c])
        for band in range(BANDS):
            power = 1 + (totals.power[band, c] - cells) / count
            if falling:
                power = totals.fine_power[c] / count if band == 0 else totals.power[band, c] / cells
            sums[band, POWER] += max(power, 0) * count
            sums[band, POWER_COUNT] += count
            if len(channels) >= params.LEAST_WIDTH and not falling:
                row, last = totals.power[band], len(totals.top) - 1
                beside = min(row[abs(c - 1)], row[last - abs(last - c - 1)])
                power = min(power, 1 + (params.LONE_PEAK * beside - cells) / count)
            # Four deviations of a chi-square, by Wilson and Hilferty.
            chance = (1 + 4 * math.sqrt(2 * WHITE_TIME[band] / (9 * CELL * count))) ** 3
            change = (1 / power if band == 0 else 0.0) if falling else power / chance
            if change > best:
                best, peak, where = change, power, c
        while edges[block + 1] <= c:
            block += 1
        for band in range(BANDS if block != counted else 0):
            for i in range(CELLS + 1):
                sums[band, i] += totals.coherence[block, band, i]
        counted = block
    return peak, where, evidence


class Snapshot:
    """The totals of samples ``start`` to ``stop``. Channels are counted among the watched ones."""

    def __init__(
        self, totals: Totals, samples: range, earliest: int, edges: np.ndarray, threshold: float
    ) -> None:
        self.totals, self.start, self.stop = totals, samples.start, samples.stop
        self.cells = -(-len(samples) // CELL)
        self.threshold = threshold
        self.earliest, self._edges = earliest, edges

    @cached_property
    def disturbed(self) -> np.ndarray:
        return self.totals.disturbed > 0

    @cached_property
    def falling(self) -> np.ndarray:
        return self.totals.fine_power < params.FALLEN * self.totals.disturbed

    @property
    def sustained(self) -> np.ndarray:
        """Which channels keep half their usual power without the two cells that a spike fills."""
        return self.totals.envelope - min(2, self.cells - 1) * self.totals.top > self.cells

    @cached_property
    def onsets(self) -> np.ndarray:
        """The sample at which each disturbed channel's evidence began."""
        first = self.start + CELL * self.totals.first_cell.astype(np.int64)
        return np.maximum(first, self.earliest)

    def note_blindness(self, track: Track, first: int, last: int, hold: int) -> None:
        """Tell a track if a stripe or a gap hid these channels, or they got new baselines."""
        hidden = CELL * int(self.totals.hidden[self._edges.searchsorted(first, "right") - 1])
        track.hidden = min(track.hidden + hidden, params.HIDDEN_HOLDS * hold)
        if self.totals.absorbed[first : last + 1].any():
            track.absorbed = self.stop

    def track(self, channels: np.ndarray, kind: str = "disturbance") -> Track:
        """Return what these channels, in rising order, show in this snapshot."""
        track = Track(kind, self.start, self.stop, int(channels[0]), int(channels[-1]), 0.0)
        power, channel, evidence = _summarise(
            self.totals, self.cells, channels, self._edges, track.sums
        )
        if evidence:
            marked = channels[self.totals.evidence[channels] > 0]
            track.start = int(self.onsets[marked].min())
            track.stop = min(
                self.start + CELL * int(self.totals.stop_cell[marked].max()), self.stop
            )
        middle = self.start + CELL * int(self.totals.top_cell[channel]) + CELL // 2
        track.note_peak(power, min(max(middle, track.start), track.stop - 1), channel)
        track.note_evidence(max(evidence, self.threshold), self.threshold)
        return track
