"""The state of every channel, and the threads that take its tiles through the cascade."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from mvlsw.fibre.bands import BANDS, CELL, WHITE_POWER, WHITE_TIME, band_coefficients
from mvlsw.fibre.cascade import DTYPES, HISTORY, Channels, Scratch, measure_tiles
from mvlsw.fibre.cells import Cells
from mvlsw.fibre.layout import Layout
from mvlsw.fibre.steady import correlation_time, quantile, steady_level
from mvlsw.fibre.zones import even_edges

_NO_POWERS = np.empty((0, 0, 0), np.float32)
_NO_MASK = np.empty(0, bool)
_FLOOR = 1e-7  # of the first difference's power: below this lies float32's rounding
_WORTH_A_THREAD = 1 << 16  # samples
_SURVEY_CHANNELS = 256  # channels whose warm-up is held as float64 at once


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return helpers that all detectors share. The caller's own thread is one of ``threads``."""
    return ThreadPoolExecutor(threads - 1, "detector")


def _as_bytes(array: np.ndarray) -> np.ndarray:
    raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    raw.flags.writeable = False  # one type for the kernel, whatever came in
    return raw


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
        self._tiles = np.arange(tiles)
        self._shares = np.array_split(self._tiles, min(threads, tiles))
        self._spaces = [
            Scratch(
                work=np.zeros((2, CELL * width), np.float32),
                power=np.zeros((BANDS, width), np.float32),
                count=np.zeros((BANDS, width), np.float32),
                rows=np.zeros((6, width), np.float32),
            )
            for _ in self._shares
        ]
        self.state = Channels(
            gain=np.ones(channels),
            previous=np.full(channels, np.nan),
            history=np.full((tiles, HISTORY * width), np.nan, np.float32),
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
        powers: np.ndarray = _NO_POWERS,
    ) -> None:
        """Measure ``x`` into ``cells``. A last cell that is not whole is padded as unobserved."""
        mask = _as_bytes(_NO_MASK if filled is None else filled)
        source = (_as_bytes(x), DTYPES.index(x.dtype), mask, len(x))
        edges = (self._layout.tile_edges, self._layout.block_edges)

        def run(tiles: np.ndarray, space: Scratch) -> None:
            measure_tiles(
                source, position, tiles, edges, self._limits, self.state, space, cells,
                first_cell, powers,
            )  # fmt: skip

        if len(self._shares) == 1 or x.size < _WORTH_A_THREAD:
            run(self._tiles, self._spaces[0])
            return
        own, *others = zip(self._shares, self._spaces, strict=True)
        running = [_pool(self._threads).submit(run, *share) for share in others]
        run(*own)
        for future in running:
            future.result()

    def interrupt(self, position: int) -> None:
        """Forget the latest samples: the next one, at ``position``, does not follow on."""
        state = self.state
        state.previous[:] = state.history[:] = np.nan
        state.since[state.silence == 0] = position

    def learn(self, x: np.ndarray, filled: np.ndarray | None, cells: Cells) -> bool:
        """Set every baseline from a warm-up, and leave its stacks in ``cells``.

        Returns whether any channel is alive.
        """
        state = self.state
        lively = self._survey(x, filled)
        state.freedom[:] = CELL / self._correlation_times(x, filled, np.flatnonzero(lively))
        state.heat[:] = state.tired[:] = state.age[:] = state.level[:] = 0
        powers = self._rehearse(x, filled, cells)
        for band in range(BANDS):
            level, count = steady_level(powers[:, band], state.freedom[band])
            state.level[band] = np.maximum(level, state.floor * WHITE_POWER[band])
            # Half, since these cells are learned from again while they are judged.
            state.age[band] = count / 2 * min(1, len(x) / CELL)
            state.spread[band] = _spread(powers[:, band])
        self._rehearse(x, filled, cells)
        return bool(lively.any())

    def _rehearse(self, x: np.ndarray, filled: np.ndarray | None, cells: Cells) -> np.ndarray:
        """Measure ``x`` without changing any state, and return its (cell, band, channel) powers."""
        state, powers = self.state, np.empty((-(-len(x) // CELL), *self.state.age.shape), "f4")
        saved = [array.copy() for array in state]
        self.interrupt(0)
        self.measure(x, filled, 0, cells, 0, powers)
        for array, copy in zip(state, saved, strict=True):
            array[:] = copy
        return powers

    def _survey(self, x: np.ndarray, filled: np.ndarray | None) -> np.ndarray:
        """Set each channel's gain, floor and patience, and return which channels ever changed."""
        state, typical = self.state, np.zeros(x.shape[1])
        for first in range(0, x.shape[1], _SURVEY_CHANNELS):
            part = slice(first, first + _SURVEY_CHANNELS)
            steps = np.abs(_differences(x, filled, part))
            typical[part] = quantile(steps, 0.5)
            moved = steps > 0
            # Rounding to integers adds noise of about quantum² / 12, however still the fibre.
            quantum = np.min(steps, axis=0, where=moved, initial=np.inf)
            with np.errstate(invalid="ignore", divide="ignore"):
                rounding = np.where(typical[part] > 0, (quantum / typical[part]) ** 2 / 12, 0)
            state.floor[part] = np.maximum(rounding, _FLOOR)
            # A faint channel of integers changes seldom: wait for 30 of its changes to go missing.
            active = np.logical_or.accumulate(moved) & np.logical_or.accumulate(moved[::-1])[::-1]
            wait = (active & np.isfinite(steps)).sum(axis=0) / np.maximum(moved.sum(axis=0), 1)
            state.patience[part] = np.maximum(30 * wait, self._patience)
        lively = typical > np.finfo(float).tiny
        state.gain[:] = 1 / np.where(lively, typical, quantile(typical, 0.5) or 1)
        observed = len(x) if filled is None else len(x) - filled.sum(axis=0)
        # A channel that stood still through a warm-up, even a short one, is dead from its start.
        state.silence[~lively & (observed >= 8)] = state.patience.max()
        return lively

    def _correlation_times(
        self, x: np.ndarray, filled: np.ndarray | None, lively: np.ndarray
    ) -> np.ndarray:
        if len(lively) == 0:
            return WHITE_TIME
        sample = lively[even_edges(len(lively), min(len(lively), 24))[:-1]]
        steps = _differences(x, filled, sample) * self.state.gain[sample]
        times = [correlation_time(band) for band in band_coefficients(steps.clip(-1e9, 1e9))]
        return np.maximum(times, WHITE_TIME)


def _differences(x: np.ndarray, filled: np.ndarray | None, part: slice | np.ndarray) -> np.ndarray:
    values = x[:, part].astype(np.float64)
    values[np.isinf(values) if filled is None else np.isinf(values) | filled[:, part]] = np.nan
    with np.errstate(over="ignore"):
        return np.diff(values, axis=0, prepend=np.nan)


def _spread(powers: np.ndarray) -> np.ndarray:
    """Return the relative variance of each column, from the median change between its cells."""
    if len(powers) < 8:
        return np.zeros(powers.shape[1])
    # Fourth roots of chi-squares are nearly Gaussian, with a quarter of the relative deviation.
    roots = np.where(powers > 0, powers, np.nan) ** 0.25
    changes = np.abs(np.diff(roots, axis=0)) / (roots[1:] + roots[:-1]) * 2
    return np.minimum((4 * quantile(changes, 0.5) / (0.6745 * np.sqrt(2))) ** 2, 4)
