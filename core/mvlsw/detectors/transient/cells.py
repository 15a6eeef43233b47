"""What is measured of each cell, and kept until the cell has been judged."""

from typing import NamedTuple

import numpy as np

from mvlsw._kernels import aligned
from mvlsw.detectors.arrivals.parameters import ROWS
from mvlsw.detectors.transient.bands import BANDS, CELL
from mvlsw.detectors.transient.partition import Partition

REACH = 3  # a cell is judged with this many cells in view on either side
VIEW = (2 * REACH + 1) * CELL  # samples
BATCH = 64  # cells measured in one call of a kernel

# Flags of a channel in a cell.
SILENT = 1  # it did not change
MISSING = 2  # it was NaN
SHARED = 4  # its rise in power is explained by its block's stack
DEAD = 8  # it has been silent for long enough to be left out
ABSORBED = 16  # it has been disturbed for so long that it gets a new baseline

# Whether a block is in a stripe in a cell. It is 0 if not.
INSIDE = 1
EDGE = 2  # the stripe may cover too few of its channels to show in its stack


class Cells(NamedTuple):
    """Arrays whose first axis is the cell. Powers are in units of each channel's baseline."""

    # By channel.
    llr: np.ndarray  # log-likelihood ratio for a change of power
    flags: np.ndarray
    since_change: np.ndarray  # samples from the channel's last death or recovery to the cell's end
    power: np.ndarray  # (cell, band, channel): over the reference; 1 where nothing was observed
    decimated: np.ndarray  # (cell, row, channel): the coefficients that the slant stack reads
    # By band and block.
    stacks: np.ndarray  # (..., sample): the weighted mean of the block's coefficients
    channel_power: np.ndarray  # the power of a typical channel
    baseline_growth: np.ndarray  # the relative change of the channels' baselines
    # By band and span.
    excess: np.ndarray  # (..., sample): common power over what is expected without a stripe
    screening: np.ndarray  # a quick estimate of a stripe's evidence, to decide where to search
    baseline_coherence: np.ndarray
    independence: np.ndarray  # the independent values that one coefficient is worth
    # By span.
    incoherent_rise: np.ndarray  # the factor by which incoherent power has risen in every fine band


def make_cells(partition: Partition, count: int) -> Cells:
    channels, blocks = (count, partition.channels), (count, BANDS, partition.blocks)
    spans = (count, BANDS, len(partition.spans))

    def by_block() -> np.ndarray:
        # Stored block by block, so that threads do not write to the same cache line.
        return np.empty((partition.blocks, count, BANDS), np.float32).transpose(1, 2, 0)

    cells = Cells(
        llr=aligned(channels),
        flags=aligned(channels, dtype=np.uint8),
        since_change=np.empty(channels, np.int32),
        power=aligned((count, BANDS, partition.channels)),
        decimated=np.empty((count, ROWS, partition.channels), np.int8),
        stacks=aligned((*blocks, CELL)),
        channel_power=by_block(),
        baseline_growth=by_block(),
        excess=aligned((*spans, CELL)),
        screening=np.empty(spans, np.float32),
        baseline_coherence=np.empty(spans, np.float32),
        independence=np.empty(spans, np.float32),
        incoherent_rise=np.empty((count, len(partition.spans)), np.float32),
    )
    blank(cells, 0, REACH)
    return cells


def blank(cells: Cells, first: int, stop: int) -> None:
    """Make these cells say that nothing was observed."""
    for array in cells:
        array[first:stop] = 0
    cells.stacks[first:stop] = cells.excess[first:stop] = np.nan
    cells.incoherent_rise[first:stop] = cells.power[first:stop] = 1


def shift(cells: Cells, first: int, stop: int) -> None:
    """Move these cells to the front. The first REACH of them have been judged."""
    for name, array in zip(cells._fields, cells, strict=True):
        kept = first_kept(name)
        array[kept : stop - first] = array[first + kept : stop]


def first_kept(name: str) -> int:
    """The first cell of an array that is read again. Few are read once a cell has been judged."""
    return 0 if name in ("stacks", "excess", "screening", "incoherent_rise") else REACH
