"""Rows of class probabilities, one for each hop."""

import numpy as np

from mvlsw._kernels import kernel
from mvlsw._state import State
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.parameters import LOGISTIC_SCALE
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.stripes.tracker import Piece
from mvlsw.results import Rows

CLASSES = ("normal", "stripe", "disturbance")


@kernel
def _pool(
    stripes: np.ndarray,
    disturbances: np.ndarray,
    overlaps: np.ndarray,
    start: int,
    stop: int,
    hop: int,
    rows: np.ndarray,
    threshold: float,
    table: np.ndarray,
) -> None:
    """Raise (row, zone, 2) evidence to that of the cells which hold samples ``start`` to ``stop``.

    Then write the probabilities of the first rows. ``overlaps`` is by (zone, span).
    """
    for zone in range(len(overlaps)):
        for cell in range(len(stripes)):
            stripe, first = np.float32(0), start + cell * CELL
            for span in range(overlaps.shape[1]):
                stripe = max(stripe, stripes[cell, span] * overlaps[zone, span])
            for row in range(first // hop, (min(first + CELL, stop) - 1) // hop + 1):
                rows[row, zone, 0] = max(rows[row, zone, 0], stripe)
                rows[row, zone, 1] = max(rows[row, zone, 1], disturbances[cell, zone])
        for row in range(len(table)):
            p = 1 / (1 + np.exp((threshold - rows[row, zone, 0]) / LOGISTIC_SCALE))
            # A stripe corrupts whatever lies under it, so it takes precedence.
            q = (1 - p) / (1 + np.exp((threshold - rows[row, zone, 1]) / LOGISTIC_SCALE))
            table[row, zone, 0], table[row, zone, 1], table[row, zone, 2] = 1 - p - q, p, q


class RowMaker:
    """A row holds each zone's highest evidence in its hop. Hops count from the last break."""

    def __init__(self, partition: Partition, hop: int) -> None:
        self._hop, self._names = hop, tuple(zone.name for zone in partition.zones)
        self._blocks = partition.zone_blocks
        (first, stop), spans = self._blocks.T[..., None], partition.spans.T
        self._overlaps = ((first < spans[1]) & (spans[0] < stop)).astype(np.float32, "C")
        self.position = 0  # the start of the row that is not yet whole
        self._partial = np.zeros((len(self._names), 2), np.float32)

    def add(
        self,
        start: int,
        stop: int,
        evidence: tuple[np.ndarray, np.ndarray],
        pieces: list[Piece],
        threshold: float,
    ) -> list[Rows]:
        """Take in judged cells and return the rows that they complete.

        ``evidence`` is for stripes by (cell, span) and for disturbances by (cell, zone).
        ``pieces`` are those of stripes, which are exact to the sample.
        """
        hop, origin = self._hop, self.position
        values = np.zeros((-(-(stop - origin) // hop), *self._partial.shape), np.float32)
        values[0] = self._partial
        for piece in pieces:
            rows = slice((piece.start - origin) // hop, (piece.stop - 1 - origin) // hop + 1)
            zones = (self._blocks[:, 0] < piece.stop_block) & (
                piece.first_block < self._blocks[:, 1]
            )
            values[rows, zones, 0] = np.maximum(values[rows, zones, 0], piece.evidence)
        whole = (stop - origin) // hop
        table = np.empty((whole, len(self._names), len(CLASSES)), np.float32)
        _pool(
            *evidence, self._overlaps, start - origin, stop - origin, hop, values, threshold, table
        )
        self._partial = values[whole].copy() if whole < len(values) else np.zeros_like(values[0])
        return self._rows(table, origin + whole * hop)

    def finish(self, stop: int, resume: int, threshold: float) -> list[Rows]:
        """Return the row that is cut short at ``stop``, and start again from ``resume``."""
        table, no_cells = (
            np.empty((1, len(self._names), len(CLASSES)), np.float32),
            self._partial[:0],
        )
        _pool(no_cells, no_cells, self._overlaps, 0, 0, 1, self._partial[None], threshold, table)
        rows = self._rows(table, stop)
        self.position, self._partial = resume, np.zeros_like(self._partial)
        return rows

    def state(self) -> State:
        return {"position": self.position, "partial": self._partial.copy()}

    def restore(self, state: State) -> None:
        self.position, self._partial = state["position"], state["partial"].copy()

    def _rows(self, table: np.ndarray, stop: int) -> list[Rows]:
        start, self.position = self.position, stop
        if stop == start:
            return []
        return [Rows("detector", CLASSES, self._names, start, stop, self._hop, table)]
