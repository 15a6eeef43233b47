"""The state of every channel, and the threads that take its groups through the cascade."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mvlsw._robust import quantile, spread, steady_level
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_POWER, WHITE_TIME
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.channels.baselines import ChannelLimits, Channels
from mvlsw.detectors.transient.channels.cascade import DTYPES, HISTORY, Scratch, Source
from mvlsw.detectors.transient.channels.measure import measure_groups
from mvlsw.detectors.transient.channels.survey import band_correlation_times, survey
from mvlsw.detectors.transient.channels.threads import run_staggered
from mvlsw.detectors.transient.partition import Partition

Frame = tuple[np.ndarray, np.ndarray | None]  # samples, and the mask of those that were filled

_NO_POWERS = np.empty((0, 0, 0), np.float32)
_NO_MASK = np.empty(0, bool)
_MIN_THREADED = 1 << 16  # samples


def _as_bytes(array: np.ndarray) -> np.ndarray:
    raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    raw.flags.writeable = False  # one type for the kernel, whatever came in
    return raw


def _sources(frames: Sequence[Frame], first: int, stop: int) -> list[tuple[int, Source]]:
    """Return these cells of the frames as the kernel takes them, each part with its first cell."""
    sources, cell = [], 0
    for x, filled in frames:
        rows = slice(max(first - cell, 0) * CELL, max(stop - cell, 0) * CELL)
        if len(part := x[rows]):
            mask = _as_bytes(_NO_MASK if filled is None else filled[rows])
            source = Source(_as_bytes(part), DTYPES.index(x.dtype), mask, len(part))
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

    ``dead_after`` is in samples, and ``memory`` and ``longest`` (event) are in cells.
    """

    def __init__(
        self, partition: Partition, dead_after: int, memory: int, longest: int, threads: int
    ) -> None:
        self._partition, self._dead_after, self._limits = (
            partition,
            dead_after,
            ChannelLimits(memory, longest, params.REFERENCE_RISE ** (1 / longest)),
        )
        self._threads = threads
        groups, width, channels = (
            len(partition.group_edges) - 1,
            partition.group_width,
            partition.channels,
        )
        used = min(threads, groups)
        self._groups = np.arange(groups)
        self._shares = np.array_split(self._groups, used)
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
            history=_aligned(groups, HISTORY * width, np.nan),
            baseline=np.ones((BANDS, channels), np.float32),
            reference=np.ones((BANDS, channels), np.float32),
            spread=np.zeros((BANDS, channels), np.float32),
            age=np.zeros((BANDS, channels), np.float32),
            floor=np.zeros(channels, np.float32),
            freedom=CELL / WHITE_TIME,
            cusum=np.zeros(channels, np.float32),
            cells_disturbed=np.zeros(channels, np.int32),
            silence=np.zeros(channels, np.int64),
            dead_after=np.full(channels, dead_after, np.int64),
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
        partition, length = self._partition, sum(len(x) for x, _ in frames)
        count, edges = -(-length // CELL), (partition.group_edges, partition.block_edges)

        def run(groups: np.ndarray, first: int, stop: int, space: Scratch) -> None:
            for cell, source in _sources(frames, first, stop):
                measure_groups(
                    source, position + cell * CELL, *edges, self._limits, self.state,
                    cells, first_cell + cell, powers[cell:], groups, space,
                )  # fmt: skip

        if len(self._spaces) == 1 or length * partition.channels < _MIN_THREADED:
            run(self._groups, 0, count, self._spaces[0])
            then(0, count)
        else:
            self._share_out(run, then, count)

    def _share_out(self, run: Callable[..., None], then: Callable[..., None], count: int) -> None:
        """Give each thread its groups. Helpers also take this thread's, for the last few cells."""
        (groups, *shares), (space, *spaces) = self._shares, self._spaces
        # ``then`` costs about as much for a span as the cascade does for 11 channels. Counting 8
        # lets this thread finish last, so that it need not wait.
        serial = 8 * len(self._partition.spans) * len(shares)
        kept = count - count * serial // (serial + self._partition.channels)
        early = max(kept - 2 - count // 16, 0)  # helpers start late, and ``then`` must not wait
        helpers = [
            (
                partial(run, share, 0, early, theirs),
                partial(run, share, early, count, theirs),
                partial(run, extra, kept, count, theirs),
            )
            for share, extra, theirs in zip(shares, self._extras, spaces, strict=True)
        ]
        run_staggered(
            (partial(run, groups, 0, kept, space), partial(then, 0, early)), helpers, self._threads
        )
        then(early, count)

    def recoveries(self) -> np.ndarray:
        """Return the sample at which each dead channel began to recover, or -1."""
        state = self.state
        return np.where((state.dead > 0) & (state.dead < params.RECOVERY - 1), state.since, -1)

    def interrupt(self, position: int) -> None:
        """Forget the latest samples: the next one, at ``position``, does not follow on."""
        state = self.state
        state.previous[:] = state.history[:] = np.nan
        state.since[(state.silence == 0) & (state.dead == 0)] = position

    def survey(self, x: np.ndarray, filled: np.ndarray | None) -> None:
        """Prepare for a new baseline from a warm-up."""
        state = self.state
        typical, quantum, wait = survey(x, filled)
        varying = typical > np.finfo(float).tiny
        state.gain[:] = 1 / np.where(varying, typical, quantile(typical, 0.5) or 1)
        # Rounding to integers adds noise of about quantum² / 12, however still the fibre.
        state.floor[:] = np.maximum((quantum * state.gain) ** 2 / 12, params.POWER_FLOOR)
        # A faint channel of integers changes seldom: wait for many of its changes to go missing.
        state.dead_after[:] = np.maximum(params.MISSED_CHANGES * wait, self._dead_after)
        # A channel that stood still through a warm-up, even a short one, is dead from its start.
        observed = len(x) - (0 if filled is None else filled[:, ~varying].sum(axis=0))
        state.silence[~varying] = np.where(observed >= 8, self._dead_after, 0)
        state.cusum[:] = state.cells_disturbed[:] = state.age[:] = state.baseline[:] = 0

    def learn(
        self, x: np.ndarray, filled: np.ndarray | None, cells: Cells, bands: Sequence[int]
    ) -> float:
        """Set these bands' baselines from a surveyed warm-up, and leave its stacks in ``cells``.

        Returns the share of its cells in which some channel changed.
        """
        state = self.state
        powers = self._dry_run(x, filled, cells)
        varying = np.flatnonzero(powers[:, 0].any(axis=0))
        times, shares = band_correlation_times(x, filled, varying, state.gain)
        for band in bands:
            state.freedom[band], share = CELL / times[band], shares[band]
            level, count = steady_level(powers[:, band], share * state.freedom[band])
            if len(powers) < 8:  # too few cells to tell the quiet ones from chance
                level = np.maximum(level, quantile(powers[:, band], 0.5))
            state.baseline[band] = np.maximum(level, state.floor * WHITE_POWER[band])
            # Half, since these cells are learned from again while they are judged.
            state.age[band] = count * share / 2
            state.spread[band] = share * spread(powers[:, band])
        state.reference[:] = state.baseline
        self._dry_run(x, filled, cells)
        return float(powers[:, 0].any(axis=1).mean())

    def _dry_run(self, x: np.ndarray, filled: np.ndarray | None, cells: Cells) -> np.ndarray:
        """Measure ``x`` without changing any state, and return its (cell, band, channel) powers."""
        state, powers = self.state, np.empty((-(-len(x) // CELL), *self.state.age.shape), "f4")
        saved = [array.copy() for array in state]
        self.interrupt(0)
        self.measure([(x, filled)], 0, cells, 0, lambda first, stop: None, powers)
        for array, copy in zip(state, saved, strict=True):
            array[:] = copy
        return powers
