"""From bursts of common power to stripe events."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL, SUPPORT
from mvlsw.detectors.transient.cells import EDGE, INSIDE, REACH, VIEW, Cells
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.stripes.bursts import find_bursts, highest_screening, make_search
from mvlsw.detectors.transient.stripes.extent import find_extent
from mvlsw.detectors.transient.stripes.size import is_ground_motion, measure_piece
from mvlsw.results import ClosedBecause

_MIDDLE = REACH * CELL
_STEADY = VIEW - CELL  # a stripe that fills the view has its extent found less often
_FILTER_TAIL = int(SUPPORT[-1]) - 1  # samples after a stripe in which coarse bands still hold it


class Piece(NamedTuple):
    """The part of a stripe that lies in one cell."""

    start: int
    stop: int
    first_block: int
    stop_block: int
    evidence: float


class SeenIn(NamedTuple):
    """The band and span that last showed a stripe."""

    band: int
    span: int
    weak: bool


class StripeTracker:
    """Follows the stripe in progress. Stripes that overlap in time are one event."""

    def __init__(self, partition: Partition, reporter: EventReporter, longest: int) -> None:
        self._partition, self._reporter, self._longest = partition, reporter, longest
        self._track: Track | None = None
        self._samples_by_block = np.zeros(partition.blocks)  # spent in the stripe
        self._seen_in = SeenIn(band=0, span=0, weak=False)
        self._blocks = [0, 0]  # its latest extent
        self._raised_until = 0  # the sample up to which its common power stayed raised
        self._mask = np.zeros(partition.blocks, np.uint8)  # where the latest stripes were
        self._mask_until = 0  # the sample up to which coefficients read them
        self._search = make_search(len(partition.spans))

    def update(
        self, cells: Cells, judged: range, start: int, stop: int, threshold: float
    ) -> tuple[np.ndarray, np.ndarray, list[Piece]]:
        """Find the stripes in cells that hold samples ``start`` to ``stop``.

        Returns the evidence outside stripes, by cell and span; whether each block is INSIDE a
        stripe or at its EDGE, by cell; and the pieces of stripes.
        """
        partition = self._partition
        # A cell is searched if the screening is high in it, the one before or those in view after.
        screening = np.empty((len(judged) + 1 + REACH, len(partition.spans)), np.float32)
        most = highest_screening(cells.screening, judged.start - 1, screening)
        subthreshold, least = screening[1 : len(judged) + 1], params.search_level(threshold)
        striped, pieces = np.zeros((len(judged), partition.blocks), np.uint8), list[Piece]()
        if self._track is None and start >= self._mask_until and most < least:
            return subthreshold, striped, pieces
        highest = screening.max(axis=1, initial=0).tolist()
        for k in range(len(judged)):
            cell, begin = judged[k], start + k * CELL
            if self._still_raised(cells, cell):
                self._raised_until = begin + CELL
            if max(highest[k : k + REACH + 2]) >= least:
                find_bursts(cells, cell, partition.spans, threshold, self._search)
                subthreshold[k] = self._search.subthreshold
                for piece, seen_in in self._pieces(cells, cell, begin, stop):
                    self._seen_in = seen_in
                    self._follow(piece, cells, cell, begin, threshold)
                    self._extend_mask(piece, begin)
                    self._blocks = [piece.first_block, piece.stop_block]
                    pieces.append(piece)
            if begin < self._mask_until:
                striped[k] = self._mask
            self._expire(min(begin + CELL, stop))
        return subthreshold, striped, pieces

    def close(self, now: int, reason: ClosedBecause) -> None:
        if self._track is not None:
            self._reporter.cut_short(self._track, now, reason)
        self._track, self._raised_until = None, 0

    def state(self) -> State:
        track = None if self._track is None else self._track.state()
        return {
            "track": track,
            "samples_by_block": self._samples_by_block.copy(),
            "mask": self._mask.copy(),
            "blocks": list(self._blocks),
            "raised_until": self._raised_until,
            "mask_until": self._mask_until,
            "seen_in": list(self._seen_in),
        }

    def restore(self, state: State) -> None:
        self._track = None if state["track"] is None else Track.restored(state["track"])
        self._samples_by_block[:], self._mask[:] = state["samples_by_block"], state["mask"]
        self._raised_until, self._mask_until = state["raised_until"], state["mask_until"]
        self._seen_in = SeenIn(*state["seen_in"])
        self._blocks = list(state["blocks"])

    def _pieces(self, cells: Cells, cell: int, begin: int, stop: int) -> list[tuple[Piece, SeenIn]]:
        """Return the parts of the marked runs that lie in the middle cell."""
        evidence = self._search.evidence
        if not evidence[_MIDDLE : _MIDDLE + CELL].any():
            return []
        pieces = []
        edges = np.flatnonzero(np.diff(evidence > 0, prepend=False, append=False)).tolist()
        for a, b in list(pairwise(edges))[::2]:
            first, last = begin + max(a - _MIDDLE, 0), min(begin + min(b - _MIDDLE, CELL), stop)
            if first < last:
                best = a + int(evidence[a:b].argmax())
                band, span = int(self._search.band[best]), int(self._search.span[best])
                if is_ground_motion(cells, cell, band, span):
                    continue
                blocks = self._blocks
                steady = self._track is not None and self._track.stop == first and b - a > _STEADY
                if not steady or begin % (params.EXTENT_CELLS * CELL) < CELL:
                    ends = self._partition.spans[span]
                    if not (blocks := list(find_extent(cells, cell, band, span, ends, a, b) or ())):
                        continue
                piece = Piece(first, last, blocks[0], blocks[1], float(evidence[best]))
                pieces.append((piece, SeenIn(band, span, piece.evidence < params.WEAK_STRIPE)))
        return pieces

    def _extend_mask(self, piece: Piece, begin: int) -> None:
        """Note where a stripe's power must not be taken for a disturbance."""
        mask = np.zeros_like(self._mask)
        mask[piece.first_block : piece.stop_block] = INSIDE
        for edge in (piece.first_block, piece.stop_block):
            if 0 < edge < len(mask):
                mask[edge - 1 : edge + 1] = EDGE
        self._mask = np.maximum(mask, self._mask) if begin < self._mask_until else mask
        self._mask_until = piece.stop + _FILTER_TAIL

    def _still_raised(self, cells: Cells, cell: int) -> bool:
        """Whether a long, weak stripe's common power is still raised, which keeps it open."""
        band, span, weak = self._seen_in
        if self._track is None or not weak or self._samples_by_block.max() < params.LONG_STRIPE:
            return False
        excess = cells.excess[cell - REACH : cell + REACH + 1, band, span].ravel()
        median = 0.455 * params.RAISED_EXCESS  # of a chi-square of one degree
        return bool(np.count_nonzero(excess >= median) > np.count_nonzero(excess < median))

    def _expire(self, now: int) -> None:
        track = self._track
        if track is not None and (
            now - max(track.stop, self._raised_until) > params.STRIPE_PAUSE
            or now - track.start > 2 * self._longest
        ):
            absorbed = track.stop - track.start >= self._longest - VIEW
            self.close(track.stop, "became_level_shift" if absorbed else "ended")

    def _follow(self, piece: Piece, cells: Cells, cell: int, begin: int, threshold: float) -> None:
        start, stop, first_block, stop_block, evidence = piece
        self._expire(start)
        if self._track is None:
            self._track = Track("stripe", start, stop, 0, 0, 0.0)
            self._samples_by_block[:] = 0
        track, partition = self._track, self._partition
        self._samples_by_block[first_block:stop_block] += stop - start
        members = np.flatnonzero(
            self._samples_by_block >= self._samples_by_block.max() * params.MEMBER_SHARE
        )
        track.first = int(partition.block_edges[members[0]])
        track.last = int(partition.block_edges[members[-1] + 1]) - 1
        power, sample, block = measure_piece(
            cells, cell, self._seen_in.band, (first_block, stop_block),
            (start - begin, stop - begin), partition.spans, track.sums,
        )  # fmt: skip
        track.stop = stop
        track.note_evidence(evidence, threshold)
        track.note_peak(
            power, begin + sample, int(partition.block_edges[block : block + 2].sum()) // 2
        )
        self._reporter.report(track)
