"""Finding the runs of neighbouring channels that have shifted in one band."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.tracking.fading import Fading, moving_sum


class Run(NamedTuple):
    """Columns ``first`` to ``last`` of one band."""

    band: int
    first: int
    last: int
    sigmas: float = math.inf  # by which it stands out from the fading

    @property
    def columns(self) -> slice:
        return slice(self.first, self.last + 1)


def spans(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last index of each stretch of true values.

    >>> spans(np.array([True, True, False, True]))
    [(0, 1), (3, 3)]
    """
    padded = np.concatenate(([False], mask, [False]))
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [(first, stop - 1) for first, stop in zip(edges[::2], edges[1::2], strict=True)]


def plain_runs(over: np.ndarray, narrowest: int) -> list[Run]:
    """The runs of at least ``narrowest`` columns in a ``(band, column)`` mask."""
    if not over.any():
        return []
    if over.shape[1] == 1:
        return [Run(band, 0, 0) for band in np.flatnonzero(over).tolist()]
    return [
        Run(band, first, last)
        for band in np.flatnonzero(over.sum(axis=1) >= narrowest).tolist()
        for first, last in spans(over[band])
        if last - first + 1 >= narrowest
    ]


def local_runs(
    change: np.ndarray, threshold: np.ndarray, usual: np.ndarray | None = None
) -> list[Run]:
    """The runs whose ``(band, channel)`` change passes its threshold, each out to its edges.

    Given the ``usual`` change, a run must also stand out from the fading, both on the rest of the
    fibre and near it.
    """
    cores, runs = find_cores(change, threshold), []
    for band in np.flatnonzero(cores.any(axis=1)).tolist():
        profile = np.where(np.isnan(change[band]), 0, change[band])
        found = _with_edges(profile, threshold[band], cores[band])
        outside = np.where(found | _unfading(change[band]), np.nan, change[band])
        everywhere = Fading() if usual is None else Fading.measured(outside)
        for whole in spans(found):
            for first, last in _split_at_valleys(profile, *whole, p.VALLEY_DB + everywhere.sigma):
                run = Run(band, first, last)
                if usual is not None:
                    own = profile[run.columns], usual[band, run.columns]
                    sigmas = everywhere.sigmas(*own)
                    near = outside[max(first - p.NEARBY, 0) : last + 1 + p.NEARBY]
                    if sigmas >= p.DOUBTFUL_SIGMAS and len(near) < len(outside):
                        sigmas = min(sigmas, Fading.measured(near).sigmas(*own))
                    run = run._replace(sigmas=sigmas)
                if run.sigmas >= p.DOUBTFUL_SIGMAS:
                    runs.append(run)
    return runs


def find_cores(change: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """Where a few neighbours all pass their thresholds, or more of them do on average.

    In that average a loud channel counts for little, so one or two cannot carry the others.
    """
    over = change > threshold
    if not (over[:, 1:] & over[:, :-1]).any():  # a quick look, since most intervals have none
        return np.zeros(over.shape, bool)
    ratio = np.minimum(np.fmax(change / threshold, 0), p.LOUDEST_RATIO)
    return stretches(over, p.NARROWEST) | stretches(ratio, p.WIDER)


def stretches(values: np.ndarray, width: int) -> np.ndarray:
    """The channels among some ``width`` neighbours whose ``(band, channel)`` values average 1."""
    inside = np.zeros(values.shape, bool)
    if values.shape[1] >= width and (full := moving_sum(values, width) >= width).any():
        for offset in range(width):
            inside[:, offset : offset + full.shape[1]] |= full
    return inside


def _unfading(change: np.ndarray) -> np.ndarray:
    """Where a sound drowns the fading, if that is the lesser part of the fibre."""
    smooth = np.abs(np.diff(change, append=change[-1])) < p.STILL_DB
    inside = stretches(smooth[None], p.WIDER)[0]
    return inside & (inside.mean() <= p.MOST_STILL)


def _with_edges(profile: np.ndarray, threshold: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """Move each core's edges to where the change falls to a share of the core's.

    An edge is where the sum of what lies above that level is greatest, so that a single faded
    channel neither ends a run nor extends it.
    """
    found = np.zeros_like(cores)
    for first, last in spans(cores):
        core = slice(first, last + 1)
        usual = median(threshold[core])
        level = np.clip(p.EDGE_SHARE * median(profile[core]), usual / 2, p.HIGHEST_EDGE * usual)
        gain = np.minimum(np.maximum(profile / level - 1, -1), p.EDGE_GAIN)
        inward = min(p.WIDER - 1, (last - first) // 2)
        left, right = first + inward, last - inward
        found[left - _best_reach(gain[left::-1]) : right + _best_reach(gain[right:]) + 1] = True
    return found


def _best_reach(gain: np.ndarray) -> int:
    """The index at which the running sum peaks, before it falls by half of the narrowest run."""
    total = np.cumsum(gain)
    fallen = np.maximum.accumulate(total) - total > p.NARROWEST / 2
    return int(total[: fallen.argmax() if fallen.any() else None].argmax())


def _split_at_valleys(
    profile: np.ndarray, first: int, last: int, depth: float
) -> Iterator[tuple[int, int]]:
    """Cut a run where the change lies ``depth`` below a stretch on each side."""
    width = p.NARROWEST
    if last - first >= 2 * width:
        held = sliding_window_view(profile[first : last + 1], width).min(axis=1)
        left = np.maximum.accumulate(held)[: -width - 1]
        right = np.maximum.accumulate(held[::-1])[::-1][width + 1 :]
        # Two channels, since a single one may only have faded.
        between = profile[first + width : last + 2 - width]
        dips = np.minimum(left, right) - np.maximum(between[:-1], between[1:])
        if dips.max() > depth:
            cut = first + width + int(dips.argmax())
            yield from _split_at_valleys(profile, first, cut, depth)
            yield from _split_at_valleys(profile, cut + 1, last, depth)
            return
    yield first, last
