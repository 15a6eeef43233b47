"""The loops of the cascade. Each runs over channels, one sample at a time, in float64.

Level 0 is the input. A half-band filter splits each level into its upper octave and the next
level, both at half its rate.
"""

import numpy as np

from mvlsw._kernels import kernel, part
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.arrays import CLEAN, TOUCHED, Filters, Plan, Predictor, Scratch, Sums

_NOT_DENORMAL = 1e-100  # added to each sample: filters that decay to denormal numbers are slow
_LATER_0, _LATER_1 = p.LATER_BRANCH
_EARLIER_0, _EARLIER_1 = p.EARLIER_BRANCH


@part
def _predict(predictor: Predictor, c: int) -> float:
    return predictor.mean[c] + predictor.slope[c] * (predictor.recent[c] - predictor.mean[c])


@part
def _fit_predictor(sample: np.ndarray, predictor: Predictor) -> None:
    mean, recent, slope, regressor, block_sum, covariance, variance, counts = predictor
    for c in range(len(sample)):
        recent[c] = 0.5 * (recent[c] + sample[c])
        block_sum[c] += sample[c]
    counts[0] += 1
    if counts[0] < p.PREDICTOR_BLOCK:
        return
    counts[0], counts[1] = 0, min(counts[1] + 1, p.PREDICTOR_MEMORY)
    weight = 1 / (counts[1] + p.PREDICTOR_PRIOR)
    shrinkage = min(counts[1] * weight * (1 + p.PREDICTOR_PRIOR / p.PREDICTOR_MEMORY), 1.0)
    for c in range(len(sample)):
        deviation = block_sum[c] * (1 / p.PREDICTOR_BLOCK) - mean[c]
        covariance[c] += weight * (deviation * regressor[c] - covariance[c])
        variance[c] += weight * (regressor[c] * regressor[c] - variance[c])
        mean[c] += weight * deviation
    for c in range(len(sample)):
        fitted = covariance[c] / (variance[c] + _NOT_DENORMAL)
        slope[c] = shrinkage * min(max(fitted, 0.0), 1.0)
    for c in range(len(sample)):
        regressor[c], block_sum[c] = recent[c] - mean[c], 0.0


@part
def _count_output(band: int, excluded: float, plan: Plan, filters: Filters, sums: Sums) -> int:
    """Count one output of a band, and return whether it is CLEAN or TOUCHED."""
    share = filters.response_excluded[band]
    share += plan.response_rate[band] * (excluded - share)
    filters.response_excluded[band] = share if share > 1e-12 else 0.0
    kind = CLEAN if share < p.CLEAN_SHARE else TOUCHED
    sums.outputs[band, kind] += 1
    sums.excluded[band] += share
    return kind


@part
def _biquad(section: np.ndarray, memory: np.ndarray, y: np.ndarray) -> None:
    """One step of a second-order section, in transposed direct form II."""
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
    first, second = memory[0], memory[1]
    for c in range(len(y)):
        x = y[c] + _NOT_DENORMAL
        out = b0 * x + first[c]
        first[c] = b1 * x - a1 * out + second[c]
        second[c] = b2 * x - a2 * out
        y[c] = out


@part
def _filter_earlier(sample: np.ndarray, memory: np.ndarray, earlier: np.ndarray) -> None:
    first, second = memory[0], memory[1]
    for c in range(len(sample)):
        x = sample[c]
        middle = _EARLIER_0 * x + first[c]
        out = _EARLIER_1 * middle + second[c]
        first[c], second[c], earlier[c] = x - _EARLIER_0 * middle, middle - _EARLIER_1 * out, out


@part
def _split(sample: np.ndarray, memory: np.ndarray, earlier: np.ndarray, high: np.ndarray) -> None:
    """Replace the later sample of a pair by the low output. Add the high output's square."""
    first, second = memory[2], memory[3]
    for c in range(len(sample)):
        x, other = sample[c], earlier[c]
        middle = _LATER_0 * x + first[c]
        out = _LATER_1 * middle + second[c]
        first[c], second[c] = x - _LATER_0 * middle, middle - _LATER_1 * out
        sample[c] = 0.5 * (out + other)
        high[c] += 0.25 * (out - other) * (out - other)


@part
def _descend(
    level: int,
    index: int,
    excluded: float,
    plan: Plan,
    filters: Filters,
    predictor: Predictor,
    sums: Sums,
    scratch: Scratch,
) -> None:
    """Pass sample ``index`` of ``level`` down, as far as it completes a pair at each level."""
    sample, output = scratch.sample, scratch.output
    while True:
        for band in range(len(plan.band_level)):
            if plan.band_level[band] == level:
                for c in range(len(sample)):
                    output[c] = sample[c]
                for s in range(plan.section_edges[band], plan.section_edges[band + 1]):
                    _biquad(plan.sections[s], filters.biquads[s], output)
                squares = sums.squares[band, _count_output(band, excluded, plan, filters, sums)]
                gain, offset = plan.offset_gain[band], filters.offset
                for c in range(len(sample)):
                    value = output[c] + gain * offset[c]
                    squares[c] += value * value
        if level == p.PREDICTOR_LEVEL and excluded < 1:
            _fit_predictor(sample, predictor)
        if level == plan.low_level:
            for c in range(len(sample)):
                filters.low[c] = sample[c] + filters.offset[c]
        if level == len(plan.octave_band):
            return
        if not index & 1:
            _filter_earlier(sample, filters.all_pass[level], filters.earlier[level])
            filters.earlier_excluded[level] = excluded
            return
        excluded = 0.5 * (excluded + filters.earlier_excluded[level])
        band, high = plan.octave_band[level], output  # an octave that is no band is thrown away
        if band >= 0:
            high = sums.squares[band, _count_output(band, excluded, plan, filters, sums)]
        _split(sample, filters.all_pass[level], filters.earlier[level], high)
        level, index = level + 1, index >> 1


@part
def _add_common_mode(weights: np.ndarray, edges: np.ndarray, scratch: Scratch) -> None:
    """Fill the last columns with the sum and the difference of each pair of distant blocks.

    What the two blocks share is in their sum alone. All else is equally in both.
    """
    sample, blocks = scratch.sample, scratch.blocks
    for b in range(len(blocks)):
        total = 0.0
        for c in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
            total += weights[c] * sample[c]
        blocks[b] = total
    pairs = len(blocks) - 2
    for b in range(pairs):
        sample[len(weights) + b] = 0.5 * (blocks[b] + blocks[b + 2])
        sample[len(weights) + pairs + b] = 0.5 * (blocks[b] - blocks[b + 2])


@kernel
def predict_rows(
    count: int,
    rows: int,
    plan: Plan,
    filters: Filters,
    predictor: Predictor,
    sums: Sums,
    scratch: Scratch,
    since: int,
) -> None:
    """Run on predicted samples from sample ``count``. They have been predicted from ``since``.

    The prediction is constant, so levels that have come to rest are passed over.
    """
    stop = count + rows
    while count < stop:
        level, room = 0, min(stop - count, (count - since) // p.RING_DOWN)
        while level < plan.low_level and not count >> level & 1 and 2 << level <= room:
            level += 1
        for c in range(len(scratch.sample)):
            scratch.sample[c] = _predict(predictor, c) + _NOT_DENORMAL
        _descend(level, count >> level, 1.0, plan, filters, predictor, sums, scratch)
        count += 1 << level


@kernel
def filter_rows(
    x: np.ndarray,
    filled: np.ndarray,
    count: int,
    weights: np.ndarray,
    plan: Plan,
    filters: Filters,
    predictor: Predictor,
    sums: Sums,
    scratch: Scratch,
) -> None:
    """Run on the rows of ``x``, from sample ``count``. ``filled`` has no rows if nothing is."""
    sample, offset, channels = scratch.sample, filters.offset, x.shape[1]
    for t in range(len(x)):
        row, missing, lost = x[t], 0, 0
        for c in range(channels):
            value = row[c] - offset[c] + _NOT_DENORMAL
            sample[c] = value
            missing += not abs(value) < p.LARGEST_SAMPLE
        if len(filled):
            for c in range(channels):
                lost += filled[t, c] | (not abs(sample[c]) < p.LARGEST_SAMPLE)
        else:
            lost = missing
        if lost == channels:
            sums.rows_lost[0] += 1
        elif len(filled) and lost:
            for c in range(channels):
                sums.values_lost[c] += filled[t, c] | (not abs(sample[c]) < p.LARGEST_SAMPLE)
        elif lost:
            for c in range(channels):
                sums.values_lost[c] += not abs(sample[c]) < p.LARGEST_SAMPLE
        if missing:
            for c in range(channels):
                if not abs(sample[c]) < p.LARGEST_SAMPLE:
                    sample[c] = _predict(predictor, c) + _NOT_DENORMAL
        _add_common_mode(weights, plan.block_edges, scratch)
        excluded = 1.0 if lost == channels else 0.0
        _descend(0, count + t, excluded, plan, filters, predictor, sums, scratch)
