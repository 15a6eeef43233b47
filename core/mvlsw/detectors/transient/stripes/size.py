"""How strong a stripe is, and whether shaking of the ground accounts for it."""

import numpy as np

from mvlsw._kernels import kernel, known
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, LEVELS, SUPPORT
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.sums import (
    CELLS,
    CHANNEL_POWER,
    POWER,
    POWER_COUNT,
    measure_coherence,
)

_SHAKEN_BAND = LEVELS[2]


@kernel
def _measure(
    stacks: np.ndarray,
    channel_power: np.ndarray,
    baseline_coherence: np.ndarray,
    spans: np.ndarray,
    cell: int,
    band: int,
    first: int,
    stop: int,
    start: int,
    end: int,
    coherence: np.ndarray,
) -> tuple[float, int, int]:
    """Return the mean common power of coefficients ``start`` to ``end``, and its peak's place."""
    measure_coherence(
        stacks, channel_power, baseline_coherence, spans, cell, first, stop, coherence
    )
    power, top, when, where = 0.0, -1.0, start, first
    for t in range(start, end):
        total, largest, loudest = 0.0, -1.0, first
        for block in range(first, stop):
            value = known(stacks[cell + t // CELL, band, block, t % CELL])
            total += value
            if abs(value) > largest:
                largest, loudest = abs(value), block
        power += total * total
        if abs(total) > top:
            top, when, where = abs(total), t, loudest
    return power / ((end - start) * (stop - first) * (stop - first)), when, where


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
    (start, stop), support = samples, int(SUPPORT[band])
    coherence = np.empty((BANDS, CELLS + 1), np.float32)
    power, when, where = _measure(
        cells.stacks, cells.channel_power, cells.baseline_coherence, spans, cell, band, *blocks,
        start, stop + support - 1, coherence,
    )  # fmt: skip
    sums[:, : CELLS + 1] += coherence
    sums[:, POWER], sums[:, POWER_COUNT] = sums[:, CHANNEL_POWER], sums[:, CELLS]
    return 1 + power, min(max(when - support // 2, start), stop - 1), where


def is_ground_motion(cells: Cells, cell: int, band: int, span: int) -> bool:
    """Tell whether a burst is only the fibre's usual common mode, grown with an earthquake.

    Some interrogators' common mode rises with the signal. So where it is strong already, or the
    channels are too few to tell, a rise that is far smaller than that of the incoherent power at
    lower frequencies is no stripe.
    """
    few = cells.stacks.shape[2] < params.FEW_BLOCKS
    if not few and cells.baseline_coherence[cell, band, span] < params.STRONG_COMMON_MODE:
        return False
    near = slice(cell, cell + 2)
    stacks = np.nan_to_num(cells.stacks[near][:, [band, _SHAKEN_BAND]])
    own, lower = (stacks.mean(axis=2) ** 2).mean(axis=(0, 2))
    power = np.sort(np.nan_to_num(cells.channel_power[near, _SHAKEN_BAND]).mean(axis=0))
    return bool(power[len(power) // 2] - lower > params.SHAKING * max(own, 1))
