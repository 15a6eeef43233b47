"""From bursts of common power to stripe events."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient.bands import CELL, SUPPORT
from mvlsw.detectors.transient.bursts import find_bursts, gather_hints, make_finds
from mvlsw.detectors.transient.cells import EDGE, INSIDE, REACH, VIEW, Cells
from mvlsw.detectors.transient.extent import find_extent
from mvlsw.detectors.transient.layout import Layout
from mvlsw.detectors.transient.tracks import Ledger, Track, probability

_MIDDLE = REACH * CELL
_PAUSE = 12  # samples that do not end a stripe
# A stripe of _LONG samples with under _WEAK nats in view lasts while its excess is _RAISED.
_LONG, _WEAK, _RAISED = 128, 1000, 1.5
_STEADY = VIEW - CELL  # a stripe that fills the view has its extent found every eighth cell
_WAKE = int(SUPPORT[-1]) - 1  # samples after a stripe in which coarse bands still hold it


class Piece(NamedTuple):
    """The part of a stripe that lies in one cell."""

    start: int
    stop: int
    first_block: int
    stop_block: int
    evidence: float


class StripeTracker:
    """Follows the stripe in progress. Stripes that overlap in time are one event."""

    def __init__(self, layout: Layout, ledger: Ledger, longest: int) -> None:
        self._layout, self._ledger, self._longest = layout, ledger, longest
        self._track: Track | None = None
        self._votes = np.zeros(layout.blocks)  # samples for which each block was in the stripe
        self._lane = [0, 0, False]  # the band and span that last showed it, and whether weakly
        self._blocks = [0, 0]  # its latest extent
        self._heard = 0  # the sample up to which it went on, if only faintly
        self._shadow = np.zeros(layout.blocks, np.uint8)  # where the latest stripes were
        self._wake = 0  # the sample up to which coefficients read them
        self._finds = make_finds(len(layout.spans))
        blocks = np.arange(layout.blocks)
        self._covers = (layout.spans[:, :1] <= blocks) & (blocks < layout.spans[:, 1:])

    def judge(
        self, cells: Cells, judged: range, start: int, stop: int, threshold: float
    ) -> tuple[np.ndarray, np.ndarray, list[Piece]]:
        """Judge cells that hold samples ``start`` to ``stop``.

        Returns, by cell and block, the evidence outside stripes and whether the block is INSIDE
        a stripe or at its EDGE; and the pieces of stripes.
        """
        layout = self._layout
        nearby = np.empty(len(judged), np.float32)
        doubt = np.empty((len(judged), layout.blocks), np.float32)
        gather_hints(cells, judged.start, layout.spans, nearby, doubt)
        striped, pieces = np.zeros(doubt.shape, np.uint8), []
        for k, hint in enumerate(nearby.tolist()):
            cell, begin = judged[k], start + k * CELL
            if self._lingers(cells, cell):
                self._heard = begin + CELL
            if hint >= min(threshold / 3, 10):
                find_bursts(cells, cell, layout.spans, np.float32(threshold), self._finds)
                doubt[k] = (self._finds.doubt[:, None] * self._covers).max(axis=0)
                for piece, lane in self._pieces(cells, cell, begin, stop):
                    self._follow(piece, cells, cell, threshold)
                    self._shade(piece, begin)
                    self._lane = [*lane, piece.evidence < _WEAK]
                    self._blocks = [piece.first_block, piece.stop_block]
                    pieces.append(piece)
            if begin < self._wake:
                striped[k] = self._shadow
            self._expire(min(begin + CELL, stop))
        return doubt, striped, pieces

    def close(self) -> None:
        if self._track is not None:
            self._ledger.report(self._track, open=False)
        self._track, self._heard = None, 0

    def state(self) -> State:
        track = None if self._track is None else self._track.state()
        return {
            "track": track,
            "votes": self._votes.copy(),
            "shadow": self._shadow.copy(),
            "blocks": list(self._blocks),
            "marks": [self._heard, self._wake, *self._lane],
        }

    def restore(self, state: State) -> None:
        self._track = None if state["track"] is None else Track.restored(state["track"])
        self._votes[:], self._shadow[:] = state["votes"], state["shadow"]
        self._heard, self._wake, *self._lane = state["marks"]
        self._blocks = list(state["blocks"])

    def _pieces(
        self, cells: Cells, cell: int, begin: int, stop: int
    ) -> list[tuple[Piece, list[int]]]:
        """Return the parts of the marked runs that lie in the middle cell, and their lanes."""
        evidence = self._finds.evidence
        if not evidence[_MIDDLE : _MIDDLE + CELL].any():
            return []
        pieces = []
        edges = np.flatnonzero(np.diff(evidence > 0, prepend=False, append=False)).tolist()
        for a, b in list(pairwise(edges))[::2]:
            first, last = begin + max(a - _MIDDLE, 0), min(begin + min(b - _MIDDLE, CELL), stop)
            if first < last:
                best = a + int(evidence[a:b].argmax())
                band, span = self._finds.lane[best].tolist()
                blocks = self._blocks
                steady = self._track is not None and self._track.stop == first and b - a > _STEADY
                if not steady or begin % (8 * CELL) < CELL:
                    blocks = list(
                        find_extent(cells, cell, band, span, self._layout.spans[span], a, b)
                    )
                pieces.append(
                    (Piece(first, last, blocks[0], blocks[1], float(evidence[best])), [band, span])
                )
        return pieces

    def _shade(self, piece: Piece, begin: int) -> None:
        """Note where a stripe's power must not be taken for a disturbance."""
        shadow = np.zeros_like(self._shadow)
        shadow[piece.first_block : piece.stop_block] = INSIDE
        for edge in (piece.first_block, piece.stop_block):
            if 0 < edge < len(shadow):
                shadow[edge - 1 : edge + 1] = EDGE
        self._shadow = np.maximum(shadow, self._shadow) if begin < self._wake else shadow
        self._wake = piece.stop + _WAKE

    def _lingers(self, cells: Cells, cell: int) -> bool:
        """Tell whether a long, weak stripe's common power is still raised: it must not flap."""
        band, span, weak = self._lane
        if self._track is None or not weak or self._votes.max() < _LONG:
            return False
        excess = cells.excess[cell - REACH : cell + REACH + 1, band, span].ravel()
        median = 0.455 * _RAISED  # of a chi-square of one degree
        return bool(np.count_nonzero(excess >= median) > np.count_nonzero(excess < median))

    def _expire(self, now: int) -> None:
        track = self._track
        if track is not None and (
            now - max(track.stop, self._heard) > _PAUSE or now - track.start > self._longest
        ):
            self.close()

    def _follow(self, piece: Piece, cells: Cells, cell: int, threshold: float) -> None:
        start, stop, first_block, stop_block, evidence = piece
        self._expire(start)
        if self._track is None:
            self._track = Track("stripe", start, stop, 0, 0, 0.0)
            self._votes[:] = 0
        track, layout = self._track, self._layout
        self._votes[first_block:stop_block] += stop - start
        members = np.flatnonzero(self._votes >= self._votes.max() / 3)
        track.first = int(layout.block_edges[members[0]])
        track.last = int(layout.block_edges[members[-1] + 1]) - 1
        track.stop, track.score = stop, max(track.score, probability(evidence, threshold))
        track.add_cell(cells, cell, layout, first_block, stop_block)
        self._ledger.report(track, open=True)
