"""The kernel that touches every sample: Haar cascade, channel powers, baselines and block stacks.

It works on one tile and one cell at a time, channels innermost, in float32. With d_1 the first
difference, Haar details obey d_{j+1}[t] = d_j[t] + 2 d_j[t - s] + d_j[t - 2s], s = 2^(j-1). So an
offset is gone before anything is narrowed, nothing accumulates, and a missing sample (NaN) spoils
exactly the coefficients that read it, which are left out of every sum.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw.fibre._kernel import kernel, part
from mvlsw.fibre.bands import BANDS, CELL, SHARP, WHITE_POWER
from mvlsw.fibre.cells import DEAD, MISSING, SHARED, SILENT, Cells

DTYPES = tuple(map(np.dtype, (np.float32, np.int16, np.int32, np.float64)))
HISTORY = 62  # rows: the last 2, 4, 8, 16 and 32 coefficients of levels 1 to 5
PENALTY = 2.0  # nats a cell, for taking the best of eight hypotheses: ln 8
RECOVERY = 12  # cells of signal after which a dead channel is alive again

_LIMIT = 1e9  # baseline deviations: larger steps are clipped, so that squares stay finite
_RISE, _FALL = 16.0, 32.0  # the changes of power that the likelihood ratios are tuned to
_FAINT = 1e-6  # a channel that has lost 60 dB is silent
_HOT = 12.0  # nats of evidence at which a channel's baseline stops learning


class Channels(NamedTuple):
    """The state of every channel. Powers are in the units that ``gain`` gives."""

    gain: np.ndarray  # brings first differences near 1
    previous: np.ndarray  # the last sample, as float64
    history: np.ndarray  # (tile, HISTORY * width)
    level: np.ndarray  # (band, channel): baseline power
    spread: np.ndarray  # (band, channel): variance of a cell's power over the baseline
    age: np.ndarray  # (band, channel): cells that the baseline rests on
    floor: np.ndarray  # the variance of white noise below which no baseline goes
    freedom: np.ndarray  # (band,): most degrees of freedom in a cell
    heat: np.ndarray  # running evidence that the channel is disturbed
    tired: np.ndarray  # cells spent hot, less cells spent cool
    silence: np.ndarray  # samples observed since the last change
    patience: np.ndarray  # the silence at which the channel is dead
    dead: np.ndarray  # 0 if alive, else the cells of signal still needed
    since: np.ndarray  # the sample at which the present silence, or recovery, began


class Scratch(NamedTuple):
    """One thread's work space."""

    work: np.ndarray  # (2, CELL * width): coefficients
    power: np.ndarray  # (band, width)
    count: np.ndarray  # (band, width): valid coefficients
    rows: np.ndarray  # (6, width): see the names below


_OBSERVED, _WEIGHT, _FACTOR, _SCORE, _CROSS, _OWN = range(6)


@part
def _difference(row: np.ndarray, previous: np.ndarray, gain: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(row)):
        value = np.float64(row[c])
        value += value - value if abs(value) == np.inf else 0.0  # infinite counts as missing
        step = f32((value - previous[c]) * gain[c])
        previous[c] = value
        step = f32(_LIMIT) if step > f32(_LIMIT) else step
        out[c] = f32(-_LIMIT) if step < f32(-_LIMIT) else step


@part
def _read_row(
    raw: np.ndarray, code: int, at: int, previous: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    """Take bytes and a type code, so that the kernel is compiled once for all types."""
    stop = at + len(gain)
    if code == 0:
        _difference(raw[4 * at : 4 * stop].view(np.float32), previous, gain, out)
    elif code == 1:
        _difference(raw[2 * at : 2 * stop].view(np.int16), previous, gain, out)
    elif code == 2:
        _difference(raw[4 * at : 4 * stop].view(np.int32), previous, gain, out)
    else:
        _difference(raw[8 * at : 8 * stop].view(np.float64), previous, gain, out)


@part
def _hide(filled: np.ndarray, previous: np.ndarray, observed: np.ndarray, out: np.ndarray) -> None:
    """Treat imputed samples as missing: a predictor's errors are common to all channels."""
    some = np.uint8(0)
    for c in range(len(filled)):
        some |= filled[c]
    if some:
        for c in range(len(filled)):
            if filled[c]:
                out[c] = previous[c] = np.nan
                observed[c] -= 1


@part
def _combine(a: np.ndarray, b: np.ndarray, c: np.ndarray, middle: f32, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = a[i] + middle * b[i] + c[i]


@part
def _widen(d: np.ndarray, past: np.ndarray, middle: f32, out: np.ndarray) -> None:
    """Set out[t] = d[t] + middle d[t - s] + d[t - 2s], where ``past`` is the 2s rows before d."""
    s = len(past) // 2
    _combine(d, past[s:], past, middle, out[:s])
    _combine(d[s:], d, past[s:], middle, out[s : 2 * s])
    _combine(d[2 * s :], d[s:], d, middle, out[2 * s :])


@part
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@part
def _fill(out: np.ndarray, value: f32) -> None:
    for i in range(len(out)):
        out[i] = value


@part
def _known(value: f32) -> f32:
    return value if value == value else f32(0)


@part
def _whole_power(d: np.ndarray, used: int, power: np.ndarray, count: np.ndarray) -> bool:
    """Find each channel's mean square, or return False if a coefficient is missing."""
    width = len(power)
    _fill(power, f32(0))
    for t in range(0, CELL, 4):
        a, b = d[t * width :], d[(t + 1) * width :]
        e, f = d[(t + 2) * width :], d[(t + 3) * width :]
        for c in range(used):
            power[c] += a[c] * a[c] + b[c] * b[c] + e[c] * e[c] + f[c] * f[c]
    total = f32(0)
    for c in range(used):
        total += power[c]
        power[c], count[c] = power[c] * f32(1 / CELL), CELL
    return total == total


@part
def _power(d: np.ndarray, power: np.ndarray, count: np.ndarray) -> None:
    """Find each channel's mean square over its valid coefficients, four rows to a pass."""
    width = len(power)
    _fill(power, f32(0))
    _fill(count, f32(0))
    for t in range(0, CELL, 4):
        a, b = d[t * width :], d[(t + 1) * width :]
        e, f = d[(t + 2) * width :], d[(t + 3) * width :]
        for c in range(width):
            p, q, r, s = _known(a[c]), _known(b[c]), _known(e[c]), _known(f[c])
            power[c] += p * p + q * q + r * r + s * s
            count[c] += f32(a[c] == p) + f32(b[c] == q) + f32(e[c] == r) + f32(f[c] == s)
    for c in range(width):
        power[c] /= max(count[c], f32(1))


@part
def _follow_silence(
    state: Channels, first: int, stop: int, space: Scratch, end: int, cells: Cells, cell: int
) -> None:
    """Move channels between alive and dead, by their first differences in the cell up to end."""
    d, width = space.work[0], space.power.shape[1]
    for i in range(stop - first):
        c, observed = first + i, int(space.rows[_OBSERVED, i])
        power, count = space.power[0, i], space.count[0, i]
        flags = 0
        if power > f32(_FAINT) * state.level[0, c]:
            state.silence[c] = 0
            if state.dead[c] == RECOVERY:
                t = 0
                while not abs(d[t * width + i]) > 0:
                    t += 1
                state.since[c] = end - CELL + t
            if state.dead[c]:
                state.dead[c] -= 1
            else:
                t = CELL - 1
                while not abs(d[t * width + i]) > 0:
                    t -= 1
                state.since[c] = end - CELL + t + 1
        elif observed == CELL or count > 0 or observed > CELL // 2:
            flags = SILENT if count > 0 else SILENT | MISSING
            state.silence[c] += observed
            if state.dead[c] or state.silence[c] >= state.patience[c]:
                state.dead[c] = RECOVERY
        cells.flags[cell, c] = flags | (DEAD if state.dead[c] else 0)
        cells.ago[cell, c] = min(end - state.since[c], 2**31 - 1)


@part
def _certainty(variance: f32, age: f32) -> f32:
    """Return how low a baseline may be against the truth: 3 deviations, by Wilson and Hilferty."""
    root = max(f32(1) - np.sqrt(variance / age), f32(0))
    return root * root * root


@part
def _weigh(
    state: Channels, band: int, first: int, stop: int, space: Scratch, flags: np.ndarray
) -> None:
    """Score each channel's power against its baseline, and weigh loud channels down."""
    level, spread = state.level[band, first:stop], state.spread[band, first:stop]
    age, most = state.age[band, first:stop], state.freedom[band]
    power, count = space.power[band], space.count[band]
    weight, factor, score = space.rows[_WEIGHT], space.rows[_FACTOR], space.rows[_SCORE]
    for c in range(len(level)):
        usable = (age[c] > 0) & (count[c] > 0) & (flags[c] & DEAD == 0)
        scale = f32(1) / np.sqrt(level[c])
        ratio = power[c] * scale * scale
        trust = f32(1) / np.sqrt(f32(1) + ratio)
        weight[c] = trust if usable else f32(0)
        factor[c] = trust * scale if usable else f32(0)
        # For n independent Gaussian values of mean square p, the log-likelihood ratio of variance
        # r against 1 is n/2 (p (1 - 1/r) - ln r).
        variance = max(spread[c], f32(2) / most)
        half = count[c] / (f32(CELL) * variance)
        rise = half * (
            ratio * _certainty(variance, age[c]) * f32(1 - 1 / _RISE) - f32(np.log(_RISE))
        )
        score[c] = rise if usable else f32(-np.inf)


@part
def _score_fall(state: Channels, first: int, stop: int, space: Scratch, rise: np.ndarray) -> None:
    """Start each channel's score from the evidence that its finest band has gone quiet."""
    level, spread = state.level[0, first:stop], state.spread[0, first:stop]
    floor, age, most = state.floor[first:stop], state.age[0, first:stop], state.freedom[0]
    power, count, weight = space.power[0], space.count[0], space.rows[_WEIGHT]
    for c in range(len(rise)):
        variance = max(spread[c], f32(2) / most)
        ratio = power[c] / (level[c] * _certainty(variance, age[c]))
        half = count[c] / (f32(CELL) * variance)
        fall = half * (f32(np.log(_FALL)) - ratio * f32(_FALL - 1))
        audible = (weight[c] > 0) & (level[c] > f32(2 * _FALL) * floor[c])
        # The cap makes a fall last a few cells, so that a channel's death is not taken for one.
        rise[c] = min(fall, f32(8)) if audible else f32(-np.inf)


@part
def _whole_stack(d: np.ndarray, width: int, factor: np.ndarray, out: np.ndarray) -> None:
    """Set ``out`` to the weighted sum over a block's channels, four rows to a pass."""
    for t in range(0, CELL, 4):
        a, b = d[t * width :], d[(t + 1) * width :]
        e, f = d[(t + 2) * width :], d[(t + 3) * width :]
        p = q = r = s = f32(0)
        for c in range(len(factor)):
            p += factor[c] * a[c]
            q += factor[c] * b[c]
            r += factor[c] * e[c]
            s += factor[c] * f[c]
        out[t], out[t + 1], out[t + 2], out[t + 3] = p, q, r, s


@part
def _stack(d: np.ndarray, width: int, factor: np.ndarray, out: np.ndarray) -> None:
    """As ``_whole_stack``, leaving out missing coefficients."""
    for t in range(0, CELL, 4):
        a, b = d[t * width :], d[(t + 1) * width :]
        e, f = d[(t + 2) * width :], d[(t + 3) * width :]
        p = q = r = s = f32(0)
        for c in range(len(factor)):
            p += factor[c] * _known(a[c])
            q += factor[c] * _known(b[c])
            r += factor[c] * _known(e[c])
            s += factor[c] * _known(f[c])
        out[t], out[t + 1], out[t + 2], out[t + 3] = p, q, r, s


@part
def _make_up(d: np.ndarray, width: int, weight: np.ndarray, out: np.ndarray) -> None:
    """Divide a stack by the weight that is present at each sample. With none it is NaN."""
    for t in range(0, CELL, 4):
        a, b = d[t * width :], d[(t + 1) * width :]
        e, f = d[(t + 2) * width :], d[(t + 3) * width :]
        p = q = r = s = f32(0)
        for c in range(len(weight)):
            p += weight[c] * f32(a[c] == a[c])
            q += weight[c] * f32(b[c] == b[c])
            r += weight[c] * f32(e[c] == e[c])
            s += weight[c] * f32(f[c] == f[c])
        out[t] /= p
        out[t + 1] /= q
        out[t + 2] /= r
        out[t + 3] /= s


@part
def _find_own(d: np.ndarray, stack: np.ndarray, band: int, a: int, b: int, space: Scratch) -> None:
    """Keep the scores of those channels whose power the block's stack does not explain."""
    width = space.power.shape[1]
    cross, own, score = space.rows[_CROSS, a:b], space.rows[_OWN, a:b], space.rows[_SCORE, a:b]
    power, count = space.power[band, a:b], space.count[band, a:b]
    energy = f32(1e-30)
    for t in range(CELL):
        energy += _known(stack[t]) ** 2
    scale = f32(1) / np.sqrt(energy)
    _fill(cross, f32(0))
    for t in range(CELL):
        row, unit = d[t * width + a :], _known(stack[t]) * scale
        for c in range(b - a):
            cross[c] += unit * _known(row[c])
    for c in range(b - a):
        if cross[c] * cross[c] < f32(0.3) * power[c] * count[c]:
            own[c] = max(own[c], score[c])


@part
def _stack_block(
    d: np.ndarray, band: int, a: int, b: int, space: Scratch, out: np.ndarray, rise: np.ndarray
) -> f32:
    """Stack columns a to b, raise their ``rise`` to this band's score, and return the loudness."""
    width = space.power.shape[1]
    weight, score, count = space.rows[_WEIGHT, a:b], space.rows[_SCORE, a:b], space.count[band, a:b]
    total = used = valid = present = raised = f32(0)
    for c in range(b - a):
        total += weight[c]
        used += f32(weight[c] > 0)
        valid += count[c] * f32(weight[c] > 0)
        present += count[c]
        raised += f32(score[c] > f32(2 * PENALTY))
        rise[c] = max(rise[c], score[c])
    if present == (b - a) * CELL:
        _whole_stack(d[a:], width, space.rows[_FACTOR, a:b], out)
    else:
        _stack(d[a:], width, space.rows[_FACTOR, a:b], out)
    if valid < used * CELL:
        _make_up(d[a:], width, weight, out)
    else:
        for t in range(len(out)):
            out[t] /= total
    if raised:
        _find_own(d, out, band, a, b, space)
    return (used / total) ** 2 - f32(1)


@part
def _settle(
    state: Channels, first: int, stop: int, own: np.ndarray, longest: int, cells: Cells, cell: int
) -> None:
    """Finish each channel's score, and let one that has been hot for too long start afresh."""
    rise, flags = cells.rise[cell, first:stop], cells.flags[cell, first:stop]
    heat, tired = state.heat[first:stop], state.tired[first:stop]
    for c in range(len(rise)):
        flags[c] |= SHARED if own[c] < f32(0.5) * rise[c] else 0
        judged = (flags[c] & SILENT == 0) & (rise[c] > f32(-np.inf))
        rise[c] = (rise[c] if judged else f32(0)) - f32(PENALTY)
        heat[c] = min(max(heat[c] + rise[c], f32(0)), f32(2 * _HOT))
        tired[c] = tired[c] + 1 if heat[c] > f32(_HOT) else max(tired[c] - 1, 0)
    for c in range(len(rise)):
        if tired[c] > longest:
            heat[c] = tired[c] = 0
            for band in range(BANDS):
                state.age[band, first + c] = 0


@part
def _learn(
    state: Channels,
    band: int,
    first: int,
    stop: int,
    space: Scratch,
    memory: int,
    flags: np.ndarray,
) -> None:
    """Move each cool channel's baseline towards this cell's power, and leave the power ratio."""
    level, spread = state.level[band, first:stop], state.spread[band, first:stop]
    age, heat, floor = state.age[band, first:stop], state.heat[first:stop], state.floor[first:stop]
    power, count, most = space.power[band], space.count[band], state.freedom[band]
    for c in range(len(level)):
        cool = (heat[c] <= f32(_HOT)) & (flags[c] & (SILENT | DEAD) == 0)
        share = count[c] / f32(CELL) if cool else f32(0)
        ratio = power[c] / level[c]
        reach = f32(4) * np.sqrt(max(spread[c], f32(2) / most))
        fresh = age[c] == 0
        change = min(ratio - f32(1), reach)
        older = min(age[c] + share, f32(memory))
        rate = share / max(older, f32(1))
        moved = power[c] if fresh & (share > 0) else level[c] * (f32(1) + rate * change)
        level[c] = max(moved, floor[c] * WHITE_POWER[band])
        spread[c] += f32(0) if fresh else rate * (share * change * change - spread[c])
        age[c] = older
        power[c] = ratio


@part
def _sum_changed(ratio: np.ndarray, rise: np.ndarray, out: np.ndarray) -> None:
    total = count = f32(0)
    for c in range(len(rise)):
        total += ratio[c] * f32(rise[c] > 0)
        count += f32(rise[c] > 0)
    out[0], out[1] = total, count


@part
def _next_band(band: int, history: np.ndarray, work: np.ndarray) -> int:
    """Find the band's coefficients, and return the row of ``work`` that holds them."""
    width = work.shape[1] // CELL
    if band == 0:
        return 0
    if band == SHARP:
        _widen(work[0], history[: 2 * width], f32(-2), work[1])
        return 1
    rows = 1 << (band - 1)
    finer, out = work[band % 2], work[1 - band % 2]
    past = history[(rows - 2) * width : (2 * rows - 2) * width]
    _widen(finer, past, f32(2), out)
    _copy(finer[(CELL - rows) * width :], past)
    return 1 - band % 2


@part
def _read_cell(
    source: tuple, row: int, state: Channels, first: int, stop: int, space: Scratch
) -> None:
    raw, code, filled, rows = source
    channels, width = len(state.gain), space.power.shape[1]
    previous, gain = state.previous[first:stop], state.gain[first:stop]
    observed, present = space.rows[_OBSERVED], min(CELL, rows - row)
    _fill(observed, f32(present))
    for t in range(present):
        at, out = (row + t) * channels + first, space.work[0, t * width :]
        _read_row(raw, code, at, previous, gain, out)
        if len(filled):
            _hide(filled[at : at + len(gain)], previous, observed, out)
    _fill(space.work[0, present * width :], f32(np.nan))


@kernel
def measure_tiles(
    source: tuple,
    position: int,
    tiles: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray],
    limits: tuple[int, int],
    state: Channels,
    space: Scratch,
    cells: Cells,
    first_cell: int,
    powers: np.ndarray,
) -> None:
    """Measure samples that begin at ``position`` into ``cells``, from ``first_cell`` on.

    ``source`` is (bytes, index in DTYPES, filled mask as bytes or empty, rows), and ``limits`` is
    (memory of the baseline, longest event) in cells. If ``powers`` (cell, band, channel) is not
    empty, it receives every power and the baselines stay as they are.
    """
    (tile_edges, block_edges), (memory, longest) = edges, limits
    for k in range(-(-source[3] // CELL)):
        cell = first_cell + k
        for tile in tiles:
            blocks = range(tile_edges[tile], tile_edges[tile + 1])
            first, stop = block_edges[blocks.start], block_edges[blocks.stop]
            rise, flags = cells.rise[cell, first:stop], cells.flags[cell, first:stop]
            _read_cell(source, k * CELL, state, first, stop, space)
            _fill(space.rows[_OWN], f32(-np.inf))
            whole = True
            for band in range(BANDS):
                d = space.work[_next_band(band, state.history[tile], space.work)]
                whole = whole and _whole_power(
                    d, stop - first, space.power[band], space.count[band]
                )
                if not whole:
                    _power(d, space.power[band], space.count[band])
                if band == 0:
                    end = position + (k + 1) * CELL
                    _follow_silence(state, first, stop, space, end, cells, cell)
                _weigh(state, band, first, stop, space, flags)
                if band == 0:
                    _score_fall(state, first, stop, space, rise)
                for block in blocks:
                    a, b = block_edges[block] - first, block_edges[block + 1] - first
                    out = cells.stacks[cell, band, block]
                    loudness = _stack_block(d, band, a, b, space, out, rise[a:b])
                    cells.loudness[cell, band, block] = loudness
            if len(powers):
                for band in range(BANDS):
                    _copy(space.power[band], powers[k, band, first:stop])
                continue
            _settle(state, first, stop, space.rows[_OWN], longest, cells, cell)
            for band in range(BANDS):
                _learn(state, band, first, stop, space, memory, flags)
                for block in blocks:
                    a, b = block_edges[block] - first, block_edges[block + 1] - first
                    _sum_changed(
                        space.power[band, a:b], rise[a:b], cells.changed[cell, band, block]
                    )
