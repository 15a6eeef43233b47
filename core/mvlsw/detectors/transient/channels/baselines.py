"""Each channel's power against its baseline: scores, weights and drift.

These parts take ``Channels`` and ``Scratch`` with pointers in place of their arrays. ``i`` counts
channels within the group, and ``c`` along the fibre.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import inlined, part
from mvlsw._simd import (
    LANES,
    Pointer,
    Vector,
    anywhere,
    lanes,
    load,
    load_wide,
    maximum,
    minimum,
    sqrt,
    store,
    store_first,
    where,
)
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_POWER
from mvlsw.detectors.transient.cells import ABSORBED, DEAD, SHARED
from mvlsw.detectors.transient.channels.scratch import Scratch

_LOG_RISE, _LOG_FALL = np.log(params.RISE), np.log(params.FALL)


class Group(NamedTuple):
    first: int  # channel
    width: int
    channels: int  # of the whole fibre


class ChannelLimits(NamedTuple):
    memory: int  # cells: the time constant of a baseline
    longest: int  # cells after which a change becomes the baseline
    reference_growth: float  # the factor by which a reference may rise in one cell


class Channels(NamedTuple):
    """The state of every channel. Powers are in the units that ``gain`` gives."""

    gain: np.ndarray  # brings first differences near 1
    previous: np.ndarray  # the last sample, as float64
    history: np.ndarray  # (group, strip, HISTORY, lane)
    baseline: np.ndarray  # (band, channel): baseline power
    reference: np.ndarray  # (band, channel): the baseline, but slower to rise
    spread: np.ndarray  # (band, channel): variance of a cell's power over the baseline
    age: np.ndarray  # (band, channel): cells that the baseline rests on
    floor: np.ndarray  # the variance of white noise below which no baseline goes
    freedom: np.ndarray  # (band,): most degrees of freedom in a cell
    cusum: np.ndarray  # nats of evidence that the channel is disturbed
    cells_disturbed: np.ndarray  # cells with a frozen baseline, less cells without
    silence: np.ndarray  # samples observed since the last change
    dead_after: np.ndarray  # the silence at which the channel is dead
    dead: np.ndarray  # 0 if alive, else the cells of signal still needed
    since: np.ndarray  # the sample at which the present silence, or recovery, began


@inlined
def _variance(state: Channels, band: int, at: int) -> Vector:
    """The variance of a cell's power over its baseline."""
    return maximum(load(state.spread, at), f32(2) / state.freedom[band])


@inlined
def weigh(state: Channels, band: int, group: Group, i: int, space: Scratch) -> None:
    """Score a strip's power against its baseline, and weigh loud channels down."""
    at, own = band * group.channels + group.first + i, band * space.width + i
    baseline, age, variance = (
        load(state.baseline, at),
        load(state.age, at),
        _variance(state, band, at),
    )
    power, count = load(space.power, own), load(space.valid, own)
    usable = (age > 0) & (count > 0) & (load(space.flags, i) < DEAD) & (lanes() < group.width - i)
    factor = 1 / sqrt(baseline + power)
    store(space.factor, i, where(usable, factor, 0))
    store(space.weight, i, where(usable, factor * sqrt(baseline), 0))
    # The least likely ratio of a baseline to the truth (Wilson-Hilferty, 3 sigma).
    root = maximum(1 - sqrt(variance / age), 0)
    lowest, ratio = root * root * root, power / baseline
    # For n independent Gaussian values of mean square p, the log-likelihood ratio of variance r
    # against 1 is n/2 (p (1 - 1/r) - ln r).
    half = count / (CELL * variance)
    score = where(usable, half * (ratio * lowest * (1 - 1 / params.RISE) - _LOG_RISE), -np.inf)
    store(space.score, i, score)
    if band:
        best = load(space.best, i)
    else:  # start from the evidence that the finest band has gone quiet
        fall = half * (_LOG_FALL - ratio / lowest * (params.FALL - 1))
        audible = usable & (baseline > 2 * params.FALL * load(state.floor, at))
        # A fall that could never be reported must not freeze the baseline: it is too high.
        audible &= half * _LOG_FALL > params.PENALTY + params.HEADROOM
        # The cap makes a fall last a few cells, so that a channel's death is not taken for one.
        best = where(audible, minimum(fall, params.MAX_FALL_EVIDENCE), -np.inf)
    store(space.best, i, maximum(best, score))


@part
def update_cusum(
    state: Channels, group: Group, space: Scratch, longest: int, llr: Pointer, marks: Pointer
) -> None:
    """Advance each channel's CUSUM, and write its score and flags.

    One that has been disturbed for ``longest`` cells gets a new baseline.
    """
    for i in range(0, group.width, LANES):
        c, count = group.first + i, group.width - i
        best, flags = load(space.best, i), load(space.flags, i)
        heard = (flags == 0) | (flags == DEAD)
        rise = where(heard & (best > -np.inf), best, 0) - params.PENALTY
        cusum = minimum(maximum(load(state.cusum, c) + rise, 0), 2 * params.CHANNEL_FREEZE)
        cells = load_wide(state.cells_disturbed, c)
        cells = where(cusum > params.CHANNEL_FREEZE, cells + 1, maximum(cells - 1, 0))
        absorbed = (cells > longest) & (lanes() < count)
        cusum = where(absorbed, 0, cusum)
        store(space.learning, i, where((cusum <= params.CHANNEL_FREEZE) & (flags == 0), 1, 0))
        flags += where(load(space.incoherent, i) < 0.5 * best, SHARED, 0)
        store_first(marks, c, flags + where(absorbed, ABSORBED, 0), count)
        store_first(llr, c, rise, count)
        store_first(state.cusum, c, cusum, count)
        store_first(state.cells_disturbed, c, where(absorbed, 0, cells), count)
        for band in range(BANDS if anywhere(absorbed) else 0):
            at = band * group.channels + c
            store_first(state.age, at, where(absorbed, 0, load(state.age, at)), count)


@part
def learn(
    state: Channels,
    band: int,
    group: Group,
    i: int,
    space: Scratch,
    limits: ChannelLimits,
    powers: Pointer,
) -> Vector:
    """Write a strip's power over its reference, and move its baselines. Returns their growth.

    A source that approaches slowly lifts the baselines ahead of it, but not the references.
    """
    at, own, used = band * group.channels + group.first + i, band * space.width + i, group.width - i
    baseline, spread, age = load(state.baseline, at), load(state.spread, at), load(state.age, at)
    power, count = load(space.power, own), load(space.valid, own)

    settled = age >= params.SETTLED_SHARE * limits.memory
    ceiling = where(settled, load(state.reference, at) * limits.reference_growth, np.inf)
    reference = minimum(baseline, ceiling)
    observed = (age > 0) & (count > 0) & (load(space.flags, i) == 0)
    store_first(state.reference, at, reference, used)
    store_first(powers, at, where(observed, power / reference, 1), used)

    share, fresh = count * load(space.learning, i) * (1 / CELL), age == 0
    reach = params.CLIP_DEVIATIONS * sqrt(_variance(state, band, at))
    change, older = minimum(power / baseline - 1, reach), minimum(age + share, limits.memory)
    rate = share / maximum(older, 1)
    growth = where(fresh, 0, rate * change)
    moved = where(fresh & (share > 0), power, baseline * (1 + growth))
    floor = load(state.floor, group.first + i) * WHITE_POWER[band]
    spread += where(fresh, 0, rate * (share * change * change - spread))
    store_first(state.baseline, at, maximum(moved, floor), used)
    store_first(state.spread, at, spread, used)
    store_first(state.age, at, older, used)
    return growth
