"""Find runs of missing values.

A value's *status* is 0 if it was observed, else FILLED or LOST. A run is a row of five numbers.
``since`` and ``open_`` hold the start and status of each channel's unfinished run, and ``blank``
those of an unfinished run of rows that are missing on every channel.
"""

import numpy as np

from mvlsw._kernels import kernel

FILLED, LOST = 1, 2
START, STOP, FIRST, LAST, STATUS = range(5)
BLANK_START, BLANK_STATUS = range(2)


@kernel
def find_runs(
    status: np.ndarray,
    start: int,
    since: np.ndarray,
    open_: np.ndarray,
    blank: np.ndarray,
    runs: np.ndarray,
) -> tuple[int, int]:
    """Write the runs that end in these rows, until ``runs`` is full. Returns (rows, runs) done."""
    rows, channels = status.shape
    count = 0
    for t in range(rows):
        if count + channels + 1 > len(runs):
            return t, count
        row, sample = status[t], start + t
        least, seen, changed = np.uint8(LOST), np.uint8(0), np.uint8(0)
        for c in range(channels):
            least = min(least, row[c])
            seen = np.uint8(seen | row[c])
            changed = np.uint8(changed | (row[c] ^ open_[c]))
        if least:
            if blank[BLANK_START] < 0:
                blank[BLANK_START] = sample
            # Dead channels are never filled.
            blank[BLANK_STATUS] |= FILLED if seen & FILLED else LOST
            continue
        began = sample
        if blank[BLANK_START] >= 0:
            began = blank[BLANK_START]
            run = runs[count]
            run[START], run[STOP], run[FIRST], run[LAST] = began, sample, 0, channels - 1
            run[STATUS] = blank[BLANK_STATUS]
            count += 1
            blank[BLANK_START], blank[BLANK_STATUS] = -1, 0
        if not changed:
            continue
        first_of_row = count
        for c in range(channels):
            if row[c] == open_[c]:
                continue
            if row[c]:
                if not open_[c]:
                    since[c] = began
                open_[c] |= row[c]
                continue
            if since[c] < sample:
                run = runs[max(count - 1, 0)]
                if count == first_of_row or run[LAST] != c - 1 or run[START] != since[c]:
                    run = runs[count]
                    run[START], run[STOP], run[FIRST], run[STATUS] = since[c], sample, c, 0
                    count += 1
                run[LAST] = c
                run[STATUS] |= open_[c]
            open_[c] = 0
    return rows, count
