"""Common power of the block stacks in every span and band, against a drifting baseline.

The power of a span's mean is compared with what it would be without a stripe: the steady common
mode, plus what the blocks' present disagreement leaks into their mean. The ratio is the *excess*.
An earthquake raises the disagreement along with the mean; a stripe raises only the mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw.fibre._kernel import kernel, part
from mvlsw.fibre.bands import BANDS, CELL, FINE, WHITE_TIME
from mvlsw.fibre.cells import Cells
from mvlsw.fibre.layout import Layout
from mvlsw.fibre.steady import calm_median, correlation_time, quantile, steady_level

# For a coefficient of excess q, the log-likelihood ratio of a common power of 8 against 1 is
# SLOPE q - COST. It is negative below q = 2.4, so a smaller rise is never a stripe.
SLOPE, COST = f32((1 - 1 / 8) / 2), f32(np.log(8) / 2)

_HOT = 15.0  # nats of evidence at which the baseline stops learning
_CHUNK = 8  # samples to a step of the quick estimate
_COMMON, _SCATTER, _RESIDUAL = range(3)


class Spans(NamedTuple):
    """The state of every span in every band."""

    level: np.ndarray  # (band, span, 3): baseline common power, scatter and incoherent power
    age: np.ndarray  # (band, span): cells that the baseline rests on
    running: np.ndarray  # (band, span): running evidence for a stripe
    time: np.ndarray  # (band,): correlation time
    tired: np.ndarray  # (1,): cells spent in a stripe, less cells spent out of one


class Scratch(NamedTuple):
    terms: np.ndarray  # (block + 1, 4, CELL): each block's terms of a span's sums, then the sums
    inner: np.ndarray  # (2, block): power lost in stacking, as its inverse and its root
    unrest: np.ndarray  # (band,): that power over the fibre, in a mean that heeds loud blocks
    series: np.ndarray  # (band, span, 2, CELL): common power and scatter of each sample
    means: np.ndarray  # (band, span, 5): the three powers, loudness, valid share of the cell


@part
def _known(value: f32) -> f32:
    return value if value == value else f32(0)


@part
def _mean(values: np.ndarray) -> tuple[f32, f32]:
    total = count = f32(0)
    for t in range(len(values)):
        total += _known(values[t])
        count += f32(values[t] == values[t])
    return total / count, count


@part
def _scale_block(stack: np.ndarray, floor: f32, out: np.ndarray) -> f32:
    """Scale a stack by its own level, so that no loud block can pass for many; return its power."""
    total = count = f32(0)
    for t in range(len(stack)):
        total += _known(stack[t]) ** 2
        count += f32(stack[t] == stack[t])
    power = total / max(count, f32(1))
    weight = f32(1) / np.sqrt(power + floor)
    for t in range(len(stack)):
        value, valid = weight * _known(stack[t]), f32(stack[t] == stack[t])
        out[0, t], out[1, t], out[2, t], out[3, t] = value, value * value, weight * valid, valid
    return power


@part
def _span_series(terms: np.ndarray, first: int, stop: int, out: np.ndarray) -> None:
    """Find the square of the blocks' weighted mean, and that mean's variance by their scatter."""
    flat = terms.reshape((len(terms), 4 * CELL))
    sums, least = flat[-1], f32(max(2, (stop - first) // 2))
    for i in range(len(sums)):
        sums[i] = flat[first, i]
    for block in range(first + 1, stop):
        row = flat[block]
        for i in range(len(sums)):
            sums[i] += row[i]
    total, squares, weight, count = terms[-1, 0], terms[-1, 1], terms[-1, 2], terms[-1, 3]
    common, scatter = out[0], out[1]
    for t in range(len(common)):
        scale = f32(1) / (weight[t] * weight[t]) if count[t] >= least else f32(np.nan)
        common[t] = total[t] * total[t] * scale
        scatter[t] = abs(count[t] * squares[t] - total[t] * total[t]) / (count[t] - f32(1)) * scale


@part
def _measure(cells: Cells, cell: int, spans: np.ndarray, level: np.ndarray, space: Scratch) -> None:
    blocks = cells.stacks.shape[2]
    for band in range(BANDS):
        floor = level[band, 0, _COMMON] + f32(blocks) * level[band, 0, _SCATTER]
        loudness = cells.loudness[cell, band]
        for block in range(blocks):
            power = _scale_block(cells.stacks[cell, band, block], floor, space.terms[block])
            inner = max(loudness[block] - power, f32(0)) + f32(0.05)
            space.inner[0, block], space.inner[1, block] = f32(1) / inner, np.sqrt(inner)
        space.unrest[band] = _mean(space.inner[1])[0] ** 2
        for span in range(len(spans)):
            first, stop = spans[span, 0], spans[span, 1]
            series, means = space.series[band, span], space.means[band, span]
            _span_series(space.terms, first, stop, series)
            means[_COMMON], valid = _mean(series[0])
            means[_SCATTER] = _mean(series[1])[0]
            between = f32(stop - first) * means[_SCATTER]
            means[_RESIDUAL] = f32(1) / _mean(space.inner[0, first:stop])[0] + between
            means[3], means[4] = _mean(loudness[first:stop])[0], valid / f32(CELL)


@part
def _excess(
    series: np.ndarray, expected: f32, usual: f32, now: f32, leak: f32, out: np.ndarray
) -> None:
    common, scatter = series[0], series[1]
    lasting = max(now - f32(1.5) * usual, f32(0))
    for t in range(len(out)):
        unusual = max(scatter[t] - f32(3) * usual, lasting)
        out[t] = common[t] / (expected + leak * unusual)


@part
def _accumulate(excess: np.ndarray, temper: f32, running: f32) -> tuple[f32, f32]:
    """Advance a CUSUM over a cell; return its last value, and its highest while rising."""
    highest = f32(0)
    for first in range(0, CELL, _CHUNK):
        step = f32(0)
        for t in range(first, first + _CHUNK):
            step += _known(SLOPE * excess[t] - COST)
        running = min(max(running + temper * step, f32(0)), f32(1.5 * _HOT))
        highest = max(highest, running) if step > 0 else highest
    return running, highest


@part
def _spiked(excess: np.ndarray) -> bool:
    count = f32(0)
    for t in range(len(excess)):
        count += f32(excess[t] > f32(20))
    return count > 0


@part
def _judge(state: Spans, limits: tuple, span: int, space: Scratch, cells: Cells, cell: int) -> f32:
    least, leak, swell, highest = limits[0], limits[1], f32(np.inf), f32(0)
    for band in range(FINE):
        ratio = space.means[band, span, _RESIDUAL] / state.level[band, span, _RESIDUAL]
        swell = ratio if ratio < swell else swell
    swell = max(swell / f32(1.25), f32(1)) if swell < np.inf else f32(1)
    cells.swell[cell, span] = swell
    for band in range(BANDS):
        level, means = state.level[band, span], space.means[band, span]
        temper, out = f32(1) / state.time[band], cells.excess[cell, band, span]
        # Allow for two deviations of the baseline's own error, by Wilson and Hilferty.
        error = np.sqrt(f32(2 / CELL) / (temper * state.age[band, span]))
        root = max(f32(1) - f32(2 / 3) * error, f32(0))
        expected = max(level[_COMMON], least[span]) * swell * leak[band, span, 2] / root**3
        whole = space.means[band, 0, _RESIDUAL]
        whole = space.unrest[band] if span > 0 and space.unrest[band] > whole else whole
        unrest = whole - f32(2) * state.level[band, 0, _RESIDUAL]
        expected += leak[band, span, 1] * unrest if unrest > 0 else f32(0)
        usual, now = level[_SCATTER] * swell, means[_SCATTER]
        _excess(space.series[band, span], expected, usual, now, leak[band, span, 0], out)
        state.running[band, span], hint = _accumulate(out, temper, state.running[band, span])
        highest = max(highest, hint)
        hint = max(hint, f32(_HOT)) if band <= FINE and _spiked(out) else hint
        cells.hint[cell, band, span], cells.temper[cell, band, span] = hint, temper
        cells.common[cell, band, span, 0] = _known(means[_COMMON] - means[_SCATTER])
        cells.common[cell, band, span, 1] = _known(means[3])
        cells.common[cell, band, span, 2] = level[_COMMON] - level[_SCATTER]
    return highest


@part
def _learn(state: Spans, means: np.ndarray, memory: int) -> None:
    for band in range(BANDS):
        reach = f32(4) * np.sqrt(f32(2 / CELL) * state.time[band])
        for span in range(means.shape[1]):
            level, now, age = state.level[band, span], means[band, span], state.age[band, span]
            if now[4] == 0:
                continue
            # While the blocks disagree unusually, a disturbance is passing: barely learn.
            calm = age < 8 or now[_SCATTER] < (f32(1) + reach) * level[_SCATTER]
            share = now[4] if calm else now[4] / f32(16)
            state.age[band, span] = min(age + share, f32(memory))
            rate = share / max(state.age[band, span], f32(1))
            for i in range(3):
                moved = level[i] + rate * min(now[i] - level[i], reach * level[i])
                level[i] = max(moved if age > 0 else now[i], f32(1e-6))


@kernel
def judge_spans(
    cells: Cells,
    first_cell: int,
    stop_cell: int,
    spans: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray, int, int],
    state: Spans,
    space: Scratch,
    learning: bool,
) -> None:
    """Fill in the spans' part of these cells. The last cell's series stay in ``space``.

    ``limits`` is (least common power, leak, memory of the baseline, longest event).
    """
    for cell in range(first_cell, stop_cell):
        _measure(cells, cell, spans, state.level, space)
        if not learning:
            continue
        highest = f32(0)
        for span in range(len(spans)):
            highest = max(highest, _judge(state, limits, span, space, cells, cell))
        state.tired[0] = state.tired[0] + 1 if highest > _HOT else max(state.tired[0] - 1, 0)
        if state.tired[0] > limits[3]:
            state.tired[0] = 0
            for band in range(BANDS):
                for span in range(len(spans)):
                    state.age[band, span] = state.running[band, span] = 0
        elif highest <= _HOT:
            _learn(state, space.means, limits[2])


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
    return np.stack([scatter[:, kind], unrest[:, kind], margin[:, kind]], axis=2).astype(f32, "C")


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
            means=np.zeros((*shape, 5), np.float32),
        )

    @property
    def common(self) -> np.ndarray:
        """A view of the baseline common power, by band and span."""
        return self.state.level[..., _COMMON]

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
        powers, residuals = self._series(cells, count)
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

    def _series(self, cells: Cells, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (sample, band, span, 2) common power and scatter, and each cell's residuals."""
        powers, residuals = [], []
        for cell in range(count):
            self.judge(cells, cell, cell + 1, learning=False)
            powers.append(self._space.series.transpose(3, 0, 1, 2).copy())
            residuals.append(self._space.means[..., _RESIDUAL].copy())
        return np.concatenate(powers), np.stack(residuals)
