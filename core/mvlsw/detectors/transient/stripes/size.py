"""How strong a stripe is, and whether shaking of the ground accounts for it."""

import numpy as np

from mvlsw._kernels import kernel, known, part
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, LEVELS, SUPPORT
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.events import (
    CELLS,
    CHANNEL_POWER,
    POWER,
    POWER_COUNT,
    add_coherence,
)

_SHAKEN_BAND = LEVELS[2]


@part
def _mean(cells: Cells, cell: int, band: int, first: int, stop: int, t: int) -> float:
    """The mean of these blocks' stacks, ``t`` samples after the start of the cell."""
    total = 0.0
    for block in range(first, stop):
        total += known(cells.stacks[cell + t // CELL, band, block, t % CELL])
    return total / (stop - first)


@kernel
def measure_piece(
    cells: Cells,
    cell: int,
    band: int,
    blocks: tuple[int, int],
    samples: tuple[int, int],
    spans: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, int, int]:
    """Add a cell to a stripe's sums. Returns its power, and the sample and block of its peak.

    ``samples`` count from the start of the cell. The power is that of a typical channel over its
    baseline, in the coefficients of ``band`` that read those samples.
    """
    first, stop = blocks
    total, top, when = 0.0, -1.0, samples[0]
    add_coherence(cells, cell, first, stop, spans, sums)
    for i in range(BANDS):
        sums[i, POWER], sums[i, POWER_COUNT] = sums[i, CHANNEL_POWER], sums[i, CELLS]
    end = samples[1] + SUPPORT[band] - 1
    for t in range(samples[0], end):
        common = _mean(cells, cell, band, first, stop, t) ** 2
        total += common
        if common > top:
            top, when = common, t
    top, where = -1.0, first
    for block in range(first, stop):
        size = _mean(cells, cell, band, block, block + 1, when) ** 2
        if size > top:
            top, where = size, block
    peak = min(max(when - SUPPORT[band] // 2, samples[0]), samples[1] - 1)
    return 1 + total / (end - samples[0]), peak, where


def is_ground_motion(cells: Cells, cell: int, band: int, span: int) -> bool:
    """Tell whether a burst is only the fibre's usual common mode, grown with an earthquake.

    Some interrogators' common mode rises with the signal. So where it is strong already, a rise
    that is far smaller than that of the incoherent power at lower frequencies is no stripe.
    """
    if cells.baseline_coherence[cell, band, span] < params.STRONG_COMMON_MODE:
        return False
    near = slice(cell, cell + 2)
    stacks = np.nan_to_num(cells.stacks[near][:, [band, _SHAKEN_BAND]])
    own, lower = (stacks.mean(axis=2) ** 2).mean(axis=(0, 2))
    power = np.sort(np.nan_to_num(cells.channel_power[near, _SHAKEN_BAND]).mean(axis=0))
    return bool(power[len(power) // 2] - lower > params.SHAKING * max(own, 1))
