"""The state of every channel, and the threads that take its tiles through the cascade."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np

from mvlsw.fibre.bands import BANDS, CELL, WHITE_POWER, WHITE_TIME
from mvlsw.fibre.baselines import RECOVERY, Channels
from mvlsw.fibre.cascade import DTYPES, HISTORY, Scratch
from mvlsw.fibre.cells import Cells
from mvlsw.fibre.layout import Layout
from mvlsw.fibre.steady import quantile, spread, steady_level
from mvlsw.fibre.survey import band_memory, survey
from mvlsw.fibre.tiles import measure_tiles

_NO_POWERS = np.empty((0, 0, 0), np.float32)
_NO_MASK = np.empty(0, bool)
_FLOOR = 1e-7  # of the first difference's power: below this lies float32's rounding
_WORTH_A_THREAD = 1 << 16  # samples


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return helpers that all detectors share. The caller's own thread is one of ``threads``."""
    return ThreadPoolExecutor(threads - 1, "detector")


def _as_bytes(array: np.ndarray) -> np.ndarray:
    raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    raw.flags.writeable = False  # one type for the kernel, whatever came in
    return raw


def _aligned(rows: int, columns: int, value: float = 0) -> np.ndarray:
    """Return a float32 array that starts on a cache line, so that no vector straddles two."""
    spare = np.full(rows * columns + 16, value, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + rows * columns].reshape(rows, columns)


class ChannelBank:
    """Measures cells of samples against a baseline for each channel and band.

    ``patience`` is in samples, and ``memory`` and ``longest`` (event) are in cells.
    """

    def __init__(
        self, layout: Layout, patience: int, memory: int, longest: int, threads: int
    ) -> None:
        self._layout, self._patience, self._limits = layout, patience, (memory, longest)
        self._threads = threads
        tiles, width, channels = len(layout.tile_edges) - 1, layout.tile_width, layout.channels
        used = min(threads, tiles)
        self._shares = {n: np.array_split(np.arange(tiles), n) for n in (1, used - 1, used) if n}
        self._spaces = [
            Scratch(
                work=_aligned(2, CELL * width),
                power=_aligned(BANDS, width),
                valid=_aligned(BANDS, width),
                rows=_aligned(6, width),
            )
            for _ in range(used)
        ]
        self.state = Channels(
            gain=np.ones(channels),
            previous=np.full(channels, np.nan),
            history=_aligned(tiles, HISTORY * width, np.nan),
            level=np.ones((BANDS, channels), np.float32),
            spread=np.zeros((BANDS, channels), np.float32),
            age=np.zeros((BANDS, channels), np.float32),
            floor=np.zeros(channels, np.float32),
            freedom=CELL / WHITE_TIME,
            heat=np.zeros(channels, np.float32),
            tired=np.zeros(channels, np.int32),
            silence=np.zeros(channels, np.int64),
            patience=np.full(channels, patience, np.int64),
            dead=np.zeros(channels, np.uint8),
            since=np.zeros(channels, np.int64),
        )

    def measure(
        self,
        x: np.ndarray,
        filled: np.ndarray | None,
        position: int,
        cells: Cells,
        first_cell: int,
        then: Callable[[int, int], None],
        powers: np.ndarray = _NO_POWERS,
    ) -> None:
        """Measure ``x`` into ``cells``. A last cell that is not whole is padded as unobserved.

        ``then(first, stop)`` is called in this thread for the cells of ``x``, in order. It cannot
        be shared out, so the other threads measure the last few cells while it does the rest.
        """
        count, edges = -(-len(x) // CELL), (self._layout.tile_edges, self._layout.block_edges)

        def jobs(first: int, stop: int, threads: int) -> list[Callable[[], None]]:
            rows = slice(first * CELL, stop * CELL)
            mask = _as_bytes(_NO_MASK if filled is None else filled[rows])
            source = (_as_bytes(x[rows]), DTYPES.index(x.dtype), mask, len(x[rows]))
            run = partial(measure_tiles, source, position + rows.start, edges, self._limits)
            return [
                partial(run, self.state, cells, first_cell + first, powers, tiles, space)
                for tiles, space in zip(self._shares[threads], self._spaces, strict=False)
            ]

        threads = len(self._spaces) if x.size >= _WORTH_A_THREAD else 1
        # ``then`` costs about as much for a span as the cascade does for 15 channels.
        serial = 15 * len(self._layout.spans) * (threads - 1) * (len(powers) == 0)
        early = count - count * serial // (serial + self._layout.channels)
        self._together(jobs(0, early, threads))
        if early < count:
            self._together([partial(then, 0, early), *jobs(early, count, threads - 1)])
        then(early if early < count else 0, count)

    def _together(self, jobs: Sequence[Callable[[], None]]) -> None:
        running = [_pool(self._threads).submit(job) for job in jobs[1:]]
        jobs[0]()
        for future in running:
            future.result()

    def recoveries(self) -> np.ndarray:
        """Return the sample at which each dead channel began to recover, or -1."""
        state = self.state
        return np.where((state.dead > 0) & (state.dead < RECOVERY - 1), state.since, -1)

    def interrupt(self, position: int) -> None:
        """Forget the latest samples: the next one, at ``position``, does not follow on."""
        state = self.state
        state.previous[:] = state.history[:] = np.nan
        state.since[(state.silence == 0) & (state.dead == 0)] = position

    def survey(self, x: np.ndarray, filled: np.ndarray | None) -> None:
        """Prepare for a new baseline from a warm-up."""
        state = self.state
        typical, quantum, wait = survey(x, filled)
        lively = typical > np.finfo(float).tiny
        state.gain[:] = 1 / np.where(lively, typical, quantile(typical, 0.5) or 1)
        # Rounding to integers adds noise of about quantum² / 12, however still the fibre.
        state.floor[:] = np.maximum((quantum * state.gain) ** 2 / 12, _FLOOR)
        # A faint channel of integers changes seldom: wait for 30 of its changes to go missing.
        state.patience[:] = np.maximum(30 * wait, self._patience)
        # A channel that stood still through a warm-up, even a short one, is dead from its start.
        observed = len(x) - (0 if filled is None else filled[:, ~lively].sum(axis=0))
        state.silence[~lively] = np.where(observed >= 8, self._patience, 0)
        state.heat[:] = state.tired[:] = state.age[:] = state.level[:] = 0

    def learn(
        self, x: np.ndarray, filled: np.ndarray | None, cells: Cells, bands: Sequence[int]
    ) -> float:
        """Set these bands' baselines from a surveyed warm-up, and leave its stacks in ``cells``.

        Returns the share of its cells in which some channel changed.
        """
        state = self.state
        powers = self._rehearse(x, filled, cells)
        lively = np.flatnonzero(powers[:, 0].any(axis=0))
        times, shares = band_memory(x, filled, lively, state.gain)
        for band in bands:
            state.freedom[band], share = CELL / times[band], shares[band]
            level, count = steady_level(powers[:, band], share * state.freedom[band])
            if len(powers) < 8:  # too few cells to tell the quiet ones from chance
                level = np.maximum(level, quantile(powers[:, band], 0.5))
            state.level[band] = np.maximum(level, state.floor * WHITE_POWER[band])
            # Half, since these cells are learned from again while they are judged.
            state.age[band] = count * share / 2
            state.spread[band] = share * spread(powers[:, band])
        self._rehearse(x, filled, cells)
        return float(powers[:, 0].any(axis=1).mean())

    def _rehearse(self, x: np.ndarray, filled: np.ndarray | None, cells: Cells) -> np.ndarray:
        """Measure ``x`` without changing any state, and return its (cell, band, channel) powers."""
        state, powers = self.state, np.empty((-(-len(x) // CELL), *self.state.age.shape), "f4")
        saved = [array.copy() for array in state]
        self.interrupt(0)
        self.measure(x, filled, 0, cells, 0, lambda first, stop: None, powers)
        for array, copy in zip(state, saved, strict=True):
            array[:] = copy
        return powers
