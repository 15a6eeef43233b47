"""Slant stacks of short segments of fibre, chained into wavefronts by dynamic programming.

A wavefront is a line in time and channel that is straight within each segment. Its evidence is the
sum of its segments' log-likelihood ratios, restarted wherever it would be negative: a CUSUM along
the fibre. The best front that ends at each segment, moveout and step is found from the best that
end at the segment before, as in the Viterbi algorithm.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import inlined, kernel
from mvlsw.detectors.arrivals import parameters as params
from mvlsw.detectors.arrivals.parameters import CHUNK, GROUP, GROUPS, MAX_MOVEOUT
from mvlsw.detectors.arrivals.simd import (
    LANES,
    add,
    full,
    load,
    multiply,
    store,
    total,
    where_greater,
)

MOVEOUTS = MAX_MOVEOUT + 1
STEPS = MAX_MOVEOUT + CHUNK  # a chunk, after the steps before it that its slants reach
ONE_SEGMENT = 1 << 13  # a front's length is its segments times this, plus its moveout in steps


class Fronts(NamedTuple):
    """Arrays by (direction, segment, ...). Direction 0 travels towards higher channels."""

    variance: np.ndarray  # (..., moveout): of the stack, in noise
    evidence: np.ndarray  # (..., moveout, STEPS): nats for the best front that ends here
    length: np.ndarray  # (..., moveout, STEPS): of that front
    peak: np.ndarray  # the most evidence that the fronts which end here had on their way


class Picks(NamedTuple):
    """By (direction, segment): the best front that ends in a chunk. 0 evidence means none."""

    evidence: np.ndarray
    step: np.ndarray
    length: np.ndarray
    amplitude: np.ndarray  # the sum of its last segment's channels
    stack: np.ndarray  # (LANES,): work space


@kernel
def sum_groups(rows: np.ndarray, first_row: int, count: int, at: int, out: np.ndarray) -> None:
    """Copy ``count`` rows of each cell of (cell, row, channel) to (step, group), from ``at``."""
    for cell in range(len(rows)):
        for i in range(count):
            row, sums = rows[cell, first_row + i], out[at + cell * count + i]
            for g in range(len(sums)):
                c = GROUP * g
                sums[g] = np.int16(row[c] + row[c + 1] + row[c + 2] + row[c + 3])


@kernel
def remove_common_mode(sums: np.ndarray, out: np.ndarray, running: np.ndarray) -> bool:
    """Transpose (step, group) ``sums`` into ``out``, less the mean of the groups around each.

    Returns whether the chunk is whole. Steps that are missing or striped are zero.
    """
    groups, whole = len(out), True
    for t in range(STEPS):
        some = False
        for g in range(groups):
            out[g, t] = sums[t, g]
            some |= sums[t, g] != 0
        whole &= some or t < MAX_MOVEOUT
    width = min(2 * params.COMMON_GROUPS + 1, groups)
    for t in range(0, STEPS, LANES):
        store(running, t, full(0))
        for at in range(t, groups * STEPS, STEPS):
            store(running, at + STEPS, add(load(running, at), load(out, at)))
        for g in range(groups):
            at = min(max(g - params.COMMON_GROUPS, 0), groups - width) * STEPS + t
            around = add(load(running, at + width * STEPS), multiply(load(running, at), full(-1)))
            own = load(out, g * STEPS + t)
            store(out, g * STEPS + t, add(own, multiply(around, full(-1 / width))))
    return whole


@inlined
def _stack(traces: np.ndarray, direction: int, segment: int, moveout: int, t: int) -> Any:
    """Sum a segment's groups along a slant, for the fronts that leave it from step ``t`` on."""
    stack = full(0)
    for i in range(GROUPS):
        group = segment * GROUPS + (GROUPS - 1 - i if direction else i)
        delay = (moveout * (2 * (GROUPS - i) - 1) + GROUPS) // (2 * GROUPS)
        stack = add(stack, load(traces, group * STEPS + MAX_MOVEOUT + t - delay))
    return stack


@kernel
def stack_powers(traces: np.ndarray, out: np.ndarray) -> None:
    """Write the mean square of each (direction, segment, moveout) stack of one chunk."""
    for d in range(2):
        for segment in range(out.shape[1]):
            for moveout in range(MOVEOUTS):
                squares = full(0)
                for t in range(0, CHUNK, LANES):
                    stack = _stack(traces, d, segment, moveout, t)
                    squares = add(squares, multiply(stack, stack))
                out[d, segment, moveout] = total(squares) / f32(CHUNK)


@inlined
def _lesser(a: Any, b: Any) -> Any:
    return where_greater(a, b, b, a)


@inlined
def _log_likelihood_ratio(z: Any) -> Any:
    """For a stack of ``z`` deviations, which counts for little above CAP."""
    above = add(multiply(z, full(params.ABOVE_CAP)), full(params.CAP * (1 - params.ABOVE_CAP)))
    return add(
        multiply(_lesser(z, above), full(params.AMPLITUDE)), full(-(params.AMPLITUDE**2) / 2)
    )


@inlined
def _best_entry(evidence: np.ndarray, length: np.ndarray, at: int, moveout: int) -> tuple[Any, Any]:
    """The best fronts that end at a flat index, at this moveout or the next, or else none."""
    best = best_length = full(0)
    for change in (0, -1, 1):
        if 0 <= moveout + change <= MAX_MOVEOUT:
            nats = add(load(evidence, at + change * STEPS), full(-params.BEND * abs(change)))
            best_length = where_greater(nats, best, load(length, at + change * STEPS), best_length)
            best = where_greater(nats, best, nats, best)
    return best, best_length


@inlined
def _extend(
    traces: np.ndarray, fronts: Fronts, d: int, segment: int, caution: f32, rate: f32
) -> Any:
    """Extend the fronts through one segment. Returns their highest evidence, by lane."""
    evidence, length, variance = fronts.evidence, fronts.length, fronts.variance[d, segment]
    segments, upstream = evidence.shape[1], 2 * d - 1
    typical, highest = f32(0), full(0)
    for moveout in range(MOVEOUTS):
        typical += variance[moveout] / f32(MOVEOUTS)
    for moveout in range(MOVEOUTS):
        row, squares = ((d * segments + segment) * MOVEOUTS + moveout) * STEPS, full(0)
        for t in range(0, MAX_MOVEOUT, LANES):  # the end of the last chunk
            store(evidence, row + t, load(evidence, row + CHUNK + t))
            store(length, row + t, load(length, row + CHUNK + t))
        used = max(variance[moveout], typical, f32(params.UNIT**2)) * caution
        for t in range(0, CHUNK, LANES):
            z = multiply(_stack(traces, d, segment, moveout, t), full(f32(1) / np.sqrt(used)))
            squares = add(squares, _lesser(multiply(z, z), full(params.CAP**2)))
            at, nats, size = row + MAX_MOVEOUT + t, full(0), full(0)
            if 0 <= segment + upstream < segments:
                entry = at + upstream * MOVEOUTS * STEPS - moveout
                nats, size = _best_entry(evidence, length, entry, moveout)
            nats = add(nats, _log_likelihood_ratio(z))
            store(evidence, at, nats)
            store(length, at, add(size, full(ONE_SEGMENT + moveout)))
            highest = where_greater(nats, highest, nats, highest)
        variance[moveout] += rate * (total(squares) * used / f32(CHUNK) - variance[moveout])
    return highest


@inlined
def _pick(traces: np.ndarray, fronts: Fronts, d: int, segment: int, picks: Picks) -> None:
    best, step, moveout = f32(0), 0, 0
    for m in range(MOVEOUTS):
        for t in range(CHUNK):
            if fronts.evidence[d, segment, m, MAX_MOVEOUT + t] > best:
                best, step, moveout = fronts.evidence[d, segment, m, MAX_MOVEOUT + t], t, m
    picks.evidence[d, segment], picks.step[d, segment] = best, step
    picks.length[d, segment] = fronts.length[d, segment, moveout, MAX_MOVEOUT + step]
    store(picks.stack, 0, _stack(traces, d, segment, moveout, step - step % LANES))
    picks.amplitude[d, segment] = picks.stack[step % LANES]


@kernel
def search_chunk(
    traces: np.ndarray, fronts: Fronts, caution: float, rate: float, threshold: float, picks: Picks
) -> int:
    """Extend the fronts through one chunk of (group, STEPS) traces. Returns the number of picks.

    Variances are multiplied by ``caution``, and move towards this chunk's by the share ``rate``.
    """
    segments, count = fronts.variance.shape[1], 0
    for d in range(2):
        upstream = f32(0)
        for i in range(segments):
            segment = segments - 1 - i if d else i
            highest = _extend(traces, fronts, d, segment, f32(caution), f32(rate))
            picks.evidence[d, segment] = 0
            if total(where_greater(highest, full(threshold), full(1), full(0))):
                _pick(traces, fronts, d, segment, picks)
            # Past the end of a wave its front keeps evidence for a while, but gains none.
            found, earlier = picks.evidence[d, segment], fronts.peak[d, segment]
            fronts.peak[d, segment] = max(found, upstream) if found else f32(0)
            if found < upstream:
                picks.evidence[d, segment] = 0
            count += picks.evidence[d, segment] > 0
            upstream = max(fronts.peak[d, segment], earlier)
    return count
