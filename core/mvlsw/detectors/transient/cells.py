"""What is measured of each cell, and kept until the cell has been judged."""

from typing import NamedTuple

import numpy as np

from mvlsw.detectors.transient.bands import BANDS, CELL
from mvlsw.detectors.transient.layout import Layout

REACH = 3  # a cell is judged with this many cells in view on either side
VIEW = (2 * REACH + 1) * CELL  # samples
BATCH = 64  # cells measured in one call of a kernel

# Flags of a channel in a cell.
SILENT = 1  # it did not change
MISSING = 2  # it was NaN
SHARED = 4  # its rise in power is explained by its block's stack
DEAD = 8  # it has been silent for long enough to be left out; the highest flag

# How a block stands to a stripe in a cell, or 0.
INSIDE = 1
EDGE = 2  # the stripe may cover too few of its channels to show in its stack


class Cells(NamedTuple):
    """Arrays whose first axis is the cell. Powers are in units of each channel's baseline."""

    # By channel.
    rise: np.ndarray  # log-likelihood ratio for a change of power
    flags: np.ndarray
    ago: np.ndarray  # samples from the channel's last death or recovery to the cell's end
    # By band and block.
    stacks: np.ndarray  # (..., sample): the weighted mean of the block's coefficients
    loudness: np.ndarray  # the power of a typical channel
    changed: np.ndarray  # (..., 3): changed channels' summed power and count; baseline growth
    # By band and span.
    excess: np.ndarray  # (..., sample): common power over what is expected without a stripe
    hint: np.ndarray  # a quick estimate of the evidence for a stripe
    usual: np.ndarray  # the baseline coherence
    temper: np.ndarray  # the independent values that one coefficient is worth
    # By span.
    swell: np.ndarray  # the factor by which incoherent power has risen in every fine band


def make_cells(layout: Layout, count: int) -> Cells:
    channels, blocks = (count, layout.channels), (count, BANDS, layout.blocks)
    spans = (count, BANDS, len(layout.spans))

    def by_block(values: int) -> np.ndarray:
        # Stored block by block, so that threads do not write to the same cache line.
        return np.empty((layout.blocks, count, BANDS, values), np.float32).transpose(1, 2, 0, 3)

    cells = Cells(
        rise=np.empty(channels, np.float32),
        flags=np.empty(channels, np.uint8),
        ago=np.empty(channels, np.int32),
        stacks=np.empty((*blocks, CELL), np.float32),
        loudness=by_block(1)[..., 0],
        changed=by_block(3),
        excess=np.empty((*spans, CELL), np.float32),
        hint=np.empty(spans, np.float32),
        usual=np.empty(spans, np.float32),
        temper=np.empty(spans, np.float32),
        swell=np.empty((count, len(layout.spans)), np.float32),
    )
    blank(cells, 0, REACH)
    return cells


def blank(cells: Cells, first: int, stop: int) -> None:
    """Make these cells say that nothing was observed."""
    for array in cells:
        array[first:stop] = 0
    cells.stacks[first:stop] = cells.excess[first:stop] = np.nan
    cells.swell[first:stop] = 1


def shift(cells: Cells, first: int, stop: int) -> None:
    """Move these cells to the front."""
    for array in cells:
        array[: stop - first] = array[first:stop]
