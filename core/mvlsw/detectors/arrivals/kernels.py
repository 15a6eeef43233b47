"""Slant stacks of short segments of fibre, chained into wavefronts by dynamic programming.

A wavefront is a line in time and channel that is straight within each segment. Its evidence is the
sum of its segments' log-likelihood ratios, restarted wherever it would be negative: a CUSUM along
the fibre. The best front that ends at each segment, moveout and step is found from the best that
end at the segment before, as in the Viterbi algorithm.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import aligned, inlined, kernel, part
from mvlsw._simd import (
    LANES,
    Pointer,
    Vector,
    full,
    highest,
    load,
    maximum,
    minimum,
    pointer,
    pointers,
    store,
    total,
    where,
)
from mvlsw.detectors.arrivals import parameters as params
from mvlsw.detectors.arrivals.parameters import CHUNK, GROUP, GROUPS, MAX_MOVEOUT

MOVEOUTS = MAX_MOVEOUT + 1
STEPS = MAX_MOVEOUT + CHUNK  # a chunk, after the steps before it that its slants reach
ONE_SEGMENT = 1 << 13  # a front's length is its segments times this, plus its moveout in steps
EVIDENCE, STEP, LENGTH, AMPLITUDE = range(4)  # of a pick


def _offsets() -> np.ndarray:
    """Return (direction, moveout, group): where a slant reads each of a segment's traces."""
    moveout, group = np.ogrid[:MOVEOUTS, :GROUPS]
    delay = (moveout * (2 * (GROUPS - group) - 1) + GROUPS) // (2 * GROUPS)
    return np.stack([group, GROUPS - 1 - group]) * STEPS + MAX_MOVEOUT - delay


_OFFSETS = _offsets().ravel()


class Search(NamedTuple):
    """Direction 0 travels towards higher channels. A *place* is a direction and a segment."""

    segments: int
    sums: np.ndarray  # (group, STEPS): the input, as int16
    traces: np.ndarray  # (group, STEPS): the same, less the common mode
    variance: np.ndarray  # (place, moveout): of the stack, in noise
    evidence: np.ndarray  # (place, moveout, STEPS): nats for the best front that ends here
    length: np.ndarray  # (place, moveout, STEPS): of that front
    peak: np.ndarray  # (place,): the most evidence that the fronts which end here had on their way
    picks: np.ndarray  # (place, 4): the best front that ends in the chunk; 0 evidence means none


def make_search(segments: int) -> Search:
    places = 2 * segments
    return Search(
        segments=segments,
        sums=np.zeros((segments * GROUPS, STEPS), np.int16),
        traces=aligned((segments * GROUPS, STEPS)),
        variance=np.zeros((places, MOVEOUTS), f32),
        evidence=aligned((places, MOVEOUTS, STEPS)),
        length=aligned((places, MOVEOUTS, STEPS)),
        peak=np.zeros(places, f32),
        picks=np.zeros((places, 4), f32),
    )


@kernel
def sum_groups(rows: np.ndarray, first_row: int, count: int, at: int, out: np.ndarray) -> None:
    """Sum ``count`` rows of each cell of (cell, row, channel) into (group, step), from ``at``."""
    cells, per_cell, channels = rows.shape
    for cell in range(cells):
        for i in range(count):
            row = pointer(rows, (cell * per_cell + first_row + i) * channels)
            sums = pointer(out, at + cell * count + i)
            for g in range(len(out)):
                c = GROUP * g
                sums[g * out.shape[1]] = row[c] + row[c + 1] + row[c + 2] + row[c + 3]


@part
def _remove_common_mode(sums: Pointer, groups: int, out: Pointer) -> f32:
    """Subtract the mean of the groups around each, and move the last steps to the front.

    Returns the share of steps that are present. Those that are missing or striped are zero.
    """
    width, present = min(2 * params.COMMON_GROUPS + 1, groups), full(0)
    for t in range(0, STEPS, LANES):
        around = size = full(0)
        for g in range(width):
            around += load(sums, g * STEPS + t)
        for g in range(groups):
            if 0 < g - params.COMMON_GROUPS <= groups - width:
                at = (g - params.COMMON_GROUPS - 1) * STEPS + t
                around += load(sums, at + width * STEPS) - load(sums, at)
            own = load(sums, g * STEPS + t)
            store(out, g * STEPS + t, own - around * (1 / width))
            size += abs(own)
        present += where(size > 0, 1 / STEPS, 0)
    for at in range(0, groups * STEPS, STEPS):
        store(sums, at, load(sums, at + CHUNK))
    return total(present)


@inlined
def _stack(traces: Pointer, slant: int) -> Vector:
    """Sum a segment's groups along a slant, for the fronts that leave it in the next 16 steps."""
    stack = full(0)
    for i in range(GROUPS):
        stack += load(traces, _OFFSETS[slant * GROUPS + i])
    return stack


@part
def _extend(
    search: Search, direction: int, segment: int, is_first: bool, caution: f32, keep: f32, rate: f32
) -> f32:
    """Extend the fronts through one segment, and return their highest evidence.

    Each variance becomes ``keep`` times itself, plus ``rate`` times the chunk's mean square.
    """
    place = direction * search.segments + segment
    variance, traces = pointer(search.variance, place * MOVEOUTS), segment * GROUPS * STEPS
    upstream, typical, most = (2 * direction - 1) * MOVEOUTS * STEPS, f32(0), full(0)
    for moveout in range(MOVEOUTS):
        typical += variance[moveout] * f32(1 / MOVEOUTS)
    typical = max(typical, f32(params.UNIT * params.UNIT))
    for moveout in range(MOVEOUTS):
        row, squares = (place * MOVEOUTS + moveout) * STEPS, full(0)
        evidence, length = pointer(search.evidence, row), pointer(search.length, row)
        store(evidence, 0, load(evidence, CHUNK))  # the end of the last chunk
        store(length, 0, load(length, CHUNK))
        used = max(variance[moveout], typical) * caution
        scale = f32(1) / np.sqrt(used)
        for t in range(0, CHUNK, LANES):
            z = _stack(pointer(search.traces, traces + t), direction * MOVEOUTS + moveout) * scale
            squares += minimum(z * z, params.CAP * params.CAP)
            nats = size = full(0)
            if not is_first:  # go on from the best front at this moveout or the next, if any
                at = upstream + MAX_MOVEOUT + t - moveout
                lower, higher = at - STEPS * (moveout > 0), at + STEPS * (moveout < MAX_MOVEOUT)
                nats, size = _better(nats, size, load(evidence, at), load(length, at))
                nats, size = _better(
                    nats, size, load(evidence, lower) - params.BEND, load(length, lower)
                )
                nats, size = _better(
                    nats, size, load(evidence, higher) - params.BEND, load(length, higher)
                )
            capped = minimum(z, params.CAP + (z - params.CAP) * params.ABOVE_CAP)
            nats += params.AMPLITUDE * (capped - params.AMPLITUDE / 2)
            store(evidence, MAX_MOVEOUT + t, nats)
            store(length, MAX_MOVEOUT + t, size + (ONE_SEGMENT + moveout))
            most = maximum(most, nats)
        power = total(squares) * used * f32(1 / CHUNK)
        variance[moveout] = keep * variance[moveout] + rate * power
    return highest(most)


@inlined
def _better(nats: Vector, size: Vector, other: Vector, other_size: Vector) -> tuple[Vector, Vector]:
    return maximum(nats, other), where(other > nats, other_size, size)


@part
def _pick(search: Search, direction: int, segment: int, nats: f32) -> None:
    """Describe the front that ends in this segment with so much evidence."""
    place, at = direction * search.segments + segment, MAX_MOVEOUT
    evidence = pointer(search.evidence, place * MOVEOUTS * STEPS)
    while evidence[at] != nats or at % STEPS < MAX_MOVEOUT:
        at += 1
    slant, step, amplitude = direction * MOVEOUTS + at // STEPS, at % STEPS - MAX_MOVEOUT, f32(0)
    for i in range(GROUPS):
        amplitude += search.traces[segment * GROUPS * STEPS + step + _OFFSETS[slant * GROUPS + i]]
    pick = pointer(search.picks, 4 * place)
    pick[EVIDENCE], pick[STEP], pick[AMPLITUDE] = nats, step, amplitude
    pick[LENGTH] = search.length[place * MOVEOUTS * STEPS + at]


@kernel
def search_chunk(
    arrays: Search, caution: float, age: float, threshold: float
) -> tuple[float, bool]:
    """Extend the fronts through one chunk. Returns its valid share, and whether it has picks.

    Variances are multiplied by ``caution``, and are averaged with the chunk's as ``age`` chunks.
    """
    search, segments, picked = pointers(arrays), arrays.segments, False
    share = _remove_common_mode(search.sums, segments * GROUPS, search.traces)
    keep, rate = (f32(age / (age + share)), f32(1 / (age + share))) if share else (f32(1), f32(0))
    for direction in range(2):
        upstream = f32(0)
        for i in range(segments):
            segment = segments - 1 - i if direction else i
            place = direction * segments + segment
            nats = _extend(search, direction, segment, i == 0, f32(caution), keep, rate)
            earlier, search.picks[4 * place + EVIDENCE] = search.peak[place], 0
            search.peak[place] = max(nats, upstream) if nats > threshold else f32(0)
            # Past the end of a wave its front keeps evidence for a while, but gains none.
            if nats > threshold and nats >= upstream:
                _pick(search, direction, segment, nats)
                picked = True
            upstream = max(search.peak[place], earlier)
    return share, picked
