"""Reduce a stream to a picture that is small enough to keep and to send to a browser."""

import numpy as np

from mvlsw._kernels import read_only
from mvlsw._state import State
from mvlsw.products.waterfall import kernels
from mvlsw.products.waterfall import parameters as p
from mvlsw.products.waterfall.tiles import FILLED, GAP, MAX_BINS, Tile, bin_edges, column_step


class Waterfall:
    """Turns rows into tiles of loudness, in dB above each channel's own baseline.

    A cell is the highest of three levels, each a mean over the channels of its bin:

    - the mean absolute difference between consecutive samples, which shows high frequencies;
    - the mean absolute deviation from a running mean, which shows low frequencies;
    - the difference on the column's loudest row, if that row is loud along the fibre. A stripe of
      one sample is therefore as bright as a long one, however wide the column is.

    Columns begin at multiples of ``step``. They do not depend on how rows are cut into frames.
    """

    def __init__(
        self, channels: int, sample_rate: float, step: int | None = None, max_bins: int = MAX_BINS
    ) -> None:
        self.step = step or column_step(sample_rate, channels)
        self.edges = bin_edges(channels, max_bins)
        self._learning = max(
            round(p.LEARNING_SECONDS * sample_rate / self.step), p.FEWEST_LEARNING_COLUMNS
        )
        self._memory = max(
            round(p.MEMORY_SECONDS * sample_rate / self.step), p.FEWEST_MEMORY_COLUMNS
        )
        self._position = 0
        self._mark = 0  # of the open column
        # Under the names that stored states use. The three tuples are views of these arrays.
        self._stored = {
            "tally": np.zeros(len(kernels.Counts._fields), np.int64),
            "exact": np.full((len(kernels.Samples._fields), channels), np.nan),
            "channels": np.zeros((len(kernels.Levels._fields), channels), np.float32),
        }
        self._counts = kernels.Counts(*self._stored["tally"][:, None])
        self._samples = kernels.Samples(*self._stored["exact"])
        self._levels = kernels.Levels(*self._stored["channels"])

    def update(self, x: np.ndarray, filled: np.ndarray | None = None) -> list[Tile]:
        """Take the next rows. ``filled`` marks their imputed values."""
        offset = self._position % self.step
        start, columns = self._position - offset, (offset + len(x)) // self.step
        marks = np.zeros(columns + 1, np.uint8)
        if filled is not None:
            marks[(offset + np.flatnonzero(filled.any(axis=1))) // self.step] = FILLED
        marks[0] |= self._mark
        values = np.empty((columns, len(self.edges) - 1), np.uint8)
        kernels.reduce_rows(
            read_only(x),
            offset,
            self.step,
            self._levels,
            self._samples,
            self._counts,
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
        begun = bool(self._counts.difference_rows[0] or self._levels.baseline_columns.any())
        gap = GAP if n and begun else 0
        self._mark |= gap
        if self._position % self.step + n >= self.step:
            tiles = self.flush()
            if tiles:
                arrays = (self._levels, self._samples, self._counts)
                kernels.close_column(*arrays, self._learning, self._memory)
            self._mark = gap if (self._position + n) % self.step else 0
        self._stored["exact"][:] = np.nan  # the difference across a gap is not signal
        self._position += n
        return tiles

    def flush(self) -> list[Tile]:
        """The open column as it stands. It comes again when it is complete."""
        if not self._counts.difference_rows[0]:
            return []
        values = np.empty((1, len(self.edges) - 1), np.uint8)
        kernels.draw_column(self._levels, self._counts, self.edges, values[0])
        start = self._position - self._position % self.step
        return [Tile(start, self.step, values, np.array([self._mark], np.uint8))]

    def reset_baseline(self) -> None:
        levels = self._levels
        levels.difference_gain[:] = levels.deviation_gain[:] = levels.baseline_columns[:] = 0

    def state(self) -> State:
        return {"position": self._position, "mark": self._mark, **self._stored}

    def restore(self, state: State) -> None:
        self._position, self._mark = state["position"], state["mark"]
        for name, array in self._stored.items():
            array[:] = state[name]
