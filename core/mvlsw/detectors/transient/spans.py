"""The state of every span, and how its baselines are first learned."""

from collections.abc import Sequence

import numpy as np

from mvlsw._robust import calm_median, correlation_time, quantile, steady_level
from mvlsw.detectors.transient.bands import BANDS, CELL, FINE, WHITE_TIME
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.coherence import COMMON, RESIDUAL, Scratch, Spans, judge_spans
from mvlsw.detectors.transient.layout import Layout


def _leaks(layout: Layout) -> np.ndarray:
    """Return, by band and span, the common power that a disturbance is expected to bring.

    The first factor is on the variance of the span's mean, which is too low because blocks are
    not independent. The second is on the whole fibre's rise in incoherent power: a long wave
    really is in phase over a short span, so coarse bands there count only on a calm fibre.
    The third is on the baseline, for the same reason.
    """
    share = np.diff(layout.spans).ravel() / layout.blocks
    kind = (share < 1).astype(int) + (share < 0.4)  # whole, half, shorter
    scatter = np.array([[3, 5, 8]] * FINE + [[4, 10, 16]] * (BANDS - FINE))
    fine, sharp, coarse = [0.01, 0.1, 1], [0, 0, 0.1], [1, 30, 100]
    unrest = np.array([fine, sharp, fine, [0.1, 1, 10], [0.3, 10, 50], coarse, coarse])
    margin = np.array([[1, 1, 1.5]] * (FINE + 1) + [[1, 2, 4]] * (BANDS - FINE - 1))
    return np.stack([scatter[:, kind], unrest[:, kind], margin[:, kind]], axis=2).astype("f4", "C")


class SpanBank:
    """Turns block stacks into the excess of common power. ``memory`` and ``longest`` are cells."""

    def __init__(self, layout: Layout, memory: int, longest: int) -> None:
        self._spans = layout.spans
        shape = (BANDS, len(layout.spans))
        # No baseline is lower than independent channels would give, nor than 0.07 deviations.
        least = np.maximum(0.7 / layout.span_channels, 0.005).astype(np.float32)
        self._limits = (least, _leaks(layout), memory, longest)
        self.state = Spans(
            level=np.ones((*shape, 3), np.float32),
            age=np.zeros(shape, np.float32),
            running=np.zeros(shape, np.float32),
            time=WHITE_TIME.copy(),
            tired=np.zeros(1, np.int64),
        )
        self._space = Scratch(
            terms=np.zeros((layout.blocks + 1, 4, CELL), np.float32),
            inner=np.zeros((2, layout.blocks), np.float32),
            unrest=np.zeros(BANDS, np.float32),
            series=np.zeros((*shape, 2, CELL), np.float32),
            means=np.zeros((*shape, 4), np.float32),
        )

    @property
    def common(self) -> np.ndarray:
        """A view of the baseline common power, by band and span."""
        return self.state.level[..., COMMON]

    def judge(self, cells: Cells, first: int, stop: int, learning: bool = True) -> None:
        if len(self._spans):
            judge_spans(
                cells, first, stop, self._spans, self._limits, self.state, self._space, learning
            )

    def learn(self, cells: Cells, samples: int, bands: Sequence[int]) -> None:
        """Set these bands' baselines from the stacks of a warm-up, which begin at cell 0."""
        if len(self._spans) == 0:
            return
        state, count = self.state, -(-samples // CELL)
        stacks = cells.stacks[:count].transpose(1, 0, 3, 2).reshape(BANDS, count * CELL, -1)
        for band in bands:
            series = stacks[band, :, :: -(-stacks.shape[2] // 16)]
            # A chi-square of one degree has its lower quartile at 0.1.
            state.level[band, 0] = max(quantile(series.ravel() ** 2, 0.25) / 0.1, 1e-6), 0, 1
            mean = np.nansum(np.clip(stacks[band], -10, 10), axis=1, keepdims=True)
            times = correlation_time(series), correlation_time(mean), WHITE_TIME[band]
            state.time[band] = max(times)
        powers, residuals = self.series(cells, count)
        piece = int(np.clip(2 ** int(np.log2(max(samples // 16, 1))), 2, 16))
        powers = powers.reshape(-1, piece, *powers.shape[1:])
        valid = np.isfinite(powers).sum(axis=1)
        powers = np.nansum(powers, axis=1) / np.maximum(valid, 1)
        for band in bands:
            freedom = valid[:, band].sum() / max(np.count_nonzero(valid[:, band]), 1)
            common, kept = steady_level(powers[:, band, :, 0], freedom / state.time[band])
            scatter, residual = calm_median(powers[:, band, :, 1]), calm_median(residuals[:, band])
            levels = np.stack([common, scatter, residual], axis=1)
            state.level[band] = np.maximum(levels, 1e-6)
            state.age[band] = kept * freedom / CELL
        state.running[:] = state.tired[:] = 0

    def rehearse(self, cells: Cells, count: int) -> None:
        """Judge the first cells without changing any state."""
        saved = [array.copy() for array in self.state]
        self.judge(cells, 0, count)
        for array, copy in zip(self.state, saved, strict=True):
            array[:] = copy

    def series(self, cells: Cells, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (sample, band, span, 2) common power and scatter, and each cell's residuals."""
        powers, residuals = [], []
        for cell in range(count):
            self.judge(cells, cell, cell + 1, learning=False)
            powers.append(self._space.series.transpose(3, 0, 1, 2).copy())
            residuals.append(self._space.means[..., RESIDUAL].copy())
        return np.concatenate(powers), np.stack(residuals)
