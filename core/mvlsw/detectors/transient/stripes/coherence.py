"""Common power of the block stacks in every span and band, against a drifting baseline.

The power of a span's mean is compared with what it would be without a stripe: the steady common
mode, plus what the blocks' present disagreement leaks into their mean. The ratio is the *excess*.
An earthquake raises the disagreement along with the mean; a stripe raises only the mean.

Band ``b`` of span ``s`` is *series* ``b * spans + s``.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import inlined, kernel, part
from mvlsw._simd import (
    LANES,
    Pointer,
    Vector,
    anywhere,
    full,
    lanes,
    load,
    maximum,
    pointer,
    pointers,
    store,
    store_totals,
    total,
    where,
)
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, FINE

COMMON, SCATTER, RESIDUAL, VALID = range(4)
LEAST_COMMON, SCATTER_LEAKAGE, INCOHERENT_LEAKAGE, BASELINE_MARGIN = range(4)
# Blocks are summed in *pieces*, from one end of a span to the next. A piece's terms are four rows
# of CELL samples, and then a vector whose first two lanes are a sum and a count.
_VALUE, _SQUARE, _WEIGHT, _COUNT, _INNER = range(0, 5 * CELL, CELL)
TERMS = _INNER + LANES


class Spans(NamedTuple):
    """The state of every span in every band."""

    baseline: np.ndarray  # (band, span, 3): baseline common power, scatter and incoherent power
    age: np.ndarray  # (band, span): cells that the baseline rests on
    cusum: np.ndarray  # (band, span): nats of evidence for a stripe
    correlation_time: np.ndarray  # (band,): in samples
    cells_striped: np.ndarray  # (1,): cells spent in a stripe, less cells spent out of one


class Work(NamedTuple):
    """The constants of one fibre, and work space."""

    spans: int
    pieces: int
    memory: int  # cells: the time constant of a baseline
    longest: int  # cells after which a stripe becomes the baseline
    edges: np.ndarray  # (piece + 1,): blocks
    ends: np.ndarray  # (span, 2): pieces
    limits: np.ndarray  # (band, span, 4): LEAST_COMMON and the three factors of parameters.py
    terms: np.ndarray  # (piece, TERMS)
    incoherent: np.ndarray  # (band,): the fibre's incoherent power, as the square of its mean root
    series: np.ndarray  # (band, span, 2, CELL): common power and scatter of each sample
    means: np.ndarray  # (band, span, 4): the three powers, and the valid share of the cell


@inlined
def _known(values: Vector) -> tuple[Vector, Vector]:
    """Return the values with 0 for NaN, and 1 for each that is not NaN."""
    return where(values == values, values, 0), where(values == values, 1, 0)


@part
def _sum_pieces(stacks: Pointer, channel_power: np.ndarray, floor: f32, work: Work) -> f32:
    """Sum one band's stacks, each scaled by its own power so that no loud block dominates.

    Returns the fibre's incoherent power: what the channels lose in being stacked.
    """
    roots = live = f32(0)
    for piece in range(work.pieces):
        terms = pointer(work.terms, piece * TERMS)
        for i in range(0, TERMS, LANES):
            store(terms, i, full(0))
        for block in range(work.edges[piece], work.edges[piece + 1]):
            a, valid_a = _known(load(stacks, block * CELL))
            b, valid_b = _known(load(stacks, block * CELL + LANES))
            power = total(a * a + b * b) / max(total(valid_a + valid_b), f32(1))
            weight = f32(1) / np.sqrt(power + floor)
            _add_terms(terms, 0, weight * a, weight, valid_a)
            _add_terms(terms, LANES, weight * b, weight, valid_b)
            lost = channel_power[block] - power
            if lost == lost:
                inner = max(lost, f32(0)) + f32(params.LEAST_INCOHERENT)
                sums = where(lanes() == 0, f32(1) / inner, 1)
                store(terms, _INNER, load(terms, _INNER) + sums)
                roots, live = roots + np.sqrt(inner), live + f32(1)
    return roots * roots / (live * live)


@inlined
def _add_terms(terms: Pointer, t: int, values: Vector, weight: f32, valid: Vector) -> None:
    store(terms, _VALUE + t, load(terms, _VALUE + t) + values)
    store(terms, _SQUARE + t, load(terms, _SQUARE + t) + values * values)
    store(terms, _WEIGHT + t, load(terms, _WEIGHT + t) + weight * valid)
    store(terms, _COUNT + t, load(terms, _COUNT + t) + valid)


@part
def _measure_span(work: Work, span: int, series: int) -> None:
    """Find the square of the blocks' weighted mean, and that mean's variance by their scatter."""
    first, stop = work.ends[2 * span], work.ends[2 * span + 1]
    blocks, means = work.edges[stop] - work.edges[first], pointer(work.means, 4 * series)
    commons = scatters = valid = full(0)
    for t in range(0, CELL, LANES):
        sums = squares = weight = count = full(0)
        for piece in range(first, stop):
            terms = pointer(work.terms, piece * TERMS + t)
            sums, squares = sums + load(terms, _VALUE), squares + load(terms, _SQUARE)
            weight, count = weight + load(terms, _WEIGHT), count + load(terms, _COUNT)
        enough = count >= max(2, blocks >> 1)
        scale = where(enough, 1 / (weight * weight * (count - 1)), np.nan)
        common = sums * sums * scale * (count - 1)
        scatter = abs(count * squares - sums * sums) * scale
        store(work.series, 2 * series * CELL + t, common)
        store(work.series, (2 * series + 1) * CELL + t, scatter)
        commons, scatters = commons + where(enough, common, 0), scatters + where(enough, scatter, 0)
        valid += where(enough, 1, 0)
    store_totals(means, 0, commons, scatters, valid, valid)
    inverses, live, share = f32(0), f32(0), f32(1) / means[VALID]
    for piece in range(first, stop):
        terms = pointer(work.terms, piece * TERMS + _INNER)
        inverses, live = inverses + terms[0], live + terms[1]
    means[COMMON], means[SCATTER] = means[COMMON] * share, means[SCATTER] * share
    means[RESIDUAL] = live / inverses + f32(blocks) * means[SCATTER]
    means[VALID] *= f32(1 / CELL)


@part
def _incoherent_rise(state: Spans, work: Work, span: int) -> f32:
    """The factor by which a span's incoherent power has risen in every fine band."""
    least = f32(np.inf)
    for series in range(span, FINE * work.spans, work.spans):
        ratio = work.means[4 * series + RESIDUAL] / state.baseline[3 * series + RESIDUAL]
        least = ratio if ratio < least else least
    return max(least * f32(1 / params.INCOHERENT_MARGIN), f32(1)) if least < np.inf else f32(1)


@part
def _expected(state: Spans, work: Work, band: int, span: int, rise: f32) -> f32:
    """The common power that a span would have now without a stripe, before its scatter counts."""
    whole, series = band * work.spans, band * work.spans + span
    limits = pointer(work.limits, 4 * series)
    # Allow for two deviations of the baseline's own error, by Wilson and Hilferty.
    error = np.sqrt(f32(2 / CELL) * state.correlation_time[band] / state.age[series])
    root = max(f32(1) - f32(2 / 3) * error, f32(0))
    common = max(state.baseline[3 * series + COMMON], limits[LEAST_COMMON])
    expected = common * rise * limits[BASELINE_MARGIN] / (root * root * root)
    now = work.means[4 * whole + RESIDUAL]
    now = work.incoherent[band] if span > 0 and work.incoherent[band] > now else now
    surplus = now - f32(params.INCOHERENT_SURPLUS) * state.baseline[3 * whole + RESIDUAL]
    return expected + limits[INCOHERENT_LEAKAGE] * surplus if surplus > 0 else expected


@part
def _score(
    state: Spans, work: Work, series: int, expected: f32, rise: f32, independence: f32, out: Pointer
) -> tuple[f32, bool]:
    """Write a series' excess, and advance its CUSUM in four steps.

    Returns the CUSUM's highest value while rising, and whether one coefficient stands out.
    """
    usual, leakage = (
        state.baseline[3 * series + SCATTER] * rise,
        work.limits[4 * series + SCATTER_LEAKAGE],
    )
    lasting = max(work.means[4 * series + SCATTER] - f32(params.LASTING_SCATTER) * usual, f32(0))
    powers = pointer(work.series, 2 * series * CELL)
    for t in range(0, CELL, LANES):
        unusual = maximum(load(powers, CELL + t) - f32(params.BRIEF_SCATTER) * usual, lasting)
        store(out, t, load(powers, t) / (expected + leakage * unusual))
    a, b, low = load(out, 0), load(out, LANES), lanes() < LANES // 2
    spiked = anywhere((a > params.SPIKE_EXCESS) | (b > params.SPIKE_EXCESS))
    a, b = _known(params.SLOPE * a - params.COST)[0], _known(params.SLOPE * b - params.COST)[0]
    store_totals(
        work.terms, 0, where(low, a, 0), where(low, 0, a), where(low, b, 0), where(low, 0, b)
    )
    cusum, highest = state.cusum[series], f32(0)
    for i in range(4):
        cusum = min(max(cusum + independence * work.terms[i], f32(0)), f32(params.MAX_SPAN_CUSUM))
        highest = max(highest, cusum if work.terms[i] > 0 else f32(0))
    state.cusum[series] = cusum
    return highest, spiked


@part
def _learn(state: Spans, work: Work, band: int, span: int) -> None:
    series = band * work.spans + span
    baseline, now = pointer(state.baseline, 3 * series), pointer(work.means, 4 * series)
    age, fine = state.age[series], state.baseline[3 * span + RESIDUAL]
    # A fibre that has gone quiet keeps its baseline, as its channels do.
    quiet = work.means[4 * span + RESIDUAL] < f32(params.QUIET_SHARE) * fine
    if now[VALID] == 0 or (quiet and age > 0):
        return
    reach = f32(params.CLIP_DEVIATIONS) * np.sqrt(f32(2 / CELL) * state.correlation_time[band])
    # While the blocks disagree unusually, a disturbance is passing: barely learn.
    calm = age < params.YOUNG_CELLS or now[SCATTER] < (f32(1) + reach) * baseline[SCATTER]
    share = now[VALID] if calm else now[VALID] * f32(params.DISTURBED_LEARNING)
    state.age[series] = min(age + share, f32(work.memory))
    rate = share / max(state.age[series], f32(1))
    for i in range(3):
        moved = baseline[i] + rate * min(now[i] - baseline[i], reach * baseline[i])
        baseline[i] = max(moved if age > 0 else now[i], f32(params.LEAST_BASELINE))


@part
def _freeze(state: Spans, work: Work, band: int, span: int, growths: np.ndarray) -> None:
    """Keep a baseline fixed in absolute terms while the channels learn a weak stripe."""
    first, stop = work.edges[work.ends[2 * span]], work.edges[work.ends[2 * span + 1]]
    growth = f32(0)
    for block in range(first, stop):
        growth += growths[block]
    for i in range(3):
        state.baseline[3 * (band * work.spans + span) + i] /= f32(1) + growth / f32(stop - first)


@kernel
def compute_excess(
    stacks: np.ndarray,
    channel_power: np.ndarray,
    baseline_growth: np.ndarray,
    excess: np.ndarray,
    screening: np.ndarray,
    baseline_coherence: np.ndarray,
    independence: np.ndarray,
    incoherent_rise: np.ndarray,
    first_cell: int,
    stop_cell: int,
    spans: Spans,
    space: Work,
    learning: bool,
) -> None:
    """Fill in the spans' arrays of ``Cells``. The last cell's series stay in ``space``."""
    state, work, count, blocks = pointers(spans), pointers(space), space.spans, stacks.shape[2]
    for cell in range(first_cell, stop_cell):
        for band in range(BANDS):
            whole = pointer(state.baseline, 3 * band * count)
            work.incoherent[band] = _sum_pieces(
                pointer(stacks, (cell * BANDS + band) * blocks * CELL), channel_power[cell, band],
                whole[COMMON] + f32(blocks) * whole[SCATTER], work,
            )  # fmt: skip
            for span in range(count):
                _measure_span(work, span, band * count + span)
        if not learning:
            continue
        striped = False
        for span in range(count):
            rise = incoherent_rise[cell, span] = _incoherent_rise(state, work, span)
            for band in range(BANDS):
                series, worth = band * count + span, f32(1) / state.correlation_time[band]
                expected = _expected(state, work, band, span, rise)
                out = pointer(excess, (cell * BANDS * count + series) * CELL)
                nats, spiked = _score(state, work, series, expected, rise, worth, out)
                striped |= nats > params.SPAN_FREEZE
                least = f32(params.SPAN_FREEZE) if spiked and band <= FINE else f32(0)
                screening[cell, band, span], independence[cell, band, span] = (
                    max(nats, least),
                    worth,
                )
                baseline = pointer(state.baseline, 3 * series)
                baseline_coherence[cell, band, span] = baseline[COMMON] - baseline[SCATTER]
        lasted = max(state.cells_striped[0] + (1 if striped else -1), 0)
        state.cells_striped[0] = 0 if lasted > work.longest else lasted
        for band in range(BANDS):
            for span in range(count):
                if lasted > work.longest:
                    state.age[band * count + span] = state.cusum[band * count + span] = 0
                elif striped:
                    _freeze(state, work, band, span, baseline_growth[cell, band])
                else:
                    _learn(state, work, band, span)
