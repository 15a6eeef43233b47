"""The arrays that the cascade's kernel works on.

There is a column for each channel, and then the columns that measure common mode. They are cut
into tiles of whole vectors, which are filtered apart. A *node* is one level of one branch
of the cascade, and a *tap* is an output whose squares are summed.
"""

from typing import NamedTuple

import numpy as np

from mvlsw._simd import LANES
from mvlsw.products.cascade.parameters import FIBRE_BLOCKS

# Wide tiles are faster, but threads need one each. Sums along the fibre are rounded by segment, so
# that results do not depend on that choice.
SEGMENT = 512  # the most columns in one
TILE = 2 * SEGMENT
STRIDE = TILE + LANES  # a tile's memory is rows of this length
PAIRS = FIBRE_BLOCKS - 2  # of blocks. Common mode has a column for each sum, then each difference

# Where the first rows of a tile's memory begin. A row for each tap follows, then the nodes.
OFFSET = 0  # subtracted from each sample, so that float32 is precise enough
# A sample that is left out is predicted as MEAN + SLOPE * (RECENT - MEAN).
MEAN, RECENT, SLOPE, REGRESSOR, BLOCK_SUM, COVARIANCE, VARIANCE = range(STRIDE, 8 * STRIDE, STRIDE)
# The Kalman filter of the integrated signal: its residual, its trend, and its last output.
RESIDUAL, TREND, INNOVATION = range(8 * STRIDE, 11 * STRIDE, STRIDE)
UNUSED = 11 * STRIDE  # takes the squares of an octave that is no tap
WEIGHTS = 12 * STRIDE  # a row for each block of the fibre, with the weights of its channels
TAPS = WEIGHTS + FIBRE_BLOCKS * STRIDE
DRIFT = STRIDE  # the second row of ``Memory.wide``

# The rows of a node: a pair of samples, and the memory of the all-pass sections that each passes.
EARLIER, LATER, EARLIER_0, EARLIER_1, LATER_0, LATER_1, NODE = range(0, 7 * STRIDE, STRIDE)

DTYPES = tuple(map(np.dtype, (np.float32, np.int16, np.int32, np.float64)))
GIVEN, PARTLY_FILLED, FILLED, PREDICTED = range(4)  # kinds of row
CLEAN, TOUCHED = range(2)  # kinds of output: whether it reads samples that were left out
# After those two in ``Sums.outputs``: the sum of the shares of their responses that do, and for the
# last tap the number of stretches that were predicted or filled.
EXCLUDED, CUTS, COUNTS = 2, 3, 4
LOST, SILENCE, PREDICTOR_SLOPE, NOTES = range(4)  # the notes on a row of band energy

NODE_PLAN = np.dtype(
    [
        ("octave", np.int64),  # the tap that is its upper octave, or -1
        ("first_tap", np.int64),  # the taps that filter it with second-order sections
        ("stop_tap", np.int64),
        ("is_last", np.int64),  # of its branch
    ]
)
TAP_PLAN = np.dtype(
    [
        ("delay", np.int64),
        ("response_rate", np.float64),  # 1 / the length of its response, in its own outputs
        ("offset_gain", np.float64),  # 1 for a band from 0 Hz, which includes the offset
        ("first_section", np.int64),
        ("stop_section", np.int64),
    ]
)
TALLY = np.dtype(
    [
        ("delay", np.int64),  # these two are copies of the plan's
        ("response_rate", np.float64),
        ("share", np.float64),  # of a tap's response that lies on samples left out
        ("row_stop", np.int64),  # the time of the first output of its next row
        ("kind", np.int64),  # of the outputs whose squares are in the tile's memory,
        ("outputs", np.int64),  # their number,
        ("excluded", np.float64),  # and the sum of their shares
    ]
)
COUNTERS = np.dtype(
    [
        ("in_block", np.int64),  # the predictor's samples in its open block
        ("blocks", np.int64),
        ("settled", np.int64),  # the time from which the Kalman filter trusts its input again
        ("level_variance", np.float64),  # that filter's covariance, which all columns share
        ("covariance", np.float64),
        ("trend_variance", np.float64),
    ]
)


class Plan(NamedTuple):
    """What does not change. Times count samples from the cascade's origin."""

    tile_edges: np.ndarray  # the columns of each tile. Common mode, if measured, is the last
    block_edges: np.ndarray  # the channels of each block of the fibre, or of the whole
    parts: np.ndarray  # (part, 3): the first and the stop column of a block in a segment; the block
    tile_parts: np.ndarray  # the parts in each tile
    nodes: np.ndarray  # of NODE_PLAN: the main branch by level, then the integrated branch
    taps: np.ndarray  # of TAP_PLAN. The last is the Kalman filter's innovation
    sections: np.ndarray  # six coefficients each
    channels: int
    integrated: int  # the first node of that branch
    trend_noise: float  # the Kalman filter's process noise
    band_step: int
    low_step: int
    low_level: int  # the level that the low-frequency log reads,
    low_lag: float  # and the samples by which it trails the input


class Memory(NamedTuple):
    """What the filters remember. Each array but the last has an entry for each tile.

    Those that have no columns are the same in every tile.
    """

    rows: np.ndarray  # float32
    biquads: np.ndarray  # two rows for each section
    wide: np.ndarray  # two rows of float64: the first offset, and its change since
    excluded: np.ndarray  # (tile, node, 2): the share of each sample of a pair that was left out
    tallies: np.ndarray  # (tile, tap) of TALLY
    counters: np.ndarray  # of COUNTERS
    block_drift: np.ndarray  # the weighted change in each block's offsets, and then work space


class Source(NamedTuple):
    """Samples as bytes, so that the kernel is compiled once for all their types."""

    raw: np.ndarray
    type_code: int  # an index into DTYPES
    kinds: np.ndarray  # of each row, or empty if all are GIVEN
    filled: np.ndarray  # the flat mask of filled values, if some row is PARTLY_FILLED
    start: int
    stop: int  # with no bytes, all rows up to here are predicted
    end: int  # of the real samples
    blocks: np.ndarray  # (part, row): the parts of the weighted means of the fibre's blocks


class Sums(NamedTuple):
    """The open rows of the two logs. Whatever falls after the last row is added to it."""

    band_start: int  # the time at which the first row begins
    band_rows: int
    squares: np.ndarray  # (row, tap, CLEAN or TOUCHED, column)
    outputs: np.ndarray  # (row, tap, COUNTS)
    notes: np.ndarray  # (row, NOTES, column)
    low_start: int
    low: np.ndarray  # (row, column + 1): weighted samples, and then the sum of the weights
    low_lost: np.ndarray  # (row, column)
