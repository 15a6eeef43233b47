"""The state of every channel, and the threads that take its tiles through the cascade."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mvlsw._robust import quantile, spread, steady_level
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_POWER, WHITE_TIME
from mvlsw.detectors.transient.baselines import RECOVERY, Channels
from mvlsw.detectors.transient.cascade import DTYPES, HISTORY, Scratch
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.layout import Layout
from mvlsw.detectors.transient.survey import band_memory, survey
from mvlsw.detectors.transient.threads import relay
from mvlsw.detectors.transient.tiles import measure_tiles

Frame = tuple[np.ndarray, np.ndarray | None]  # samples, and the mask of those that were filled

_NO_POWERS = np.empty((0, 0, 0), np.float32)
_NO_MASK = np.empty(0, bool)
_FLOOR = 1e-7  # of the first difference's power: below this lies float32's rounding
_WORTH_A_THREAD = 1 << 16  # samples


def _as_bytes(array: np.ndarray) -> np.ndarray:
    raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    raw.flags.writeable = False  # one type for the kernel, whatever came in
    return raw


def _sources(frames: Sequence[Frame], first: int, stop: int) -> list[tuple[int, tuple]]:
    """Return these cells of the frames as the kernel takes them, each part with its first cell."""
    sources, cell = [], 0
    for x, filled in frames:
        rows = slice(max(first - cell, 0) * CELL, max(stop - cell, 0) * CELL)
        if len(part := x[rows]):
            mask = _as_bytes(_NO_MASK if filled is None else filled[rows])
            source = (_as_bytes(part), DTYPES.index(x.dtype), mask, len(part))
            sources.append((max(first, cell), source))
        cell += len(x) // CELL
    return sources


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
        self._tiles = np.arange(tiles)
        self._shares = np.array_split(self._tiles, used)
        self._extras = np.array_split(self._shares[0], max(used - 1, 1))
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
        frames: Sequence[Frame],
        position: int,
        cells: Cells,
        first_cell: int,
        then: Callable[[int, int], None],
        powers: np.ndarray = _NO_POWERS,
    ) -> None:
        """Measure frames of whole cells into ``cells``. The last may be short, and is padded.

        ``then(first, stop)`` is called in this thread for the frames' cells, in order, once they
        are measured.
        """
        layout, length = self._layout, sum(len(x) for x, _ in frames)
        count, edges = -(-length // CELL), (layout.tile_edges, layout.block_edges)

        def run(tiles: np.ndarray, first: int, stop: int, space: Scratch) -> None:
            for cell, source in _sources(frames, first, stop):
                measure_tiles(
                    source, position + cell * CELL, edges, self._limits, self.state, cells,
                    first_cell + cell, powers[cell:], tiles, space,
                )  # fmt: skip

        if len(self._spaces) == 1 or length * layout.channels < _WORTH_A_THREAD:
            run(self._tiles, 0, count, self._spaces[0])
            then(0, count)
        else:
            self._share_out(run, then, count)

    def _share_out(self, run: Callable[..., None], then: Callable[..., None], count: int) -> None:
        """Give each thread its tiles. Helpers also take this thread's, for the last few cells."""
        (tiles, *shares), (space, *spaces) = self._shares, self._spaces
        # ``then`` costs about as much for a span as the cascade does for 11 channels. Counting 8
        # lets this thread finish last, so that it need not wait.
        serial = 8 * len(self._layout.spans) * len(shares)
        kept = count - count * serial // (serial + self._layout.channels)
        early = max(kept - 2 - count // 16, 0)  # helpers start late, and ``then`` must not wait
        helpers = [
            (
                partial(run, share, 0, early, theirs),
                partial(run, share, early, count, theirs),
                partial(run, extra, kept, count, theirs),
            )
            for share, extra, theirs in zip(shares, self._extras, spaces, strict=True)
        ]
        relay(
            (partial(run, tiles, 0, kept, space), partial(then, 0, early)), helpers, self._threads
        )
        then(early, count)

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
        self.measure([(x, filled)], 0, cells, 0, lambda first, stop: None, powers)
        for array, copy in zip(state, saved, strict=True):
            array[:] = copy
        return powers
