"""Gaps in a whole array, found by looking at each channel in turn."""

from itertools import groupby


def _runs(flags):
    start = 0
    for flag, group in groupby(flags):
        stop = start + len(list(group))
        if flag:
            yield start, stop
        start = stop


def gaps(missing):
    """The (start, stop, first_channel, last_channel) of each gap in a (time, channel) mask."""
    rows, channels = missing.shape
    blank = missing.all(axis=1)
    first_of = {(start, stop, channels - 1): 0 for start, stop in _runs(blank)}
    for channel in range(channels):
        for start, stop in _runs(missing[:, channel]):
            if blank[start:stop].all() or (start, stop) == (0, rows):
                continue
            first_of[start, stop, channel] = first_of.pop((start, stop, channel - 1), channel)
    return sorted((start, stop, first, last) for (start, stop, last), first in first_of.items())
