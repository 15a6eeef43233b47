"""The state of every span, and how its baselines are first learned."""

from collections.abc import Sequence

import numpy as np

from mvlsw._kernels import aligned
from mvlsw._robust import correlation_time, quantile, steady_level, trimmed_median
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_TIME
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.stripes.coherence import (
    COMMON,
    RESIDUAL,
    TERMS,
    Spans,
    Work,
    compute_excess,
)


def _limits(partition: Partition) -> np.ndarray:
    """Return ``Work.limits``."""
    share = np.diff(partition.spans).ravel() / partition.blocks
    kind = (share < 1).astype(int) + (share < params.SHORT_SPAN)  # whole, half, shorter
    least = np.maximum(params.INDEPENDENT_SHARE / partition.span_channels, params.LEAST_COMMON)
    tables = (params.SCATTER_LEAKAGE, params.INCOHERENT_LEAKAGE, params.BASELINE_MARGIN)
    columns = np.broadcast_arrays(least, *(np.array(table)[:, kind] for table in tables))
    return np.stack(columns, axis=2).astype(np.float32, "C")


class SpanBank:
    """Turns block stacks into the excess of common power. ``memory`` and ``longest`` are cells."""

    def __init__(self, partition: Partition, memory: int, longest: int) -> None:
        self._spans = partition.spans
        shape = (BANDS, len(partition.spans))
        self.state = Spans(
            baseline=np.ones((*shape, 3), np.float32),
            age=np.zeros(shape, np.float32),
            cusum=np.zeros(shape, np.float32),
            correlation_time=WHITE_TIME.copy(),
            cells_striped=np.zeros(1, np.int64),
        )
        edges = np.unique(partition.spans)
        self._space = Work(
            spans=len(partition.spans),
            pieces=len(edges) - 1,
            memory=memory,
            longest=longest,
            edges=edges,
            ends=np.searchsorted(edges, partition.spans),
            limits=_limits(partition),
            terms=aligned((len(edges), TERMS)),
            incoherent=np.zeros(BANDS, np.float32),
            series=aligned((*shape, 2, CELL)),
            means=np.zeros((*shape, 4), np.float32),
        )

    @property
    def common(self) -> np.ndarray:
        """A view of the baseline common power, by band and span."""
        return self.state.baseline[..., COMMON]

    def measure(self, cells: Cells, first: int, stop: int, learning: bool = True) -> None:
        if len(self._spans):
            compute_excess(
                cells.stacks, cells.channel_power, cells.baseline_growth, cells.excess,
                cells.screening, cells.baseline_coherence, cells.independence,
                cells.incoherent_rise, first, stop, self.state, self._space, learning,
            )  # fmt: skip

    def learn(self, cells: Cells, samples: int, bands: Sequence[int]) -> None:
        """Set these bands' baselines from the stacks of a warm-up, which begin at cell 0."""
        if len(self._spans) == 0:
            return
        state, count = self.state, -(-samples // CELL)
        stacks = cells.stacks[:count].transpose(1, 0, 3, 2).reshape(BANDS, count * CELL, -1)
        for band in bands:
            series = stacks[band, :, :: -(-stacks.shape[2] // params.SAMPLED_BLOCKS)]
            # A chi-square of one degree has its lower quartile at 0.1.
            state.baseline[band, 0] = (
                max(quantile(series.ravel() ** 2, 0.25) / 0.1, params.LEAST_BASELINE),
                0,
                1,
            )
            clipped = np.clip(stacks[band], -params.MAX_STACK, params.MAX_STACK)
            mean = np.nansum(clipped, axis=1, keepdims=True)
            times = correlation_time(series), correlation_time(mean), WHITE_TIME[band]
            state.correlation_time[band] = max(times)
        powers, residuals = self.series(cells, count)
        # Powers are averaged over half a cell, or less if that would give under 16 averages.
        piece = int(np.clip(2 ** int(np.log2(max(samples // 16, 1))), 2, CELL // 2))
        powers = powers.reshape(-1, piece, *powers.shape[1:])
        valid = np.isfinite(powers).sum(axis=1)
        powers = np.nansum(powers, axis=1) / np.maximum(valid, 1)
        for band in bands:
            freedom = valid[:, band].sum() / max(np.count_nonzero(valid[:, band]), 1)
            common, kept = steady_level(
                powers[:, band, :, 0], freedom / state.correlation_time[band]
            )
            scatter, residual = (
                trimmed_median(powers[:, band, :, 1]),
                trimmed_median(residuals[:, band]),
            )
            levels = np.stack([common, scatter, residual], axis=1)
            state.baseline[band] = np.maximum(levels, params.LEAST_BASELINE)
            state.age[band] = kept * freedom / CELL
        state.cusum[:] = state.cells_striped[:] = 0

    def dry_run(self, cells: Cells, count: int) -> None:
        """Measure the first cells without changing any state."""
        saved = [array.copy() for array in self.state]
        self.measure(cells, 0, count)
        for array, copy in zip(self.state, saved, strict=True):
            array[:] = copy

    def series(self, cells: Cells, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (sample, band, span, 2) common power and scatter, and each cell's residuals."""
        powers, residuals = [], []
        for cell in range(count):
            self.measure(cells, cell, cell + 1, learning=False)
            powers.append(self._space.series.transpose(3, 0, 1, 2).copy())
            residuals.append(self._space.means[..., RESIDUAL].copy())
        return np.concatenate(powers), np.stack(residuals)
