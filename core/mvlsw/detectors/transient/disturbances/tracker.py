"""From changes in the power of single channels to disturbance events."""

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import kernel, part
from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import EDGE, SHARED, SILENT, Cells
from mvlsw.detectors.transient.events import EventReporter, Track, probability
from mvlsw.detectors.transient.partition import Partition


@part
def _best_neighbour(rise: np.ndarray, out: np.ndarray) -> None:
    last = len(rise) - 1
    before, after, inner = rise[:-2], rise[2:], out[1:-1]
    for c in range(len(inner)):
        inner[c] = max(before[c], after[c])
    out[0], out[last] = (rise[1], rise[last - 1]) if last else (f32(0), f32(0))


@kernel
def weigh_channels(
    cells: Cells,
    first_cell: int,
    striped: np.ndarray,
    edges: np.ndarray,
    zones: np.ndarray,
    threshold: f32,
    memory: tuple[np.ndarray, np.ndarray, np.ndarray],
    highest: np.ndarray,
    hits: np.ndarray,
) -> None:
    """Advance each channel's CUSUM, leaving out the power of stripes.

    ``memory`` is the evidence, the cells it took, and work space. ``highest`` (cell, zone)
    receives the most evidence.
    ``hits`` (cell, block, 5) receives the first and last channel over the threshold,
    or -1, the most cells that one took to get there, the most evidence, and whether
    a stripe or a gap hides the block.
    """
    evidence, took, beside = memory
    for k in range(len(striped)):
        cell = first_cell + k
        _best_neighbour(cells.llr[cell], beside)
        for block in range(len(edges) - 1):
            first, stop = edges[block], edges[block + 1]
            own, count, rise = evidence[first:stop], took[first:stop], cells.llr[cell, first:stop]
            flags, after = cells.flags[cell, first:stop], cells.flags[cell + 1, first:stop]
            support = beside[first:stop]
            hidden, edge, over = SHARED if striped[k, block] else 0, striped[k, block] == EDGE, 0
            for c in range(len(own)):
                # The jump of a channel that sticks at a rail belongs to its death.
                ignored = ((flags[c] & hidden) | (after[c] & SILENT)) != 0 or edge
                # Alone, a channel must stay disturbed for three cells: fading gives it spikes.
                most = max(f32(params.LONE_SHARE) * threshold, f32(params.HEADROOM + 1), support[c])
                step = min(rise[c], f32(-params.PENALTY) if ignored else most)
                total = max(min(own[c], threshold - f32(params.HEADROOM)) + step, f32(0))
                count[c] = (
                    min(count[c] + f32(1), f32(params.MAX_BACKDATING)) if total > 0 else f32(0)
                )
                own[c] = min(total, f32(1e6))
                over += int(total >= threshold)
            hit, unseen = hits[k, block], hidden or np.isnan(cells.channel_power[cell, 0, block])
            hit[0], hit[1], hit[2], hit[3], hit[4] = -1, -1, 0, 0, unseen != 0
            for c in range(len(own) if over else 0):
                if own[c] >= threshold:
                    hit[0] = first + c if hit[0] < 0 else hit[0]
                    hit[1], hit[2] = first + c, max(hit[2], int(count[c]))
                    hit[3] = max(hit[3], int(own[c] + 1))
                    count[c] = 0
        # Floats that are not negative sort as their bits do, and integer maxima vectorise.
        bits, top = evidence.view(np.int32), highest[k].view(np.int32)
        for zone in range(len(zones)):
            inside, most = bits[zones[zone, 0] : zones[zone, 1]], np.int32(0)
            for c in range(len(inside)):
                most = max(most, inside[c])
            top[zone] = most


class DisturbanceTracker:
    """Joins disturbed channels that are near in time and along the fibre into events.

    ``hold`` is the samples of calm that end an event, and ``longest`` the most that it may last.
    """

    def __init__(
        self, partition: Partition, reporter: EventReporter, hold: int, longest: int
    ) -> None:
        self._partition, self._reporter, self._hold, self._longest = (
            partition,
            reporter,
            hold,
            longest,
        )
        self._near = max(min(partition.channels // 8, 256), 4)
        self._memory = tuple(np.zeros((3, partition.channels), f32))
        self._tracks: list[Track] = []
        self._earliest = 0  # no event starts before this sample

    def weigh(
        self, cells: Cells, judged: range, striped: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the evidence by cell and zone, and the hits by cell and block."""
        partition = self._partition
        highest = np.empty((len(judged), len(partition.zones)), f32)
        hits = np.empty((len(judged), partition.blocks, 5), np.int64)
        weigh_channels(
            cells, judged.start, striped, partition.block_edges, partition.zone_channels,
            f32(threshold), self._memory, highest, hits,
        )  # fmt: skip
        return highest, hits

    @property
    def busy(self) -> bool:
        return bool(self._tracks)

    def follow(
        self, cells: Cells, cell: int, hits: np.ndarray, samples: range, threshold: float
    ) -> None:
        """Take in the hits of the cell that holds these samples."""
        start, stop = samples.start, samples.stop
        self.expire(start)
        for track in self._tracks:
            if hits[self._partition.block_of(track.first), 4]:
                track.hidden = min(track.hidden + CELL, 4 * self._hold)
        for blocks, (first, last, took, evidence) in self._clusters(hits):
            began = max(start - (took - 1) * CELL, self._earliest)
            score = probability(evidence, threshold)
            found = Track("disturbance", began, stop, first, last, score)
            found.add_cell(cells, cell, self._partition, *blocks)
            self._join(found)
        for track in self._tracks:
            if stop - track.start >= params.SETTLING and (track.stop == stop or track.number < 0):
                self._reporter.report(track, open=True)

    def expire(self, now: int) -> None:
        for track in list(self._tracks):
            if now - track.stop - track.hidden > self._hold or now - track.start > self._longest:
                self._finish(track)

    def interrupt(self, position: int) -> None:
        """Go on from ``position``. An event outlives a gap that is shorter than its hold."""
        self._earliest = position
        self.expire(position)

    def close(self) -> None:
        for track in list(self._tracks):
            self._finish(track)
        self._memory[0][:] = self._memory[1][:] = 0

    def state(self) -> State:
        tracks = [track.state() for track in self._tracks]
        return {"tracks": tracks, "memory": np.stack(self._memory[:2]), "earliest": self._earliest}

    def restore(self, state: State) -> None:
        self._tracks = [Track.restored(track) for track in state["tracks"]]
        self._memory[0][:], self._memory[1][:] = state["memory"]
        self._earliest = state["earliest"]

    def _finish(self, track: Track) -> None:
        self._tracks = [other for other in self._tracks if other is not track]
        self._reporter.report(track, open=False)

    def _clusters(self, hits: np.ndarray) -> list[tuple[list[int], list[int]]]:
        """Return ([first block, stop block], hit) for each run of hits that lie near each other."""
        clusters: list[tuple[list[int], list[int]]] = []
        for block, hit in enumerate(hits[:, :4].tolist()):
            if hit[0] < 0:
                continue
            if clusters and hit[0] - clusters[-1][1][1] <= self._near:
                blocks, joined = clusters[-1]
                blocks[1] = block + 1
                joined[1:] = map(max, joined[1:], hit[1:])
            else:
                clusters.append(([block, block + 1], hit))
        return clusters

    def _adjoin(self, a: Track, b: Track) -> bool:
        """Wide disturbances reach across a longer stretch of fibre that is poorly coupled."""
        narrow, wide = sorted([a.last - a.first, b.last - b.first])
        reach = max(self._near, 2 * narrow, wide // 2)
        return a.first <= b.last + reach and b.first <= a.last + reach

    def _join(self, found: Track) -> None:
        """Add to the oldest event nearby. Others that are now joined to it end, and say so."""
        near = [track for track in self._tracks if self._adjoin(track, found)]
        if not near:
            self._tracks.append(found)
            return
        oldest, *others = sorted(near, key=lambda track: (track.number < 0, track.number))
        oldest.absorb(found)
        for track in others:
            oldest.absorb(track)
            self._tracks = [other for other in self._tracks if other is not track]
            if track.number >= 0:
                track.detail["merged_into"] = self._reporter.name(oldest)
                self._reporter.report(track, open=False)
