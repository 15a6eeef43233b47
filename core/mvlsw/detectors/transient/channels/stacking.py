"""Stacking the coefficients of a block's channels into one series, and decimating them."""

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import fill, known, part
from mvlsw.detectors.arrivals.parameters import UNIT, Scale
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.channels.cascade import (
    CROSS,
    FACTOR,
    INCOHERENT_SCORE,
    SCORE,
    WEIGHT,
    Scratch,
)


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
            p += factor[c] * known(a[c])
            q += factor[c] * known(b[c])
            r += factor[c] * known(e[c])
            s += factor[c] * known(f[c])
        out[t], out[t + 1], out[t + 2], out[t + 3] = p, q, r, s


@part
def _normalise(d: np.ndarray, width: int, weight: np.ndarray, out: np.ndarray) -> None:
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
def _score_incoherent(
    d: np.ndarray, stack: np.ndarray, band: int, a: int, b: int, space: Scratch
) -> None:
    """Keep the scores of those channels whose power the block's stack does not explain."""
    width = space.power.shape[1]
    cross, own, score = (
        space.rows[CROSS, a:b],
        space.rows[INCOHERENT_SCORE, a:b],
        space.rows[SCORE, a:b],
    )
    power, count = space.power[band, a:b], space.valid[band, a:b]
    energy = f32(1e-30)
    for t in range(CELL):
        energy += known(stack[t]) ** 2
    scale = f32(1) / np.sqrt(energy)
    fill(cross, f32(0))
    for t in range(CELL):
        row, unit = d[t * width + a :], known(stack[t]) * scale
        for c in range(b - a):
            cross[c] += unit * known(row[c])
    for c in range(b - a):
        if cross[c] * cross[c] < f32(params.COHERENT_SHARE) * power[c] * count[c]:
            own[c] = max(own[c], score[c])


@part
def stack_block(
    d: np.ndarray, band: int, a: int, b: int, space: Scratch, out: np.ndarray, rise: np.ndarray
) -> f32:
    """Stack columns a to b, raise ``rise`` to their scores, and return their typical power."""
    width = space.power.shape[1]
    weight, score, count = space.rows[WEIGHT, a:b], space.rows[SCORE, a:b], space.valid[band, a:b]
    total = used = valid = present = raised = f32(0)
    for c in range(b - a):
        total += weight[c]
        used += f32(weight[c] > 0)
        valid += count[c] * f32(weight[c] > 0)
        present += count[c]
        raised += f32(score[c] > f32(2 * params.PENALTY))
        rise[c] = max(rise[c], score[c])
    if present == (b - a) * CELL:
        _whole_stack(d[a:], width, space.rows[FACTOR, a:b], out)
    else:
        _stack(d[a:], width, space.rows[FACTOR, a:b], out)
    if valid < used * CELL:
        _normalise(d[a:], width, weight, out)
    else:
        for t in range(len(out)):
            out[t] /= total
    if raised:
        _score_incoherent(d, out, band, a, b, space)
    return (used / total) ** 2 - f32(1)


@part
def decimate(
    d: np.ndarray,
    band: int,
    baseline: np.ndarray,
    first: int,
    stop: int,
    space: Scratch,
    scale: Scale,
    cells: Cells,
    cell: int,
) -> None:
    """Keep the coefficients that the slant stack reads. Loud channels are scaled to baseline."""
    width, usual = space.power.shape[1], baseline[first:stop]
    power, weight, factor = space.power[band], space.rows[WEIGHT], space.rows[CROSS]
    for c in range(len(usual)):
        factor[c] = f32(UNIT) / np.sqrt(max(power[c], usual[c])) if weight[c] > 0 else f32(0)
    for i in range(CELL // scale.stride):
        row = d[((i + 1) * scale.stride - 1) * width :]
        out = cells.decimated[cell, scale.first_row + i, first:stop]
        for c in range(len(out)):
            out[c] = np.int32(known(row[c] * factor[c]))
