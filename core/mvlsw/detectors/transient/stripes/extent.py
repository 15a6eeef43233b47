"""How much of the fibre a stripe covers."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import SUPPORT
from mvlsw.detectors.transient.cells import REACH, VIEW, Cells


def find_extent(
    cells: Cells, cell: int, band: int, span: int, blocks: np.ndarray, start: int, stop: int
) -> tuple[int, int] | None:
    """Return the run of blocks that carries a span's common signal, or None for a local sound.

    Each block is regressed on the span's mean. It counts for the stripe as far as its slope is
    above what the steady common mode gives, in units of the slope's standard error.
    """
    view, run = slice(cell - REACH, cell + REACH + 1), slice(start, stop + SUPPORT[band] - 1)
    stacks = cells.stacks[view, band].transpose(1, 0, 2).reshape(-1, VIEW)[:, run].astype(float)
    stacks[np.isnan(stacks)] = 0
    energy = np.einsum("bt,bt->b", stacks, stacks)
    inside = np.flatnonzero(energy[blocks[0] : blocks[1]]) + blocks[0]
    if len(inside) == 0:
        return int(blocks[0]), int(blocks[1])
    weights = energy[inside] ** -0.5
    mean = weights @ stacks[inside] / weights.sum()
    total = mean @ mean + 1e-30
    slopes = stacks @ mean / total
    excess = cells.excess[view, band, span].reshape(VIEW)[run]
    valid = max(np.count_nonzero(excess >= 0), 1)
    freedom = max(valid * cells.independence[cell, band, span], 1)
    steady = 1 / max(np.sum(excess, where=excess >= 0, dtype=float) / valid, params.LEAST_EXCESS)
    error = np.sqrt(np.maximum(energy / total - slopes**2, 0) / freedom + steady / freedom)
    typical = np.sort(slopes[inside])[len(inside) * 3 // 4]
    margin = params.SLOPE_DEVIATIONS * error + params.SLOPE_SHARE * typical
    divide = steady + np.minimum((typical - steady) / 2, margin)
    scores = 2 * (slopes - divide) * (divide - steady) / error**2
    scores = np.clip(scores, -params.MAX_BLOCK_EVIDENCE, params.MAX_BLOCK_EVIDENCE)
    live = np.flatnonzero(energy)
    first, stop = best_run(scores[live])
    partial = len(slopes) >= params.FEW_BLOCKS and max(stop - first, params.LEAST_BLOCKS) < len(
        live
    )
    if partial and _is_local(slopes[live], error[live]):
        return None
    return int(live[first]), int(live[stop - 1]) + 1


def _is_local(slopes: np.ndarray, error: np.ndarray) -> bool:
    """Tell whether a signal is clearly far stronger somewhere than on any run of several blocks."""
    plateau = sliding_window_view(slopes, params.LEAST_BLOCKS).min(axis=1).max()
    return bool(
        (slopes - params.SLOPE_DEVIATIONS * error).max() > params.LOCAL_PEAK * max(plateau, 0)
    )


def best_run(scores: np.ndarray) -> tuple[int, int]:
    """Return the run with the highest sum. Reaching an end of the fibre earns a bonus."""
    before = np.concatenate([[-params.END_BONUS], np.cumsum(scores)[:-1]])
    through = np.cumsum(scores)
    through[-1] += params.END_BONUS
    last = int(np.argmax(through - np.minimum.accumulate(before)))
    return int(np.argmin(before[: last + 1])), last + 1
