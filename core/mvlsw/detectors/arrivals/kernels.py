"""Slant stacks of short segments of fibre, chained into wavefronts by dynamic programming.

A wavefront is a line in time and channel that is straight within each segment. Its evidence is the
sum of its segments' log-likelihood ratios, restarted wherever it would be negative: a CUSUM along
the fibre. The best front that ends at each segment, moveout and step is found from the best that
end at the segment before, as in the Viterbi algorithm.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import kernel, part
from mvlsw.detectors.arrivals import parameters as params
from mvlsw.detectors.arrivals.parameters import CHUNK, GROUP, GROUPS, MAX_MOVEOUT

MOVEOUTS = MAX_MOVEOUT + 1
STEPS = MAX_MOVEOUT + CHUNK  # a chunk, after the steps before it that its slants reach
ONE_SEGMENT = 1 << 16  # a front's length is its segments times this, plus its moveout in steps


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
    moveout: np.ndarray  # in its last segment
    stack: np.ndarray  # the sum of that segment's channels along it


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
def remove_common_mode(sums: np.ndarray, running: np.ndarray, out: np.ndarray) -> None:
    """Transpose (step, group) ``sums`` into ``out``, less the mean of the groups around each."""
    groups = len(out)
    for g in range(groups):
        for t in range(STEPS):
            out[g, t] = sums[t, g]
    for t in range(STEPS):
        running[0, t] = 0
    for g in range(groups):
        before, after, own = running[g], running[g + 1], out[g]
        for t in range(STEPS):
            after[t] = before[t] + own[t]
    width = min(2 * params.COMMON_GROUPS + 1, groups)
    for g in range(groups):
        first = min(max(g - params.COMMON_GROUPS, 0), groups - width)
        before, after, own = running[first], running[first + width], out[g]
        for t in range(STEPS):
            own[t] -= (after[t] - before[t]) * f32(1 / width)


@part
def _at(direction: int, segment: int, moveout: int, i: int) -> int:
    """The flat index of the ``i``-th group that a front meets, delayed to the segment's end."""
    group = segment * GROUPS + (GROUPS - 1 - i if direction else i)
    delay = (moveout * (2 * (GROUPS - i) - 1) + GROUPS) // (2 * GROUPS)
    return group * STEPS + MAX_MOVEOUT - delay


@part
def _stack(traces: np.ndarray, d: int, segment: int, moveout: int, out: np.ndarray) -> None:
    x = traces.reshape(traces.size)
    a, b = x[_at(d, segment, moveout, 0) :], x[_at(d, segment, moveout, 1) :]
    c, e = x[_at(d, segment, moveout, 2) :], x[_at(d, segment, moveout, 3) :]
    f, g = x[_at(d, segment, moveout, 4) :], x[_at(d, segment, moveout, 5) :]
    h, i = x[_at(d, segment, moveout, 6) :], x[_at(d, segment, moveout, 7) :]
    for t in range(len(out)):
        out[t] = a[t] + b[t] + c[t] + e[t] + f[t] + g[t] + h[t] + i[t]


@kernel
def stack_powers(traces: np.ndarray, stack: np.ndarray, out: np.ndarray) -> None:
    """Write the mean square of each (direction, segment, moveout) stack of one chunk."""
    for d in range(2):
        for segment in range(out.shape[1]):
            for moveout in range(MOVEOUTS):
                _stack(traces, d, segment, moveout, stack)
                total = f32(0)
                for t in range(len(stack)):
                    total += stack[t] * stack[t]
                out[d, segment, moveout] = total / f32(CHUNK)


@part
def _score(stack: np.ndarray, scale: f32) -> f32:
    """Turn a stack into log-likelihood ratios. Returns its mean square, clipped, in variances."""
    total = f32(0)
    for t in range(len(stack)):
        z = stack[t] * scale
        total += min(z * z, f32(params.CAP**2))
        z = min(z, f32(params.CAP) + f32(params.ABOVE_CAP) * (z - f32(params.CAP)))
        stack[t] = f32(params.AMPLITUDE) * z - f32(params.AMPLITUDE**2 / 2)
    return total / f32(CHUNK)


@part
def _extend(
    fronts: Fronts, d: int, segment: int, before: int, moveout: int, scores: np.ndarray
) -> None:
    """Add a segment's scores to the best fronts that enter it from segment ``before``."""
    evidence = fronts.evidence[d, segment, moveout, MAX_MOVEOUT:]
    length = fronts.length[d, segment, moveout, MAX_MOVEOUT:]
    added = np.int32(ONE_SEGMENT + moveout)
    if not 0 <= before < fronts.evidence.shape[1]:
        for t in range(len(scores)):
            evidence[t], length[t] = scores[t], added
        return
    entry, less, more = MAX_MOVEOUT - moveout, max(moveout - 1, 0), min(moveout + 1, MAX_MOVEOUT)
    nats, lengths = fronts.evidence[d, before], fronts.length[d, before]
    same, flatter, steeper = nats[moveout, entry:], nats[less, entry:], nats[more, entry:]
    of_same, of_flatter = lengths[moveout, entry:], lengths[less, entry:]
    of_steeper = lengths[more, entry:]
    for t in range(len(scores)):
        a, b, c = same[t], flatter[t] - f32(params.BEND), steeper[t] - f32(params.BEND)
        i, j, k = of_same[t], of_flatter[t], of_steeper[t]
        i, a = (j if b > a else i), (b if b > a else a)
        i, a = (k if c > a else i), (c if c > a else a)
        evidence[t] = scores[t] + (a if a > 0 else f32(0))
        length[t] = added + (i if a > 0 else np.int32(0))


@part
def _pick(fronts: Fronts, d: int, segment: int, threshold: f32, picks: Picks) -> None:
    evidence, over = fronts.evidence[d, segment], np.int32(0)
    for moveout in range(MOVEOUTS):
        row = evidence[moveout, MAX_MOVEOUT:]
        for t in range(len(row)):
            over |= np.int32(row[t] >= threshold)
    picks.evidence[d, segment] = 0
    for moveout in range(MOVEOUTS if over else 0):
        for t in range(CHUNK):
            value = evidence[moveout, MAX_MOVEOUT + t]
            if value >= threshold and value > picks.evidence[d, segment]:
                picks.evidence[d, segment], picks.step[d, segment] = value, t
                picks.moveout[d, segment] = moveout
                picks.length[d, segment] = fronts.length[d, segment, moveout, MAX_MOVEOUT + t]


@part
def _keep_tail(rows: np.ndarray) -> None:
    for moveout in range(MOVEOUTS):
        head, tail = rows[moveout, :MAX_MOVEOUT], rows[moveout, CHUNK:]
        for t in range(len(head)):
            head[t] = tail[t]


@kernel
def search_chunk(
    traces: np.ndarray,
    fronts: Fronts,
    caution: f32,
    rate: f32,
    threshold: f32,
    stack: np.ndarray,
    picks: Picks,
) -> int:
    """Extend the fronts through one chunk of (group, STEPS) traces. Returns the number of picks.

    Variances are multiplied by ``caution``, and move towards this chunk's by the share ``rate``.
    """
    segments, count = fronts.variance.shape[1], 0
    for d in range(2):
        upstream = f32(0)
        for i in range(segments):
            segment = segments - 1 - i if d else i
            variance, typical = fronts.variance[d, segment], f32(0)
            for moveout in range(MOVEOUTS):
                typical += variance[moveout] / f32(MOVEOUTS)
            _keep_tail(fronts.evidence[d, segment])
            _keep_tail(fronts.length[d, segment])
            for moveout in range(MOVEOUTS):
                _stack(traces, d, segment, moveout, stack)
                used = max(variance[moveout], typical, f32(params.UNIT**2)) * caution
                power = _score(stack, f32(1) / np.sqrt(used)) * used
                variance[moveout] += rate * (power - variance[moveout])
                _extend(fronts, d, segment, segment + 2 * d - 1, moveout, stack)
            _pick(fronts, d, segment, threshold, picks)
            # Past the end of a wave its front keeps evidence for a while, but gains none.
            found, earlier = picks.evidence[d, segment], fronts.peak[d, segment]
            fronts.peak[d, segment] = max(found, upstream) if found else f32(0)
            if found < upstream:
                picks.evidence[d, segment] = 0
            elif found:
                _stack(traces, d, segment, picks.moveout[d, segment], stack)
                picks.stack[d, segment] = stack[picks.step[d, segment]]
                count += 1
            upstream = max(fronts.peak[d, segment], earlier)
    return count
