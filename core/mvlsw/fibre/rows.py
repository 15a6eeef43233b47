"""Rows of class probabilities, one for each hop."""

import numpy as np

from mvlsw._state import State
from mvlsw.fibre.bands import CELL
from mvlsw.fibre.layout import Layout
from mvlsw.fibre.tracks import probability
from mvlsw.results import Rows

CLASSES = ("normal", "stripe", "disturbance")


class RowMaker:
    """A row holds each zone's highest evidence in its hop. Hops count from the last break."""

    def __init__(self, layout: Layout, hop: int) -> None:
        self._hop, self._names = hop, tuple(zone.name for zone in layout.zones)
        blocks, bounds = np.arange(layout.blocks), layout.zone_blocks
        self._overlaps = (bounds[:, :1] <= blocks) & (blocks < bounds[:, 1:])
        self.position = 0  # the start of the row that is not yet whole
        self._partial = np.zeros((len(self._names), 2), np.float32)

    def add(
        self,
        start: int,
        stop: int,
        evidence: tuple[np.ndarray, np.ndarray],
        pieces: list[tuple[int, int, int, int, float]],
        threshold: float,
    ) -> list[Rows]:
        """Take in judged cells and return the rows that they complete.

        ``evidence`` is for stripes by (cell, block) and for disturbances by (cell, zone).
        ``pieces`` are those of stripes, which are exact to the sample.
        """
        hop, origin = self._hop, self.position
        stripes = (evidence[0][:, None, :] * self._overlaps).max(axis=2)
        by_cell = probability(np.stack([stripes, evidence[1]], axis=2), threshold)
        begins = np.arange(origin - start, stop - start, hop)
        first_cells = np.maximum(begins, 0) // CELL
        last_cells = (np.minimum(begins + hop, stop - start) - 1) // CELL
        values = np.maximum(np.maximum.reduceat(by_cell, first_cells), by_cell[last_cells])
        np.maximum(values[0], self._partial, out=values[0])
        for first, last, first_block, stop_block, strength in pieces:
            rows = values[(first - origin) // hop : (last - 1 - origin) // hop + 1, :, 0]
            zones = self._overlaps[:, first_block:stop_block].any(axis=1)
            np.maximum(rows, zones * np.float32(probability(strength, threshold)), out=rows)
        whole = (stop - origin) // hop
        self._partial = values[whole].copy() if whole < len(values) else np.zeros_like(values[0])
        return self._rows(values[:whole], origin + whole * hop)

    def finish(self, stop: int, resume: int) -> list[Rows]:
        """Return the row that is cut short at ``stop``, and start again from ``resume``."""
        rows = self._rows(self._partial[None], stop)
        self.position, self._partial = resume, np.zeros_like(self._partial)
        return rows

    def state(self) -> State:
        return {"position": self.position, "partial": self._partial.copy()}

    def restore(self, state: State) -> None:
        self.position, self._partial = state["position"], state["partial"].copy()

    def _rows(self, values: np.ndarray, stop: int) -> list[Rows]:
        start, self.position = self.position, stop
        if stop == start:
            return []
        # A stripe corrupts whatever lies under it, so it takes precedence.
        stripe, disturbance = values[..., 0], values[..., 1]
        rest = 1 - stripe
        table = np.stack([rest * (1 - disturbance), stripe, rest * disturbance], axis=2)
        return [Rows("detector", CLASSES, self._names, start, stop, self._hop, table)]
