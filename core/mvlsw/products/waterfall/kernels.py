"""The loops behind the waterfall.

Each channel's state is a column of ``state`` (float32) and of ``exact`` (float64, for what may
carry a large offset). ``tally`` describes the open column of the picture.
"""

import numpy as np

from mvlsw._kernels import kernel, part
from mvlsw.products.waterfall.tiles import HIGH_DB, LOW_DB

# state: sums over the open column of |value - last value| and of |value - centre|,
CHANGE, SIZE = 0, 1
# 1 / the usual mean of each (0 until known), and the columns that those were learnt from,
CHANGE_GAIN, SIZE_GAIN, LEARNT = 2, 3, 4
# the scaled change on the loudest row, and the columns that the centre was learnt from.
LOUDEST, CENTRED = 5, 6
FIELDS = 7
# exact:
PREVIOUS, CENTRE = 0, 1
# tally: the rows in CHANGE, the rows in SIZE, and the loudness of the loudest row.
ROWS, SIZED, LOUDNESS = 0, 1, 2

_SIZES_A_COLUMN = 8  # low frequencies need only some of the rows
_CAP = np.float32(3)  # no channel counts for more than this in the loudness of a row
_UNIT = np.float32(256)  # loudness is summed in integers, so that the order cannot matter
_ZERO, _ONE = np.float32(0), np.float32(1)


@part
def _distance(a: float, b: float) -> np.float32:
    distance = abs(np.float32(a - b))
    return distance if distance > _ZERO else _ZERO  # NaN adds nothing


@part
def _add_change(row: np.ndarray, before: np.ndarray, state: np.ndarray, tally: np.ndarray) -> None:
    change, gain, loudest = state[CHANGE], state[CHANGE_GAIN], state[LOUDEST]
    total = np.int32(0)
    for c in range(len(row)):
        step = _distance(row[c], before[c])
        change[c] += step
        scaled = step * gain[c]
        total = np.int32(total + np.int32((scaled if scaled < _CAP else _CAP) * _UNIT))
    tally[ROWS] += 1
    if total > tally[LOUDNESS]:
        tally[LOUDNESS] = total
        for c in range(len(row)):
            loudest[c] = _distance(row[c], before[c]) * gain[c]


@part
def _add_size(row: np.ndarray, centre: np.ndarray, state: np.ndarray, tally: np.ndarray) -> None:
    size = state[SIZE]
    if not tally[SIZED]:
        for c in range(len(row)):
            if np.isnan(centre[c]):
                centre[c], state[CENTRED, c] = row[c], 0
    for c in range(len(row)):
        size[c] += _distance(row[c], centre[c])
    tally[SIZED] += 1


@kernel
def draw_column(state: np.ndarray, tally: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """Write each bin's level in the open column."""
    known = 0
    for c in range(state.shape[1]):
        known += state[CHANGE_GAIN, c] > 0
    known = max(known, 1)
    # The loudest row shows as far as the whole fibre was loud on it, and not for its own noise.
    # By chance, the mean of n channels on the loudest row is about 1 + 2 / sqrt(n).
    ceiling = np.float32(np.exp(3 * (tally[LOUDNESS] / _UNIT / known - 1 - 2 / np.sqrt(known))))
    rows, sized = np.float32(tally[ROWS]), np.float32(max(tally[SIZED], 1))
    for b in range(len(out)):
        change, size, peak, live = _ZERO, _ZERO, _ZERO, _ZERO
        for c in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
            if state[CHANGE, c] > 0:
                gain = state[CHANGE_GAIN, c]
                change += state[CHANGE, c] * gain if gain else rows
                size += state[SIZE, c] * state[SIZE_GAIN, c]
                peak += state[LOUDEST, c]
                live += _ONE
        out[b] = 0
        if live:
            level = max(change / rows, size / sized, min(peak, ceiling * live)) / live
            shade = 1.5 + (np.log(level) * (20 / np.log(10)) - LOW_DB) * (254 / (HIGH_DB - LOW_DB))
            out[b] = np.uint8(max(shade, 1.0) if shade < 255 else 255.0)


@part
def _learn(
    total: np.ndarray, rows: int, gain: np.ndarray, learnt: np.ndarray, learning: int, memory: int
) -> None:
    """Move each gain towards 1 / the column's mean.

    The usual level is the plain mean of the first ``learning`` columns. From then on it moves over
    about ``memory`` columns, and by a bounded step, so that an event is not taken for the usual.
    """
    for c in range(len(gain)):
        level = total[c] / np.float32(rows)
        young = learnt[c] < np.float32(learning)
        ratio = min(level * gain[c], np.float32(10 if young else 2))
        columns = learnt[c] + _ONE if young else np.float32(memory)
        moved = gain[c] / (_ONE + (ratio - _ONE) / columns) if gain[c] > 0 else _ONE / level
        usable = (level > np.float32(1e-37)) & (level < np.float32(1e37))
        gain[c] = moved if usable else gain[c]


@kernel
def close_column(
    state: np.ndarray, exact: np.ndarray, tally: np.ndarray, learning: int, memory: int
) -> None:
    """Learn from the open column and empty it."""
    learnt, centred, change = state[LEARNT], state[CENTRED], state[CHANGE]
    _learn(change, tally[ROWS], state[CHANGE_GAIN], learnt, learning, memory)
    _learn(state[SIZE], tally[SIZED], state[SIZE_GAIN], learnt, learning, memory)
    previous, centre, most = exact[PREVIOUS], exact[CENTRE], np.float32(learning)
    for c in range(len(centre)):
        learnt[c] = min(learnt[c] + (_ONE if change[c] > 0 else _ZERO), most)
        centred[c] = min(centred[c] + _ONE, most)
    for c in range(len(centre)):
        shift = (previous[c] - centre[c]) * (_ONE / centred[c])
        # A channel that is out starts afresh when it is back.
        moved = centre[c] + shift if abs(shift) < np.inf else centre[c]
        centre[c] = moved if change[c] > 0 and abs(moved) < np.inf else np.nan
    for field in (CHANGE, SIZE, LOUDEST):
        for c in range(len(centre)):
            state[field, c] = 0
    tally[ROWS] = tally[SIZED] = tally[LOUDNESS] = 0


@kernel
def reduce_rows(
    x: np.ndarray,
    offset: int,
    step: int,
    state: np.ndarray,
    exact: np.ndarray,
    tally: np.ndarray,
    edges: np.ndarray,
    learning: int,
    memory: int,
    out: np.ndarray,
) -> None:
    """Take rows that begin ``offset`` samples into a column, and write the columns that end."""
    previous, stride, column = exact[PREVIOUS], max(step // _SIZES_A_COLUMN, 1), 0
    for t in range(len(x)):
        row = x[t]
        if t:
            _add_change(row, x[t - 1], state, tally)
        else:
            _add_change(row, previous, state, tally)
        if offset % stride == 0:
            _add_size(row, exact[CENTRE], state, tally)
        offset += 1
        if offset == step or t == len(x) - 1:
            for c in range(len(row)):
                previous[c] = row[c]
        if offset == step:
            draw_column(state, tally, edges, out[column])
            close_column(state, exact, tally, learning, memory)
            offset, column = 0, column + 1
