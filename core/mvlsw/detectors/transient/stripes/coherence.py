"""Common power of the block stacks in every span and band, against a drifting baseline.

The power of a span's mean is compared with what it would be without a stripe: the steady common
mode, plus what the blocks' present disagreement leaks into their mean. The ratio is the *excess*.
An earthquake raises the disagreement along with the mean; a stripe raises only the mean.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import fill, kernel, known, part
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, FINE
from mvlsw.detectors.transient.cells import Cells

_CHUNK = 8  # samples to a step of the quick estimate
COMMON, SCATTER, RESIDUAL, VALID = range(4)


class Spans(NamedTuple):
    """The state of every span in every band."""

    baseline: np.ndarray  # (band, span, 3): baseline common power, scatter and incoherent power
    age: np.ndarray  # (band, span): cells that the baseline rests on
    cusum: np.ndarray  # (band, span): nats of evidence for a stripe
    correlation_time: np.ndarray  # (band,): in samples
    cells_striped: np.ndarray  # (1,): cells spent in a stripe, less cells spent out of one


class SpanLimits(NamedTuple):
    """The constants of one fibre. The three factors are by band and span: see parameters.py."""

    least_common: np.ndarray  # (span,)
    scatter_leakage: np.ndarray
    incoherent_leakage: np.ndarray
    baseline_margin: np.ndarray
    memory: int  # cells: the time constant of a baseline
    longest: int  # cells after which a stripe becomes the baseline


class Scratch(NamedTuple):
    terms: np.ndarray  # (block + 1, 4, CELL): each block's terms of a span's sums, then the sums
    inner: np.ndarray  # (2, block): power lost in stacking, as its inverse and its root
    incoherent: np.ndarray  # (band,): that power over the fibre, as the square of its mean root
    series: np.ndarray  # (band, span, 2, CELL): common power and scatter of each sample
    means: np.ndarray  # (band, span, 4): the three powers, and the valid share of the cell


@part
def _mean(values: np.ndarray) -> tuple[f32, f32]:
    total = count = f32(0)
    for t in range(len(values)):
        total += known(values[t])
        count += f32(values[t] == values[t])
    return total / count, count


@part
def _scale_block(stack: np.ndarray, floor: f32, out: np.ndarray) -> f32:
    """Scale a stack by its own power, so that no loud block dominates. Return that power."""
    total = count = f32(0)
    for t in range(len(stack)):
        total += known(stack[t]) ** 2
        count += f32(stack[t] == stack[t])
    power = total / max(count, f32(1))
    weight = f32(1) / np.sqrt(power + floor)
    for t in range(len(stack)):
        value, valid = weight * known(stack[t]), f32(stack[t] == stack[t])
        out[0, t], out[1, t], out[2, t], out[3, t] = value, value * value, weight * valid, valid
    return power


@part
def _span_series(terms: np.ndarray, first: int, stop: int, out: np.ndarray) -> None:
    """Find the square of the blocks' weighted mean, and that mean's variance by their scatter."""
    flat = terms.reshape((len(terms), 4 * CELL))
    sums, least = flat[-1], f32(max(2, (stop - first) // 2))
    fill(sums, f32(0))
    rest = stop - (stop - first) % 4
    for block in range(first, rest, 4):
        a, b, c, d = flat[block], flat[block + 1], flat[block + 2], flat[block + 3]
        for i in range(len(sums)):
            sums[i] += a[i] + b[i] + c[i] + d[i]
    for block in range(rest, stop):
        for i in range(len(sums)):
            sums[i] += flat[block, i]
    total, squares, weight, count = terms[-1, 0], terms[-1, 1], terms[-1, 2], terms[-1, 3]
    common, scatter = out[0], out[1]
    for t in range(len(common)):
        scale = f32(1) / (weight[t] * weight[t]) if count[t] >= least else f32(np.nan)
        common[t] = total[t] * total[t] * scale
        scatter[t] = abs(count[t] * squares[t] - total[t] * total[t]) / (count[t] - f32(1)) * scale


@part
def _measure(
    cells: Cells, cell: int, spans: np.ndarray, baseline: np.ndarray, space: Scratch
) -> None:
    blocks = cells.stacks.shape[2]
    for band in range(BANDS):
        floor = baseline[band, 0, COMMON] + f32(blocks) * baseline[band, 0, SCATTER]
        channel_power = cells.channel_power[cell, band]
        for block in range(blocks):
            power = _scale_block(cells.stacks[cell, band, block], floor, space.terms[block])
            inner = max(channel_power[block] - power, f32(0)) + f32(0.05)
            space.inner[0, block], space.inner[1, block] = f32(1) / inner, np.sqrt(inner)
        space.incoherent[band] = _mean(space.inner[1])[0] ** 2
        for span in range(len(spans)):
            first, stop = spans[span, 0], spans[span, 1]
            series, means = space.series[band, span], space.means[band, span]
            _span_series(space.terms, first, stop, series)
            means[COMMON], valid = _mean(series[0])
            means[SCATTER] = _mean(series[1])[0]
            between = f32(stop - first) * means[SCATTER]
            means[RESIDUAL] = f32(1) / _mean(space.inner[0, first:stop])[0] + between
            means[VALID] = valid / f32(CELL)


@part
def _excess(
    series: np.ndarray, expected: f32, usual: f32, now: f32, leakage: f32, out: np.ndarray
) -> None:
    common, scatter = series[0], series[1]
    lasting = max(now - f32(1.5) * usual, f32(0))
    for t in range(len(out)):
        unusual = max(scatter[t] - f32(3) * usual, lasting)
        out[t] = common[t] / (expected + leakage * unusual)


@part
def _accumulate(excess: np.ndarray, independence: f32, cusum: f32) -> tuple[f32, f32]:
    """Advance a CUSUM over a cell; return its last value, and its highest while rising."""
    highest = f32(0)
    for first in range(0, CELL, _CHUNK):
        step = f32(0)
        for t in range(first, first + _CHUNK):
            step += known(params.SLOPE * excess[t] - params.COST)
        cusum = min(max(cusum + independence * step, f32(0)), f32(1.5 * params.SPAN_FREEZE))
        highest = max(highest, cusum) if step > 0 else highest
    return cusum, highest


@part
def _spiked(excess: np.ndarray) -> bool:
    count = f32(0)
    for t in range(len(excess)):
        count += f32(excess[t] > f32(params.SPIKE_EXCESS))
    return bool(count > 0)


@part
def _span_excess(
    state: Spans, limits: SpanLimits, span: int, space: Scratch, cells: Cells, cell: int
) -> f32:
    """Write one span's excess in every band, and return its highest CUSUM."""
    incoherent_rise, highest = f32(np.inf), f32(0)
    for band in range(FINE):
        ratio = space.means[band, span, RESIDUAL] / state.baseline[band, span, RESIDUAL]
        incoherent_rise = ratio if ratio < incoherent_rise else incoherent_rise
    incoherent_rise = (
        max(incoherent_rise / f32(params.INCOHERENT_MARGIN), f32(1))
        if incoherent_rise < np.inf
        else f32(1)
    )
    cells.incoherent_rise[cell, span] = incoherent_rise
    for band in range(BANDS):
        baseline, means = state.baseline[band, span], space.means[band, span]
        independence, out = f32(1) / state.correlation_time[band], cells.excess[cell, band, span]
        # Allow for two deviations of the baseline's own error, by Wilson and Hilferty.
        error = np.sqrt(f32(2 / CELL) / (independence * state.age[band, span]))
        root = max(f32(1) - f32(2 / 3) * error, f32(0))
        common = max(baseline[COMMON], limits.least_common[span])
        expected = common * incoherent_rise * limits.baseline_margin[band, span] / root**3
        whole = space.means[band, 0, RESIDUAL]
        whole = space.incoherent[band] if span > 0 and space.incoherent[band] > whole else whole
        surplus = whole - f32(2) * state.baseline[band, 0, RESIDUAL]
        expected += limits.incoherent_leakage[band, span] * surplus if surplus > 0 else f32(0)
        usual, now = baseline[SCATTER] * incoherent_rise, means[SCATTER]
        _excess(
            space.series[band, span], expected, usual, now, limits.scatter_leakage[band, span], out
        )
        state.cusum[band, span], screening = _accumulate(out, independence, state.cusum[band, span])
        highest = max(highest, screening)
        screening = (
            max(screening, f32(params.SPAN_FREEZE)) if band <= FINE and _spiked(out) else screening
        )
        cells.screening[cell, band, span], cells.independence[cell, band, span] = (
            screening,
            independence,
        )
        cells.baseline_coherence[cell, band, span] = baseline[COMMON] - baseline[SCATTER]
    return highest


@part
def _learn(state: Spans, means: np.ndarray, memory: int) -> None:
    for band in range(BANDS):
        reach = f32(params.CLIP_DEVIATIONS) * np.sqrt(f32(2 / CELL) * state.correlation_time[band])
        for span in range(means.shape[1]):
            baseline, now, age = (
                state.baseline[band, span],
                means[band, span],
                state.age[band, span],
            )
            # A fibre that has gone quiet keeps its baseline, as its channels do.
            quiet = means[0, span, RESIDUAL] < state.baseline[0, span, RESIDUAL] / f32(4)
            if now[VALID] == 0 or (quiet and age > 0):
                continue
            # While the blocks disagree unusually, a disturbance is passing: barely learn.
            calm = age < 8 or now[SCATTER] < (f32(1) + reach) * baseline[SCATTER]
            share = now[VALID] if calm else now[VALID] / f32(16)
            state.age[band, span] = min(age + share, f32(memory))
            rate = share / max(state.age[band, span], f32(1))
            for i in range(3):
                moved = baseline[i] + rate * min(now[i] - baseline[i], reach * baseline[i])
                baseline[i] = max(moved if age > 0 else now[i], f32(1e-6))


@part
def _freeze(state: Spans, spans: np.ndarray, growths: np.ndarray) -> None:
    """Keep the baselines fixed in absolute terms while the channels learn a weak stripe."""
    for band in range(BANDS):
        for span in range(len(spans)):
            growth = f32(0)
            for block in range(spans[span, 0], spans[span, 1]):
                growth += growths[band, block]
            for i in range(3):
                state.baseline[band, span, i] /= f32(1) + growth / f32(
                    spans[span, 1] - spans[span, 0]
                )


@kernel
def compute_excess(
    cells: Cells,
    first_cell: int,
    stop_cell: int,
    spans: np.ndarray,
    limits: SpanLimits,
    state: Spans,
    space: Scratch,
    learning: bool,
) -> None:
    """Fill in the spans' part of these cells. The last cell's series stay in ``space``."""
    for cell in range(first_cell, stop_cell):
        _measure(cells, cell, spans, state.baseline, space)
        if not learning:
            continue
        highest = f32(0)
        for span in range(len(spans)):
            highest = max(highest, _span_excess(state, limits, span, space, cells, cell))
        state.cells_striped[0] = (
            state.cells_striped[0] + 1
            if highest > params.SPAN_FREEZE
            else max(state.cells_striped[0] - 1, 0)
        )
        if state.cells_striped[0] > limits.longest:
            state.cells_striped[0] = 0
            for band in range(BANDS):
                for span in range(len(spans)):
                    state.age[band, span] = state.cusum[band, span] = 0
        elif highest <= params.SPAN_FREEZE:
            _learn(state, space.means, limits.memory)
        else:
            _freeze(state, spans, cells.baseline_growth[cell])
