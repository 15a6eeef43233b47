"""Reduce a stream to a picture that is small enough to keep and to send to a browser."""

import numpy as np

from mvlsw._state import State
from mvlsw.products.waterfall import kernels
from mvlsw.products.waterfall.tiles import FILLED, GAP, MAX_BINS, Tile, bin_edges, column_step

_LEARNING_SECONDS = 2
_MEMORY_SECONDS = 60


class Waterfall:
    """Turns rows into tiles of loudness, in dB above each channel's own usual level.

    A cell is the highest of three levels, each a mean over the channels of its bin:

    - the change from sample to sample over the column, which shows high frequencies;
    - the distance from a slow mean over the column, which shows low frequencies;
    - the change on the column's loudest row, if that row is loud along the fibre. A stripe of one
      sample is therefore as bright as a long one, however wide the column is.

    Columns begin at multiples of ``step``. They do not depend on how rows are cut into frames.
    """

    def __init__(
        self, channels: int, sample_rate: float, step: int | None = None, max_bins: int = MAX_BINS
    ) -> None:
        self.step = step or column_step(sample_rate, channels)
        self.edges = bin_edges(channels, max_bins)
        self._learning = max(round(_LEARNING_SECONDS * sample_rate / self.step), 16)
        self._memory = max(round(_MEMORY_SECONDS * sample_rate / self.step), 256)
        self._position = 0
        self._mark = 0  # of the open column
        self._tally = np.zeros(3, np.int64)
        self._exact = np.full((2, channels), np.nan)
        self._state = np.zeros((kernels.FIELDS, channels), np.float32)

    def update(self, x: np.ndarray, filled: np.ndarray | None = None) -> list[Tile]:
        """Take the next rows. ``filled`` marks their imputed values."""
        offset = self._position % self.step
        start, columns = self._position - offset, (offset + len(x)) // self.step
        marks = np.zeros(columns + 1, np.uint8)
        if filled is not None:
            marks[(offset + np.flatnonzero(filled.any(axis=1))) // self.step] = FILLED
        marks[0] |= self._mark
        values = np.empty((columns, len(self.edges) - 1), np.uint8)
        rows = np.ascontiguousarray(x).view()
        rows.flags.writeable = False  # or Numba would compile again for read-only frames
        kernels.reduce_rows(
            rows,
            offset,
            self.step,
            self._state,
            self._exact,
            self._tally,
            self.edges,
            self._learning,
            self._memory,
            values,
        )
        self._position += len(x)
        self._mark = int(marks[-1])
        return [Tile(start, self.step, values, marks[:-1])] if columns else []

    def skip(self, n: int) -> list[Tile]:
        """Pass over missing rows. Columns with no row in them get no tile."""
        tiles = []
        begun = bool(self._tally[kernels.ROWS] or self._state[kernels.LEARNT].any())
        gap = GAP if n and begun else 0
        self._mark |= gap
        if self._position % self.step + n >= self.step:
            tiles = self.flush()
            if tiles:
                arrays = (self._state, self._exact, self._tally)
                kernels.close_column(*arrays, self._learning, self._memory)
            self._mark = gap if (self._position + n) % self.step else 0
        self._exact[:] = np.nan  # a step across a gap is no signal
        self._position += n
        return tiles

    def flush(self) -> list[Tile]:
        """The open column as it stands. It comes again when it is complete."""
        if not self._tally[kernels.ROWS]:
            return []
        values = np.empty((1, len(self.edges) - 1), np.uint8)
        kernels.draw_column(self._state, self._tally, self.edges, values[0])
        start = self._position - self._position % self.step
        return [Tile(start, self.step, values, np.array([self._mark], np.uint8))]

    def reset_baseline(self) -> None:
        self._state[[kernels.CHANGE_GAIN, kernels.SIZE_GAIN, kernels.LEARNT]] = 0

    def state(self) -> State:
        return {
            "position": self._position,
            "mark": self._mark,
            "tally": self._tally,
            "exact": self._exact,
            "channels": self._state,
        }

    def restore(self, state: State) -> None:
        self._position, self._mark = state["position"], state["mark"]
        self._tally, self._exact = state["tally"].copy(), state["exact"].copy()
        self._state = state["channels"].copy()
