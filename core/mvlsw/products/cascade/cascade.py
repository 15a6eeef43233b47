"""The cascade's memory, from one restart to the next."""

from functools import partial
from itertools import pairwise

import numpy as np

from mvlsw._kernels import aligned, read_only
from mvlsw._state import State
from mvlsw._threads import FEWEST_SAMPLES, run_together
from mvlsw.products.cascade import layout as at
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.backlog import Run
from mvlsw.products.cascade.kernel import run_tiles

_NEVER = 2**62
# An offset lies at least this far, and one step of float32, from a constant channel's value. A
# filter that decayed to zero would pass through denormal numbers, which are slow.
_LEAST_OFFSET = np.float32(1e-20)


def _as_bytes(array: np.ndarray) -> np.ndarray:
    return read_only(array).reshape(-1).view(np.uint8)


_NONE = _as_bytes(np.empty(0))


class Cascade:
    """Filters an unbroken run of samples that begins at sample ``origin`` of the stream."""

    def __init__(self, plan: at.Plan, origin: int, threads: int) -> None:
        self.origin = self.position = origin
        self._plan, self._weights = plan, np.zeros(plan.channels, np.float32)
        self._widths = np.diff(plan.tile_edges).tolist()
        tiles, taps, nodes = len(self._widths), len(plan.taps), len(plan.nodes)
        self._fibre_tiles = int((plan.tile_edges < plan.channels).sum())
        shares = np.linspace(0, self._fibre_tiles, min(threads, self._fibre_tiles) + 1)
        self._threads, self._shares = threads, list(pairwise(shares.astype(int).tolist()))
        self._memory = memory = at.Memory(
            rows=aligned((tiles, at.TAPS + taps * at.STRIDE + nodes * at.NODE), 0, np.float32),
            biquads=aligned((tiles, len(plan.sections) // 2 * at.STRIDE), 0, np.float64),
            wide=aligned((tiles, 2 * at.STRIDE), 0, np.float64),
            excluded=np.zeros((tiles, nodes, 2)),
            tallies=np.zeros((tiles, taps), at.TALLY),
            counters=np.zeros(tiles, at.COUNTERS),
            block_drift=np.zeros(2 * p.FIBRE_BLOCKS),
        )
        for name in ("delay", "response_rate"):
            memory.tallies[name] = plan.taps[name]
        # What came before the origin is unknown.
        memory.tallies["share"] = 1
        memory.tallies["row_stop"] = plan.band_step - origin % plan.band_step + plan.taps["delay"]
        memory.counters["settled"] = p.SETTLING << p.INTEGRATED_LEVEL
        memory.counters["trend_variance"] = p.FIRST_TREND_VARIANCE
        self._rows, self._biquads, self._wide = (
            array.reshape(tiles, -1, at.STRIDE) for array in memory[:3]
        )
        # What each row of the nodes holds for a constant input of 1.
        steady = [1, 1, *(1 - a for a in (*p.EARLIER_BRANCH, *p.LATER_BRANCH))]
        self._steady = np.tile(np.array(steady, np.float32), plan.integrated)[:, None]
        self._first_node = at.TAPS // at.STRIDE + taps
        self._stored = np.ones(self._rows.shape[1], bool)  # the others are scratch, or constant
        self._stored[at.UNUSED // at.STRIDE : at.TAPS // at.STRIDE] = False
        self._stored[self._first_node + at.LATER // at.STRIDE :: len(steady)] = False

    @property
    def room(self) -> int:
        """The most samples that :meth:`filter` takes next."""
        return p.OFFSET_SAMPLES - (self.position - self.origin) % p.OFFSET_SAMPLES

    def weigh(self, weights: np.ndarray) -> None:
        """Set the weight of each channel in its block of the fibre."""
        self._weights = weights
        by_block = np.zeros((p.FIBRE_BLOCKS, sum(self._widths)), np.float32)
        for row, (first, stop) in zip(by_block, pairwise(self._plan.block_edges), strict=False):
            row[first:stop] = weights[first:stop]
        self._scatter(self._rows, slice(at.WEIGHTS // at.STRIDE, at.TAPS // at.STRIDE), by_block)

    def prime(self, offsets: np.ndarray) -> None:
        """Set each channel's first offset."""
        self._scatter(self._wide, 0, np.pad(offsets, (0, sum(self._widths) - len(offsets))))
        self._move_offsets(self._wide[:, 0], self._wide[:, 0])

    def filter(self, run: Run, sums: at.Sums) -> None:
        """Take the next samples, and add to the logs' ``sums``."""
        x, start, moves = run.x, self.position - self.origin, len(run.x) == self.room
        source = at.Source(
            _as_bytes(x),
            at.DTYPES.index(x.dtype),
            _NONE if run.kinds is None else _as_bytes(run.kinds),
            _NONE if run.filled is None else _as_bytes(run.filled),
            start,
            start + len(x),
            _NEVER,
            np.empty((len(self._plan.parts), len(x)), np.float32),
        )
        arguments, done = (source, self._plan, self._memory, sums), 0
        if len(self._shares) > 1 and x.size >= 4 * FEWEST_SAMPLES:
            run_together(
                (partial(run_tiles, *each, *arguments) for each in self._shares), self._threads
            )
            done = self._fibre_tiles
        run_tiles(done, len(self._widths), *arguments)
        self.position += len(x)
        if moves:
            offsets = self._rows[:, at.OFFSET // at.STRIDE]
            self._move_offsets(offsets, offsets + self._rows[:, at.RECENT // at.STRIDE])

    def predict(self, length: int, sums: at.Sums, is_end: bool) -> None:
        """Run on a prediction, through a gap or beyond the end."""
        start, blocks = self.position - self.origin, np.empty((0, 0), np.float32)
        end = start if is_end else _NEVER
        source = at.Source(_NONE, 0, _NONE, _NONE, start, start + length, end, blocks)
        run_tiles(0, len(self._widths), source, self._plan, self._memory, sums)
        self.position += length

    def state(self) -> State:
        memory = self._memory
        return {
            "origin": self.origin,
            "position": self.position,
            "columns": [self._gather(array, rows) for array, rows in self._by_column()],
            "counts": [array[:1].view(np.uint8) for array in memory[3:-1]],
            "block_drift": memory.block_drift[: p.FIBRE_BLOCKS],
        }

    def restore(self, state: State) -> None:
        self.position = state["position"]
        for (array, rows), stored in zip(self._by_column(), state["columns"], strict=True):
            self._scatter(array, rows, stored)
        for array, stored in zip(self._memory[3:-1], state["counts"], strict=True):
            array[:] = stored.view(array.dtype)
        self._memory.block_drift[: p.FIBRE_BLOCKS] = state["block_drift"]

    def _move_offsets(self, old: np.ndarray, new: np.ndarray) -> None:
        """Change the ``(tile, column)`` offsets, and the filters as if they had always been so."""
        new = np.nextafter(np.float32(new + _LEAST_OFFSET), np.float32(np.inf))
        width = max(self._widths)
        rows, change = self._rows[..., :width], (new - old).astype(np.float32)[:, :width]
        self._rows[:, at.OFFSET // at.STRIDE] = new
        for row in (at.MEAN, at.RECENT, at.TREND):
            rows[:, row // at.STRIDE] -= change
        rows[:, at.BLOCK_SUM // at.STRIDE] -= change * np.float32(
            self._memory.counters["in_block"][:, None]
        )
        rows[:, self._first_node :][:, : len(self._steady)] -= self._steady * change[:, None]
        self._wide[:, 1] = new - self._wide[:, 0]
        weighted = self._weights * self._gather(self._wide, 1)[: len(self._weights)]
        self._memory.block_drift[: p.FIBRE_BLOCKS] = np.add.reduceat(
            weighted, self._plan.block_edges[:-1]
        )

    def _by_column(self) -> list[tuple[np.ndarray, np.ndarray | slice]]:
        return [(self._rows, self._stored), (self._biquads, slice(None)), (self._wide, slice(None))]

    def _gather(self, array: np.ndarray, rows: np.ndarray | slice | int) -> np.ndarray:
        """Some rows of every tile, side by side."""
        parts = [tile[rows, :width] for tile, width in zip(array, self._widths, strict=True)]
        return np.concatenate(parts, axis=-1)

    def _scatter(self, array: np.ndarray, rows: np.ndarray | slice | int, new: np.ndarray) -> None:
        for tile, (first, stop) in zip(array, pairwise(self._plan.tile_edges), strict=True):
            tile[rows, : stop - first] = new[..., first:stop]
