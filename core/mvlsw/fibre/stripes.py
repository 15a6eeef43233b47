"""From bursts of common power to stripe events."""

from itertools import pairwise

import numpy as np

from mvlsw._state import State
from mvlsw.fibre.bands import CELL, SUPPORT
from mvlsw.fibre.bursts import VIEW, find_bursts, make_finds
from mvlsw.fibre.cells import REACH, Cells
from mvlsw.fibre.layout import Layout
from mvlsw.fibre.tracks import Ledger, Track, probability

_MIDDLE = REACH * CELL
_SHORTEST_PAUSE, _LONGEST_PAUSE = 12, 96  # samples that do not end a stripe
_WAKE = int(SUPPORT[-1]) - 1  # samples after a stripe in which coarse bands still hold it


class StripeTracker:
    """Follows the stripe in progress. Stripes that overlap in time are one event."""

    def __init__(self, layout: Layout, ledger: Ledger, longest: int) -> None:
        self._layout, self._ledger, self._longest = layout, ledger, longest
        self._track: Track | None = None
        self._votes = np.zeros(layout.blocks)  # samples for which each block was in the stripe
        self._wake = np.zeros(layout.blocks, np.int64)  # sample up to which it holds a stripe
        self._finds = make_finds(len(layout.spans))
        blocks = np.arange(layout.blocks)
        self._covers = (layout.spans[:, :1] <= blocks) & (blocks < layout.spans[:, 1:])

    def judge(
        self, cells: Cells, judged: range, start: int, stop: int, threshold: float
    ) -> tuple[np.ndarray, np.ndarray, list[tuple[int, int, int, int, float]]]:
        """Judge cells that hold samples ``start`` to ``stop``.

        Returns, by cell and block, the evidence outside stripes and whether a stripe's power is
        there; and the stripes' pieces as (start, stop, first block, stop block, evidence).
        """
        hints = cells.hint[judged.start - 1 : judged.stop + REACH].max(axis=1, initial=0)
        highest = hints.max(axis=1, initial=0)
        near = np.lib.stride_tricks.sliding_window_view(highest, REACH + 2).max(axis=1)
        doubt = hints[1 : len(judged) + 1]
        begins = start + CELL * np.arange(len(judged))
        striped = begins[:, None] < self._wake
        pieces = []
        for k in np.flatnonzero(near >= min(threshold / 3, 10)).tolist():
            find_bursts(cells, judged[k], self._layout.spans, np.float32(threshold), self._finds)
            doubt[k] = self._finds.doubt
            for piece in self._pieces(cells, judged[k], start + k * CELL, stop):
                self._follow(piece, cells, judged[k], threshold)
                pieces.append(piece)
                # Blocks beside the stripe may hold its edge.
                beside = slice(max(piece[2] - 1, 0), piece[3] + 1)
                self._wake[beside] = piece[1] + _WAKE
                striped[k:, beside] |= begins[k:, None] < piece[1] + _WAKE
        self._expire(stop)
        background = (doubt[:, :, None] * self._covers).max(axis=1, initial=0)
        return background, striped, pieces

    def close(self) -> None:
        if self._track is not None:
            self._ledger.report(self._track, open=False)
        self._track = None

    def state(self) -> State:
        track = None if self._track is None else self._track.state()
        return {"track": track, "votes": self._votes.copy(), "wake": self._wake.copy()}

    def restore(self, state: State) -> None:
        self._track = None if state["track"] is None else Track.restored(state["track"])
        self._votes[:], self._wake[:] = state["votes"], state["wake"]

    def _pieces(
        self, cells: Cells, cell: int, begin: int, stop: int
    ) -> list[tuple[int, int, int, int, float]]:
        """Return the parts of the marked runs that lie in the middle cell."""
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
                blocks = _extent(cells, cell, band, span, self._layout.spans[span], a, b)
                pieces.append((first, last, *blocks, float(evidence[best])))
        return pieces

    def _expire(self, now: int) -> None:
        """Close the stripe if it has paused for too long. A longer stripe may pause for longer."""
        track = self._track
        if track is not None:
            pause = min(max(int(self._votes.max()) // 16, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            if now - track.stop > pause or now - track.start > self._longest:
                self.close()

    def _follow(
        self, piece: tuple[int, int, int, int, float], cells: Cells, cell: int, threshold: float
    ) -> None:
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
        track.stop, track.score = stop, max(track.score, float(probability(evidence, threshold)))
        track.add_coherence(cells, cell, layout.span_around(first_block, stop_block))
        track.add_loudness(cells, cell, first_block, stop_block)
        self._ledger.report(track, open=True)


def _extent(
    cells: Cells, cell: int, band: int, span: int, blocks: np.ndarray, start: int, stop: int
) -> tuple[int, int]:
    """Return the run of blocks that carries the common signal found in a span.

    Each block is regressed on the span's mean. It counts for the stripe as far as its slope is
    above what the steady common mode gives, in units of the slope's standard error.
    """
    view, run = slice(cell - REACH, cell + REACH + 1), slice(start, stop + SUPPORT[band] - 1)
    stacks = cells.stacks[view, band].transpose(1, 0, 2).reshape(-1, VIEW)[:, run].astype(float)
    stacks[np.isnan(stacks)] = 0
    energy = np.einsum("bt,bt->b", stacks, stacks)
    inside = np.flatnonzero(energy[blocks[0] : blocks[1]]) + blocks[0]
    if len(inside) == 0:
        return int(blocks[0]), int(blocks[1])
    weights = energy[inside] ** -0.5
    mean = weights @ stacks[inside] / weights.sum()
    total = mean @ mean + 1e-30
    slopes = stacks @ mean / total
    excess = cells.excess[view, band, span].reshape(VIEW)[run]
    valid = max(np.count_nonzero(excess >= 0), 1)
    freedom = max(valid * cells.temper[cell, band, span], 1)
    steady = 1 / max(np.sum(excess, where=excess >= 0, dtype=float) / valid, 2)
    error = np.sqrt(np.maximum(energy / total - slopes**2, 0) / freedom + steady / freedom)
    typical = np.sort(slopes[inside])[len(inside) * 3 // 4]
    divide = steady + np.minimum((typical - steady) / 2, 3 * error + 0.02 * typical)
    scores = np.clip(2 * (slopes - divide) * (divide - steady) / error**2, -10, 10)
    return _best_run(np.where(energy > 0, scores, 0))


def _best_run(scores: np.ndarray) -> tuple[int, int]:
    """Return the run with the highest sum. Stripes tend to reach the fibre's ends: 3 nats each."""
    before = np.concatenate([[-3], np.cumsum(scores)[:-1]])
    through = np.cumsum(scores)
    through[-1] += 3
    last = int(np.argmax(through - np.minimum.accumulate(before)))
    return int(np.argmin(before[: last + 1])), last + 1
