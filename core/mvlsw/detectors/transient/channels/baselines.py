"""Each channel's power against its baseline: scores, weights, drift, and silence."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import part
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_POWER
from mvlsw.detectors.transient.cells import ABSORBED, DEAD, MISSING, SHARED, SILENT, Cells
from mvlsw.detectors.transient.channels.cascade import FACTOR, OBSERVED, SCORE, WEIGHT, Scratch


class ChannelLimits(NamedTuple):
    memory: int  # cells: the time constant of a baseline
    longest: int  # cells after which a change becomes the baseline
    reference_growth: float  # the factor by which a reference may rise in one cell


class Channels(NamedTuple):
    """The state of every channel. Powers are in the units that ``gain`` gives."""

    gain: np.ndarray  # brings first differences near 1
    previous: np.ndarray  # the last sample, as float64
    history: np.ndarray  # (group, HISTORY * width)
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


@part
def follow_silence(
    state: Channels, first: int, stop: int, space: Scratch, end: int, cells: Cells, cell: int
) -> None:
    """Move channels between alive and dead, by their first differences in the cell up to end."""
    d, width = space.work[0], space.power.shape[1]
    for i in range(stop - first):
        c, observed = first + i, int(space.rows[OBSERVED, i])
        power, count = space.power[0, i], space.valid[0, i]
        flags, live = 0, power > f32(params.SILENT_POWER) * state.baseline[0, c]
        if live:
            state.silence[c] = 0
            if state.dead[c] == params.RECOVERY:
                t = 0
                while not abs(d[t * width + i]) > 0:
                    t += 1
                state.since[c] = end - CELL + t
            state.dead[c] -= state.dead[c] > 0
        elif observed == CELL or count > 0 or observed > CELL // 2:
            flags = SILENT if count > 0 else SILENT | MISSING
            state.silence[c] += observed
            # A short silence is enough to undo a recovery.
            if state.silence[c] * (4 if state.dead[c] else 1) >= state.dead_after[c]:
                state.dead[c] = params.RECOVERY
        cells.flags[cell, c] = flags | (DEAD if state.dead[c] else 0)
        cells.since_change[cell, c] = min(end - state.since[c], 2**31 - 1)
        if live and not state.dead[c]:
            t = CELL - 1
            while not abs(d[t * width + i]) > 0:
                t -= 1
            state.since[c] = end - CELL + t + 1


@part
def _lower_bound(variance: f32, age: f32) -> f32:
    """Return the least likely ratio of a baseline to the truth (Wilson-Hilferty, 3 sigma)."""
    root = max(f32(1) - np.sqrt(variance / age), f32(0))
    return root * root * root


@part
def weigh(
    state: Channels, band: int, first: int, stop: int, space: Scratch, flags: np.ndarray
) -> None:
    """Score each channel's power against its baseline, and weigh loud channels down."""
    baseline, spread = state.baseline[band, first:stop], state.spread[band, first:stop]
    age, most = state.age[band, first:stop], state.freedom[band]
    power, count = space.power[band], space.valid[band]
    weight, factor, score = space.rows[WEIGHT], space.rows[FACTOR], space.rows[SCORE]
    for c in range(len(baseline)):
        usable = (age[c] > 0) & (count[c] > 0) & (flags[c] & DEAD == 0)
        scale = f32(1) / np.sqrt(baseline[c])
        ratio = power[c] * scale * scale
        trust = f32(1) / np.sqrt(f32(1) + ratio)
        weight[c] = trust if usable else f32(0)
        factor[c] = trust * scale if usable else f32(0)
        # For n independent Gaussian values of mean square p, the log-likelihood ratio of variance
        # r against 1 is n/2 (p (1 - 1/r) - ln r).
        variance = max(spread[c], f32(2) / most)
        half = count[c] / (f32(CELL) * variance)
        rise = half * (
            ratio * _lower_bound(variance, age[c]) * f32(1 - 1 / params.RISE)
            - f32(np.log(params.RISE))
        )
        score[c] = rise if usable else f32(-np.inf)


@part
def score_fall(state: Channels, first: int, stop: int, space: Scratch, rise: np.ndarray) -> None:
    """Start each channel's score from the evidence that its finest band has gone quiet."""
    baseline, spread = state.baseline[0, first:stop], state.spread[0, first:stop]
    floor, age, most = state.floor[first:stop], state.age[0, first:stop], state.freedom[0]
    power, count, weight = space.power[0], space.valid[0], space.rows[WEIGHT]
    for c in range(len(rise)):
        variance = max(spread[c], f32(2) / most)
        ratio = power[c] / (baseline[c] * _lower_bound(variance, age[c]))
        half = count[c] / (f32(CELL) * variance)
        fall = half * (f32(np.log(params.FALL)) - ratio * f32(params.FALL - 1))
        audible = (weight[c] > 0) & (baseline[c] > f32(2 * params.FALL) * floor[c])
        # A fall that could never be reported must not freeze the baseline: it is too high.
        audible &= half * f32(np.log(params.FALL)) > f32(params.PENALTY + params.HEADROOM)
        # The cap makes a fall last a few cells, so that a channel's death is not taken for one.
        rise[c] = min(fall, f32(params.MAX_FALL_EVIDENCE)) if audible else f32(-np.inf)


@part
def update_cusum(
    state: Channels, first: int, stop: int, own: np.ndarray, longest: int, cells: Cells, cell: int
) -> None:
    """Advance each channel's CUSUM. One disturbed for ``longest`` cells gets a new baseline."""
    rise, flags = cells.llr[cell, first:stop], cells.flags[cell, first:stop]
    cusum, cells_disturbed = state.cusum[first:stop], state.cells_disturbed[first:stop]
    for c in range(len(rise)):
        flags[c] |= SHARED if own[c] < f32(0.5) * rise[c] else 0
        judged = (flags[c] & SILENT == 0) & (rise[c] > f32(-np.inf))
        rise[c] = (rise[c] if judged else f32(0)) - f32(params.PENALTY)
        cusum[c] = min(max(cusum[c] + rise[c], f32(0)), f32(2 * params.CHANNEL_FREEZE))
        cells_disturbed[c] = (
            cells_disturbed[c] + 1
            if cusum[c] > f32(params.CHANNEL_FREEZE)
            else max(cells_disturbed[c] - 1, 0)
        )
    for c in range(len(rise)):
        if cells_disturbed[c] > longest:
            cusum[c] = cells_disturbed[c] = 0
            flags[c] |= ABSORBED
            for band in range(BANDS):
                state.age[band, first + c] = 0


@part
def learn(
    state: Channels,
    band: int,
    first: int,
    stop: int,
    space: Scratch,
    memory: int,
    flags: np.ndarray,
) -> None:
    """Move each undisturbed channel's baseline towards this cell's power.

    Leaves the baseline's relative growth as the score.
    """
    baseline, spread = state.baseline[band, first:stop], state.spread[band, first:stop]
    age, cusum, floor = (
        state.age[band, first:stop],
        state.cusum[first:stop],
        state.floor[first:stop],
    )
    power, count, most = space.power[band], space.valid[band], state.freedom[band]
    growth = space.rows[SCORE]
    for c in range(len(baseline)):
        undisturbed = (cusum[c] <= f32(params.CHANNEL_FREEZE)) & (flags[c] & (SILENT | DEAD) == 0)
        share = count[c] / f32(CELL) if undisturbed else f32(0)
        ratio = power[c] / baseline[c]
        reach = f32(params.CLIP_DEVIATIONS) * np.sqrt(max(spread[c], f32(2) / most))
        fresh = age[c] == 0
        change = min(ratio - f32(1), reach)
        older = min(age[c] + share, f32(memory))
        rate = share / max(older, f32(1))
        moved = power[c] if fresh & (share > 0) else baseline[c] * (f32(1) + rate * change)
        baseline[c] = max(moved, floor[c] * WHITE_POWER[band])
        spread[c] += f32(0) if fresh else rate * (share * change * change - spread[c])
        age[c], growth[c] = older, f32(0) if fresh else rate * change


@part
def compare_with_reference(
    state: Channels,
    band: int,
    first: int,
    stop: int,
    space: Scratch,
    limits: ChannelLimits,
    cells: Cells,
    cell: int,
) -> None:
    """Move each reference towards its baseline, and write the cell's power over it.

    A source that approaches slowly lifts the baselines ahead of it, but not the references.
    """
    baseline, reference = state.baseline[band, first:stop], state.reference[band, first:stop]
    age, power, count = state.age[band, first:stop], space.power[band], space.valid[band]
    flags, out = cells.flags[cell, first:stop], cells.power[cell, band, first:stop]
    growth, settled = f32(limits.reference_growth), f32(params.SETTLED_SHARE * limits.memory)
    for c in range(len(out)):
        highest = reference[c] * growth if age[c] >= settled else f32(np.inf)
        reference[c] = min(baseline[c], highest)
        observed = (age[c] > 0) & (count[c] > 0) & (flags[c] & (SILENT | DEAD) == 0)
        out[c] = power[c] / reference[c] if observed else f32(1)


@part
def mean_growth(space: Scratch, a: int, b: int) -> f32:
    growth, total = space.rows[SCORE, a:b], f32(0)
    for c in range(len(growth)):
        total += growth[c]
    return total / f32(b - a)
