"""One step of each of the cascade's filters, over the ``width`` columns of a tile's memory."""

import numpy as np

from mvlsw._kernels import inlined, part
from mvlsw._simd import LANES, Pointer, Vector, load, load_wide, minimum, narrow, store, where
from mvlsw.products.cascade import layout as at
from mvlsw.products.cascade import parameters as p

_LATER_0, _LATER_1 = p.LATER_BRANCH
_EARLIER_0, _EARLIER_1 = p.EARLIER_BRANCH
_NOT_DENORMAL = 1e-30  # filters that decay to denormal numbers are slow


@inlined
def _all_pass(x: Vector, coefficient: float, memory: Pointer, index: int) -> Vector:
    out = coefficient * x + load(memory, index)
    store(memory, index, x - coefficient * out)
    return out


@inlined
def add_squares(squares: Pointer, c: int, x: Vector) -> None:
    store(squares, c, load(squares, c) + x * x)


@inlined
def split(node: Pointer, low: Pointer, squares: Pointer, width: int) -> None:
    """Pass a pair of samples through the half-band filter, and square its high output."""
    for c in range(0, width, LANES):
        earlier, later = load(node, at.EARLIER + c), load(node, at.LATER + c)
        earlier = _all_pass(earlier, _EARLIER_0, node, at.EARLIER_0 + c)
        later = _all_pass(later, _LATER_0, node, at.LATER_0 + c)
        earlier = _all_pass(earlier, _EARLIER_1, node, at.EARLIER_1 + c)
        later = _all_pass(later, _LATER_1, node, at.LATER_1 + c)
        high = 0.5 * (later - earlier)
        add_squares(squares, c, high)
        store(low, c, later - high)


@part
def band_pass(
    tap: np.void,
    sample: Pointer,
    drift_gain: float,
    sections: Pointer,
    biquads: Pointer,
    wide: Pointer,
    squares: Pointer,
    width: int,
) -> None:
    """Second-order sections in transposed direct form II. Narrow bands need float64."""
    first_section, stop_section = tap["first_section"], tap["stop_section"]
    for c in range(0, width, LANES):
        x = load_wide(sample, c) + drift_gain * load_wide(wide, at.DRIFT + c)
        for s in range(first_section, stop_section):
            k, first = 6 * s, 2 * at.STRIDE * s + c
            second = first + at.STRIDE
            y = sections[k] * x + load_wide(biquads, first)
            ahead = load_wide(biquads, second) + sections[k + 1] * x - sections[k + 4] * y
            store(biquads, first, ahead)
            store(biquads, second, _NOT_DENORMAL**2 + sections[k + 2] * x - sections[k + 5] * y)
            x = y
        add_squares(squares, c, narrow(x + tap["offset_gain"] * load_wide(wide, c)))


@inlined
def predicted(rows: Pointer, c: int) -> Vector:
    """The slope is near 0 for white noise, and near 1 for a random walk."""
    mean = load(rows, at.MEAN + c)
    return mean + load(rows, at.SLOPE + c) * (load(rows, at.RECENT + c) - mean)


@part
def fit_predictor(rows: Pointer, sample: Pointer, counters: np.void, width: int) -> None:
    """Regress the mean of each block of samples on the value just before it."""
    for c in range(0, width, LANES):
        x = load(sample, c)
        store(rows, at.RECENT + c, 0.5 * (load(rows, at.RECENT + c) + x))
        store(rows, at.BLOCK_SUM + c, load(rows, at.BLOCK_SUM + c) + x)
    counters["in_block"] += 1
    if counters["in_block"] < p.PREDICTOR_BLOCK:
        return
    blocks = counters["blocks"] + (counters["blocks"] < p.PREDICTOR_MEMORY)
    counters["in_block"], counters["blocks"] = 0, blocks
    weight = 1 / (blocks + p.PREDICTOR_PRIOR)
    shrinkage = blocks * weight * (1 + p.PREDICTOR_PRIOR / p.PREDICTOR_MEMORY)
    for c in range(0, width, LANES):
        regressor, mean = load(rows, at.REGRESSOR + c), load(rows, at.MEAN + c)
        covariance, variance = load(rows, at.COVARIANCE + c), load(rows, at.VARIANCE + c)
        block_sum = load(rows, at.BLOCK_SUM + c)
        deviation = block_sum * (1 / p.PREDICTOR_BLOCK) - mean
        covariance += weight * (deviation * regressor - covariance)
        variance += weight * (regressor * regressor - variance)
        mean += weight * deviation
        slope = shrinkage * minimum(covariance / variance, 1)
        store(rows, at.SLOPE + c, where(covariance > 0, slope, 0))
        store(rows, at.COVARIANCE + c, covariance)
        store(rows, at.VARIANCE + c, variance)
        store(rows, at.MEAN + c, mean)
        store(rows, at.REGRESSOR + c, load(rows, at.RECENT + c) - mean)
        store(rows, at.BLOCK_SUM + c, 0 * block_sum)


@part
def innovate(
    rows: Pointer,
    sample: Pointer,
    out: Pointer,
    squares: Pointer,
    counters: np.void,
    trend_noise: float,
    trusted: bool,
    width: int,
) -> None:
    """Integrate a sample, and give the first difference of a Kalman filter's scaled innovation.

    The filter takes the integral for white noise about a straight line, which may jump wherever
    the input is not trusted. Differenced white noise thus comes out with its own spectrum, whereas
    cutting a piece out of it would leave an impulse that swamps the slow bands.
    """
    trend_variance = counters["trend_variance"]
    level_gain, trend_gain, scale = 1.0, 0.0, 0.0
    if trusted:
        cross = counters["covariance"] + trend_variance
        total = counters["level_variance"] + counters["covariance"] + cross + 1
        level_gain, trend_gain, scale = 1 - 1 / total, cross / total, total**-0.5
        counters["trend_variance"] = trend_variance - trend_gain * cross + trend_noise
    counters["level_variance"], counters["covariance"] = level_gain, trend_gain
    for c in range(0, width, LANES):
        trend = load(rows, at.TREND + c)
        error = load(rows, at.RESIDUAL + c) + (load(sample, c) - trend)
        error = where(abs(error) > _NOT_DENORMAL, error, 0)
        innovation = scale * error
        store(out, c, innovation - load(rows, at.INNOVATION + c) + _NOT_DENORMAL)
        store(rows, at.RESIDUAL + c, (1 - level_gain) * error)
        store(rows, at.TREND + c, trend + trend_gain * error)
        store(rows, at.INNOVATION + c, innovation)
        add_squares(squares, c, innovation)
