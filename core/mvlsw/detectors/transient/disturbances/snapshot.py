"""The fibre over about a fifth of a second: the unit of time in which sources are followed."""

import numpy as np

from mvlsw._kernels import kernel
from mvlsw.detectors.transient import channel_sets
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_TIME
from mvlsw.detectors.transient.channel_sets import ChannelSet
from mvlsw.detectors.transient.disturbances.cusum import (
    ABSORBED,
    DISTURBED,
    ENVELOPE,
    EVIDENCE,
    FINE_POWER,
    FIRST_CELL,
    HIDDEN,
    MOMENT,
    STOP_CELL,
    TOP,
    TOP_CELL,
    make_totals,
)
from mvlsw.detectors.transient.events import Track
from mvlsw.detectors.transient.sources.peaks import MEAN
from mvlsw.detectors.transient.sums import CELLS, POWER, POWER_COUNT

_MARKS = 6


@kernel
def _mark(totals: np.ndarray, levels: np.ndarray, cells: int, out: np.ndarray) -> bool:
    """Write a row for each of a snapshot's sets of channels. False if none is marked or blind."""
    some = False
    for c in range(out.shape[1]):
        sustained = totals[ENVELOPE, c] - min(2, cells - 1) * totals[TOP, c] > cells
        out[0, c] = (totals[EVIDENCE, c] > 0) & (totals[ABSORBED, c] == 0)
        out[1, c] = totals[DISTURBED, c] > 0
        out[2, c] = totals[FINE_POWER, c] < params.FALLEN * totals[DISTURBED, c]
        out[3, c] = sustained
        out[4, c] = sustained & (levels[MEAN, c] > params.PEAK_DB)
        out[5, c] = totals[ABSORBED, c] + totals[HIDDEN, c] > 0
        some |= out[0, c] | out[5, c]
    return some


@kernel
def _summarise(
    totals: np.ndarray,
    coherence: np.ndarray,
    edges: np.ndarray,
    cells: int,
    members: bytes,
    is_sound: bool,
    sums: np.ndarray,
) -> tuple[float, int, float, float, float, float, float]:
    """Add a set of channels to a track's sums.

    Returns their peak power and its channel; their most evidence; and, in cells, that peak, their
    centre of energy, and the start and stop of their evidence.

    A channel's power is that of its disturbed cells if it has any. The peak is chosen among the
    bands after allowing for chance, which moves the coarse ones most. A channel far louder than
    its neighbours is faulty, and does not set the peak of a sound.
    """
    best, peak, where, block, counted, last = -1.0, 1.0, 0, 0, -1, edges[-1] - 1
    evidence, start, stop, moment, energy = 0.0, np.inf, 0.0, 0.0, 1e-30
    for c in range(8 * len(members)):
        if not members[c >> 3] >> (c & 7) & 1:
            continue
        count = np.float64(totals[DISTURBED, c] if totals[DISTURBED, c] else cells)
        falling = totals[FINE_POWER, c] < params.FALLEN * totals[DISTURBED, c]
        moment, energy = moment + totals[MOMENT, c], energy + totals[ENVELOPE, c]
        if totals[EVIDENCE, c] > 0:
            evidence = max(evidence, totals[EVIDENCE, c])
            start, stop = min(start, totals[FIRST_CELL, c]), max(stop, totals[STOP_CELL, c])
        while edges[block + 1] <= c:
            block += 1
        for band in range(BANDS):
            power = 1 + (totals[band, c] - cells) / count
            if falling:
                power = totals[FINE_POWER, c] / count if band == 0 else totals[band, c] / cells
            sums[band, POWER] += max(power, 0) * count
            sums[band, POWER_COUNT] += count
            if is_sound and not falling:
                beside = min(totals[band, abs(c - 1)], totals[band, last - abs(last - c - 1)])
                power = min(power, 1 + (params.LONE_PEAK * beside - cells) / count)
            # Four deviations of a chi-square, by Wilson and Hilferty.
            root = 1 + 4 * np.sqrt(2 * WHITE_TIME[band] / (9 * CELL * count))
            change = (1 / power if band == 0 else 0.0) if falling else power / (root * root * root)
            if change > best:
                best, peak, where = change, power, c
            for i in range(CELLS + 1 if block != counted else 0):
                sums[band, i] += coherence[block, band, i]
        counted = block
    return peak, where, evidence, totals[TOP_CELL, where], moment / energy, start, stop


class Snapshot:
    """The totals of samples ``start`` to ``stop``. Channels are counted among the watched ones."""

    def __init__(self, block_edges: np.ndarray) -> None:
        self._edges, self._channels = block_edges, int(block_edges[-1])
        self.totals, self.coherence = make_totals(self._channels, len(block_edges) - 1)
        self.power = self.totals[:BANDS]  # over the reference, and summed over the cells
        self._marks = np.zeros((_MARKS, self._channels), bool)
        self.start = self.stop = self.cells = 0
        self.earliest = 0  # no event starts before this sample
        self.threshold = 0.0  # nats
        self.marked: ChannelSet = 0  # disturbed, or with a spike
        self.disturbed: ChannelSet = 0
        self.falling: ChannelSet = 0  # disturbed by a fall in power
        self.sustained: ChannelSet = 0  # with half their usual power besides any spike
        self.raised: ChannelSet = 0  # sustained, and as loud as a source
        self.blind: ChannelSet = 0  # under a stripe or a gap, or given new baselines

    def mark(self, levels: np.ndarray) -> None:
        """Find the sets of channels. If none is marked or blind, the other sets are stale."""
        self.marked = self.blind = 0
        if _mark(self.totals, levels, self.cells, self._marks):
            bits, n = channel_sets.from_mask(self._marks), self._channels
            every = (1 << n) - 1
            self.marked, self.disturbed = bits & every, bits >> n & every
            self.falling, self.sustained = bits >> 2 * n & every, bits >> 3 * n & every
            self.raised, self.blind = bits >> 4 * n & every, bits >> 5 * n

    def onsets(self, channels: np.ndarray) -> np.ndarray:
        """Return the sample at which each channel's evidence began."""
        cells = self.totals[FIRST_CELL].take(channels).astype(np.int64)
        return np.maximum(self.start + CELL * cells, self.earliest)

    def passages(self, channels: np.ndarray) -> np.ndarray:
        """Return (3, channel): when each was loudest, its number, and its amplitude then."""
        found = np.empty((3, len(channels)))
        found[0], found[1] = self.totals[TOP_CELL].take(channels), channels
        found[0], found[2] = (
            found[0] * CELL + (self.start + CELL // 2),
            np.sqrt(self.totals[TOP].take(channels)),
        )
        return found

    def note_blindness(self, track: Track, first: int, last: int, hold: int) -> None:
        """Tell a track if a stripe or a gap hid these channels, or they got new baselines."""
        hidden = CELL * int(self.totals[HIDDEN, first])
        track.hidden = min(track.hidden + hidden, params.HIDDEN_HOLDS * hold)
        if self.totals[ABSORBED, first : last + 1].any():
            track.absorbed = self.stop

    def track(self, channels: ChannelSet, kind: str = "disturbance") -> Track:
        """Return what these channels show in this snapshot."""
        track = Track(kind, self.start, self.start, *channel_sets.ends(channels), 0.0)
        self.extend(track, channels, is_new=True)
        return track

    def extend(self, track: Track, channels: ChannelSet, is_new: bool = False) -> float:
        """Add these channels to a track. Returns the sample at the centre of their energy."""
        is_sound = channels.bit_count() >= params.LEAST_WIDTH
        power, channel, evidence, top, centre, first_cell, stop_cell = _summarise(
            self.totals, self.coherence, self._edges, self.cells, channel_sets.as_bytes(channels),
            is_sound, track.sums,
        )  # fmt: skip
        start, stop = self.start, self.stop
        if evidence:
            stop = min(start + CELL * int(stop_cell), stop)
            if is_new:
                track.start = max(start + CELL * int(first_cell), self.earliest)
        track.cover(stop, *channel_sets.ends(channels))
        track.note_peak(power, start + CELL * int(top) + CELL // 2, channel)
        if track.score < 1:
            track.note_evidence(max(evidence, self.threshold), self.threshold)
        return start + (centre + 0.5) * CELL
