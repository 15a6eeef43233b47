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
    zones: np.ndarray,
    start: int,
    stop: int,
    hop: int,
    rows: np.ndarray,
) -> None:
    """Raise (row, zone, 2) evidence to that of the cells which hold samples start to stop."""
    for cell in range(len(stripes)):
        first, last = start + cell * CELL, min(start + (cell + 1) * CELL, stop) - 1
        for zone in range(len(zones)):
            stripe = np.float32(0)
            for block in range(zones[zone, 0], zones[zone, 1]):
                stripe = max(stripe, stripes[cell, block])
            for row in range(first // hop, last // hop + 1):
                rows[row, zone, 0] = max(rows[row, zone, 0], stripe)
                rows[row, zone, 1] = max(rows[row, zone, 1], disturbances[cell, zone])


@kernel
def _tabulate(evidence: np.ndarray, threshold: float, table: np.ndarray) -> None:
    for row in range(table.shape[0]):
        for zone in range(table.shape[1]):
            stripe = 1 / (1 + np.exp((threshold - evidence[row, zone, 0]) / LOGISTIC_SCALE))
            disturbance = 1 / (1 + np.exp((threshold - evidence[row, zone, 1]) / LOGISTIC_SCALE))
            # A stripe corrupts whatever lies under it, so it takes precedence.
            table[row, zone, 0] = (1 - stripe) * (1 - disturbance)
            table[row, zone, 1], table[row, zone, 2] = stripe, (1 - stripe) * disturbance


class RowMaker:
    """A row holds each zone's highest evidence in its hop. Hops count from the last break."""

    def __init__(self, partition: Partition, hop: int) -> None:
        self._hop, self._names = hop, tuple(zone.name for zone in partition.zones)
        self._blocks = partition.zone_blocks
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

        ``evidence`` is for stripes by (cell, block) and for disturbances by (cell, zone).
        ``pieces`` are those of stripes, which are exact to the sample.
        """
        hop, origin = self._hop, self.position
        values = np.zeros((-(-(stop - origin) // hop), *self._partial.shape), np.float32)
        values[0] = self._partial
        _pool(*evidence, self._blocks, start - origin, stop - origin, hop, values)
        firsts, stops = self._blocks.T
        for piece in pieces:
            rows = slice((piece.start - origin) // hop, (piece.stop - 1 - origin) // hop + 1)
            zones = (firsts < piece.stop_block) & (piece.first_block < stops)
            values[rows, zones, 0] = np.maximum(values[rows, zones, 0], piece.evidence)
        whole = (stop - origin) // hop
        self._partial = values[whole].copy() if whole < len(values) else np.zeros_like(values[0])
        return self._rows(values[:whole], origin + whole * hop, threshold)

    def finish(self, stop: int, resume: int, threshold: float) -> list[Rows]:
        """Return the row that is cut short at ``stop``, and start again from ``resume``."""
        rows = self._rows(self._partial[None], stop, threshold)
        self.position, self._partial = resume, np.zeros_like(self._partial)
        return rows

    def state(self) -> State:
        return {"position": self.position, "partial": self._partial.copy()}

    def restore(self, state: State) -> None:
        self.position, self._partial = state["position"], state["partial"].copy()

    def _rows(self, values: np.ndarray, stop: int, threshold: float) -> list[Rows]:
        start, self.position = self.position, stop
        if stop == start:
            return []
        table = np.empty((*values.shape[:2], len(CLASSES)), np.float32)
        _tabulate(values, threshold, table)
        return [Rows("detector", CLASSES, self._names, start, stop, self._hop, table)]
