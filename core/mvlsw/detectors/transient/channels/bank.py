"""The state of every channel, and the threads that take its groups through the cascade."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from mvlsw._kernels import aligned, read_only
from mvlsw._robust import quantile, spread, steady_level
from mvlsw._simd import LANES
from mvlsw._state import State
from mvlsw._threads import FEWEST_SAMPLES, run_together
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_POWER, WHITE_TIME
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.channels.baselines import ChannelLimits, Channels
from mvlsw.detectors.transient.channels.cascade import HISTORY
from mvlsw.detectors.transient.channels.measure import Results, measure_groups
from mvlsw.detectors.transient.channels.reading import DTYPES, Source
from mvlsw.detectors.transient.channels.scratch import Scratch, make_scratch
from mvlsw.detectors.transient.channels.survey import band_correlation_times, survey
from mvlsw.detectors.transient.partition import Partition
from mvlsw.zones import even_edges

Frame = tuple[np.ndarray, np.ndarray | None]  # samples, and the mask of those that were filled


def _as_bytes(array: np.ndarray) -> np.ndarray:
    return read_only(array).reshape(-1).view(np.uint8)


def _source(x: np.ndarray, filled: np.ndarray | None) -> Source:
    raw = _as_bytes(x)
    mask = raw if filled is None else _as_bytes(filled)
    return Source(raw, DTYPES.index(x.dtype), x.itemsize, mask, filled is not None, *x.shape)


class ChannelBank:
    """Measures cells of samples against a baseline for each channel and band.

    ``dead_after`` is in samples, and ``memory`` and ``longest`` (event) are in cells.
    """

    def __init__(
        self, partition: Partition, dead_after: int, memory: int, longest: int, threads: int
    ) -> None:
        self._partition, self._dead_after, self._threads = partition, dead_after, threads
        self._limits = ChannelLimits(memory, longest, params.REFERENCE_RISE ** (1 / longest))
        groups, strips = len(partition.group_edges) - 1, -(-partition.group_width // LANES)
        self._shares = [
            (first, stop, make_scratch(strips * LANES))
            for first, stop in pairwise(even_edges(groups, min(threads, groups)).tolist())
        ]
        channels, bands = (partition.channels,), (BANDS, partition.channels)
        self.state = Channels(
            gain=aligned(channels, 1, np.float64),
            previous=aligned(channels, np.nan, np.float64),
            history=aligned((groups, strips, HISTORY, LANES), np.nan),
            baseline=aligned(bands, 1),
            reference=aligned(bands, 1),
            spread=aligned(bands),
            age=aligned(bands),
            floor=aligned(channels),
            freedom=CELL / WHITE_TIME,
            cusum=aligned(channels),
            cells_disturbed=aligned(channels, 0, np.int32),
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
        dry_run: bool = False,
    ) -> None:
        """Measure frames of whole cells into ``cells``. The last may be short, and is padded."""
        partition, sources = self._partition, [_source(*frame) for frame in frames]
        results = Results._make(getattr(cells, name) for name in Results._fields)

        def run(first_group: int, stop_group: int, space: Scratch) -> None:
            rows = 0
            for source in sources:
                measure_groups(
                    source, position + rows, first_group, stop_group, partition.group_edges,
                    partition.block_edges, self._limits, self.state, results, cells.channel_power,
                    cells.baseline_growth, first_cell + rows // CELL, dry_run, space,
                )  # fmt: skip
                rows += source.rows

        if len(self._shares) == 1 or sum(x.size for x, _ in frames) < FEWEST_SAMPLES:
            run(0, len(partition.group_edges) - 1, self._shares[0][2])
        else:
            run_together((partial(run, *share) for share in self._shares), self._threads)

    def stored(self) -> State:
        """The state, with the history as (group, row, channel), flat within each group."""
        arrays = {name: array.copy() for name, array in self.state._asdict().items()}
        rows = self.state.history.transpose(0, 2, 1, 3).reshape(len(arrays["history"]), HISTORY, -1)
        return arrays | {"history": rows[..., : self._partition.group_width].reshape(len(rows), -1)}

    def restore(self, stored: State) -> None:
        groups, strips = self.state.history.shape[:2]
        rows = np.zeros((groups, HISTORY, strips * LANES), np.float32)
        rows[..., : self._partition.group_width] = stored["history"].reshape(groups, HISTORY, -1)
        history = rows.reshape(groups, HISTORY, strips, LANES).transpose(0, 2, 1, 3)
        for name, array in self.state._asdict().items():
            array[:] = history if name == "history" else stored[name]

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
        return float(self._dry_run(x, filled, cells)[:, 0].any(axis=1).mean())

    def _dry_run(self, x: np.ndarray, filled: np.ndarray | None, cells: Cells) -> np.ndarray:
        """Measure ``x`` without changing any state, and return its (cell, band, channel) powers."""
        saved = [array.copy() for array in self.state]
        self.interrupt(0)
        self.measure([(x, filled)], 0, cells, 0, dry_run=True)
        for array, copy in zip(self.state, saved, strict=True):
            array[:] = copy
        return cells.power[: -(-len(x) // CELL)]
