"""The loops behind the waterfall. Per-channel state is the rows of one float32 array."""

import numpy as np
from numba import njit

from mvlsw.pipeline.tiles import HIGH_DB, LOW_DB

# The last value, and sums over the column of |value - last value| and |value|, all about a centre.
PREVIOUS, CHANGE, SIZE = 0, 1, 2
# 1 / the usual mean of each of the two (0 until known), and the columns they were learnt from.
CHANGE_GAIN, SIZE_GAIN, LEARNT = 3, 4, 5
# The scaled change on the latest row, and on the column's loudest row.
LATEST, LOUDEST = 6, 7
CENTRED = 8  # the columns that the centre was learnt from
FIELDS = 9

_CAP = np.float32(3)  # no channel counts for more than this in choosing the loudest row
_ZERO = np.float32(0)
_FAST = {"reassoc", "contract", "nsz", "arcp"}  # NaN keeps its meaning


@njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
def add_rows(x: np.ndarray, centre: np.ndarray, state: np.ndarray, loudness: float) -> float:
    """Add rows to the open column. ``loudness`` is that of its loudest row so far."""
    previous, change, size = state[PREVIOUS], state[CHANGE], state[SIZE]
    gain, latest, loudest = state[CHANGE_GAIN], state[LATEST], state[LOUDEST]
    for t in range(len(x)):
        row = x[t]
        total = _ZERO
        for c in range(len(row)):
            value = np.float32(row[c] - centre[c])
            step = abs(value - previous[c])
            step = step if step > _ZERO else _ZERO  # NaN adds nothing
            previous[c] = value
            change[c] += step
            size[c] += abs(value) if step > _ZERO else _ZERO
            scaled = step * gain[c]
            latest[c] = scaled
            total += scaled if scaled < _CAP else _CAP
        if total > loudness:
            loudness = total
            for c in range(len(row)):
                loudest[c] = latest[c]
    return loudness


@njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
def draw_column(
    state: np.ndarray, rows: int, loudness: float, edges: np.ndarray, out: np.ndarray
) -> None:
    """Write each bin's level in the open column, which has ``rows`` rows in it."""
    known = 0
    for c in range(state.shape[1]):
        known += state[CHANGE_GAIN, c] > 0
    # The loudest row shows as far as the whole fibre was loud on it, and not for its own noise.
    # By chance, the mean of n channels on the loudest row is about 1 + 2 / sqrt(n).
    ceiling = np.exp(3 * (loudness / max(known, 1) - 1 - 2 / np.sqrt(max(known, 1))))
    for b in range(len(out)):
        change, size, peak, live = _ZERO, _ZERO, _ZERO, 0
        for c in range(edges[b], edges[b + 1]):
            if state[CHANGE, c] > 0:
                new = state[CHANGE_GAIN, c] == 0
                change += np.float32(rows) if new else state[CHANGE, c] * state[CHANGE_GAIN, c]
                size += state[SIZE, c] * state[SIZE_GAIN, c]
                peak += state[LOUDEST, c]
                live += 1
        out[b] = 0
        if live:
            level = max(max(change, size) / (rows * live), min(peak / live, ceiling), 1e-3)
            shade = 1.5 + (20 * np.log10(np.float32(level)) - LOW_DB) * (254 / (HIGH_DB - LOW_DB))
            out[b] = np.uint8(max(shade, 1.0) if shade < 255 else 255.0)


@njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
def close_column(
    state: np.ndarray, centre: np.ndarray, rows: int, learning: int, memory: int
) -> None:
    """Learn from the open column and empty it.

    The usual level is the plain mean of the first ``learning`` columns. From then on it moves over
    about ``memory`` columns, and by a bounded step, so that an event is not taken for the usual.
    """
    learnt, previous = state[LEARNT], state[PREVIOUS]
    for sums, gains in ((SIZE, SIZE_GAIN), (CHANGE, CHANGE_GAIN)):
        total, gain = state[sums], state[gains]
        for c in range(len(centre)):
            level = total[c] / np.float32(rows)
            young = learnt[c] < learning
            ratio = min(level * gain[c], np.float32(10 if young else 2))
            weight = np.float32(1) / (learnt[c] + np.float32(1) if young else np.float32(memory))
            moved = gain[c] / (np.float32(1) + weight * (ratio - np.float32(1)))
            if np.float32(1e-37) < level < np.float32(1e37):
                gain[c] = moved if gain[c] > 0 else np.float32(1) / level
    for c in range(len(centre)):
        if state[CHANGE, c] > 0 and learnt[c] < learning:
            learnt[c] += 1
        state[CENTRED, c] = min(state[CENTRED, c] + np.float32(1), np.float32(learning))
        shift = previous[c] / state[CENTRED, c]
        if abs(shift) < np.inf:
            centre[c] += shift
            previous[c] -= shift
        elif state[CHANGE, c] == 0:
            centre[c] = np.nan  # the channel is out: start afresh when it is back
        state[CHANGE, c] = state[SIZE, c] = state[LOUDEST, c] = 0


@njit(cache=True, nogil=True)
def reduce_rows(
    x: np.ndarray,
    offset: int,
    step: int,
    tally: np.ndarray,
    centre: np.ndarray,
    state: np.ndarray,
    edges: np.ndarray,
    learning: int,
    memory: int,
    out: np.ndarray,
) -> None:
    """Take rows that begin ``offset`` samples into a column, and write the columns that they end.

    ``tally`` holds the open column's count of rows, and the loudness of its loudest row.
    """
    t = column = 0
    while t < len(x):
        stop = min(t + step - offset, len(x))
        if tally[0] == 0:
            for c in range(len(centre)):
                if np.isnan(centre[c]):
                    centre[c], state[CENTRED, c] = x[t, c], 0
        tally[1] = add_rows(x[t:stop], centre, state, tally[1])
        tally[0] += stop - t
        if offset + stop - t == step:
            draw_column(state, int(tally[0]), tally[1], edges, out[column])
            close_column(state, centre, int(tally[0]), learning, memory)
            tally[0] = tally[1] = 0
            column += 1
        t, offset = stop, 0
