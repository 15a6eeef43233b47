"""Stacking the coefficients of a block's channels into one series, and decimating them.

A block is channels ``a`` to ``b`` of a group, and need not begin or end with a strip.
"""

import numpy as np

from mvlsw._kernels import inlined, part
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
    sqrt,
    store,
    store_first,
    store_totals,
    total,
    where,
)
from mvlsw.detectors.arrivals.parameters import UNIT
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.channels.cascade import STRIP
from mvlsw.detectors.transient.channels.scratch import Scratch


@inlined
def _inside(strip: int, a: int, b: int) -> Vector:
    return (lanes() >= a - strip * LANES) & (lanes() < b - strip * LANES)


@inlined
def _strips(a: int, b: int) -> range:
    return range(a // LANES, (b + LANES - 1) // LANES)


@part
def block_total(values: Pointer, a: int, b: int) -> float:
    sums = full(0)
    for strip in _strips(a, b):
        sums += where(_inside(strip, a, b), load(values, strip * LANES), 0)
    return total(sums)


@part
def weighted_sums(
    d: Pointer, factors: Pointer, a: int, b: int, kept: Pointer, out: Pointer
) -> None:
    """Sum each row over the block's channels. A NaN anywhere in its strips spoils the row."""
    for strip in _strips(a, b):
        store(kept, strip * LANES, where(_inside(strip, a, b), load(factors, strip * LANES), 0))
    for quarter in range(CELL // 4):
        p = q = r = s = full(0)
        for strip in _strips(a, b):
            factor, at = load(kept, strip * LANES), strip * STRIP + 4 * quarter * LANES
            p += factor * load(d, at)
            q += factor * load(d, at + LANES)
            r += factor * load(d, at + 2 * LANES)
            s += factor * load(d, at + 3 * LANES)
        store_totals(out, 4 * quarter, p, q, r, s)


@part
def _stack_with_gaps(d: Pointer, a: int, b: int, space: Scratch, out: Pointer) -> None:
    """Divide each sample by the weight that is present there. With none it is NaN."""
    first, stop = a // LANES * CELL, (b + LANES - 1) // LANES * CELL
    for row in range(first, stop):
        value = load(d, row * LANES)
        store(space.masked, row * LANES, where(value == value, value, 0))
    weighted_sums(space.masked, space.factor, a, b, space.spare, out)
    for row in range(first, stop):
        value = load(d, row * LANES)
        store(space.masked, row * LANES, where(value == value, 1, 0))
    weighted_sums(space.masked, space.weight, a, b, space.spare, space.present)
    store(out, 0, load(out, 0) / load(space.present, 0))
    store(out, LANES, load(out, LANES) / load(space.present, LANES))


@part
def _score_incoherent(
    d: Pointer, stack: Pointer, band: int, a: int, b: int, space: Scratch
) -> None:
    """Keep the scores of those channels whose power the block's stack does not explain."""
    early, late = load(stack, 0), load(stack, LANES)
    early, late = where(early == early, early, 0), where(late == late, late, 0)
    scale = 1 / np.sqrt(total(early * early + late * late) + 1e-30)
    store(space.present, 0, early * scale)
    store(space.present, LANES, late * scale)
    for strip in _strips(a, b):
        i, cross = strip * LANES, full(0)
        for t in range(CELL):
            value = load(d, strip * STRIP + t * LANES)
            cross += where(value == value, value, 0) * space.present[t]
        at, own = band * space.width + i, load(space.incoherent, i)
        energy = load(space.power, at) * load(space.valid, at)
        unexplained = (cross * cross < params.COHERENT_SHARE * energy) & _inside(strip, a, b)
        store(space.incoherent, i, where(unexplained, maximum(own, load(space.score, i)), own))


@inlined
def finish_stack(d: Pointer, band: int, a: int, b: int, space: Scratch, out: Pointer) -> float:
    """Turn a block's weighted sums into means, and return its channels' typical power."""
    weights = used = most = full(0)
    valid, raised = pointer(space.valid, band * space.width), False
    for strip in _strips(a, b):
        inside, i = _inside(strip, a, b), strip * LANES
        weight = where(inside, load(space.weight, i), 0)
        weights, used = weights + weight, where(weight > 0, used + 1, used)
        most = where(inside, maximum(most, load(valid, i)), most)
        raised |= anywhere(inside & (load(space.score, i) > 2 * params.PENALTY))
    weight_sum, early, late = total(weights), load(out, 0), load(out, LANES)
    store(out, 0, early * (np.float32(1) / weight_sum))
    store(out, LANES, late * (np.float32(1) / weight_sum))
    # The sums stand if they lack only rows that every channel lacks, which is the usual gap.
    alike = not anywhere((early != early) | (late != late)) or not anywhere(
        most > total(where(early == early, 1, 0) + where(late == late, 1, 0))
    )
    if not alike:
        _stack_with_gaps(d, a, b, space, out)
    if raised:
        _score_incoherent(d, out, band, a, b, space)
    amplitude = total(used) / weight_sum
    return amplitude * amplitude - 1


@part
def decimate(
    d: Pointer, loudest: Vector, usable: Vector, stride: int, out: Pointer, row: int, count: int
) -> None:
    """Keep every ``stride``-th coefficient of a strip, scaled by power, in rows ``row`` apart."""
    factor = where(usable, UNIT / sqrt(loudest), 0)
    for step in range(CELL // stride):
        value = load(d, ((step + 1) * stride - 1) * LANES) * factor
        store_first(out, step * row, where(value == value, value, 0), count)
