"""Finding the runs of neighbouring channels that have shifted in one band."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.reference import median


class Run(NamedTuple):
    """Columns ``first`` to ``last`` of one band."""

    band: int
    first: int
    last: int

    @property
    def columns(self) -> slice:
        return slice(self.first, self.last + 1)


def spans(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last index of each stretch of true values.

    >>> spans(np.array([True, True, False, True]))
    [(0, 1), (3, 3)]
    """
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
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


def local_runs(change: np.ndarray, threshold: np.ndarray, fading: bool = True) -> list[Run]:
    """The runs whose ``(band, channel)`` change passes its threshold, each out to its edges.

    With ``fading``, a run must also stand out from the changes on the rest of the fibre.
    """
    cores, runs = find_cores(change > threshold), []
    for band in np.flatnonzero(cores.any(axis=1)).tolist():
        profile = np.nan_to_num(change[band])
        found = _with_edges(profile, threshold[band], cores[band])
        sigma = _fading_sigma(change[band], found) if fading else 0.0
        for whole in spans(found):
            runs += [
                Run(band, first, last)
                for first, last in _split_at_valleys(profile, *whole, p.VALLEY_DB + sigma)
                if _strongest_stretch(profile[first : last + 1]) >= p.FADING_SIGMAS * sigma
            ]
    return runs


def find_cores(over: np.ndarray) -> np.ndarray:
    """The channels of a ``(band, channel)`` mask that have enough neighbours in it."""
    if np.count_nonzero(over) < p.NARROWEST:
        return np.zeros_like(over)
    narrow = _within_window(over, p.NARROWEST, p.NARROWEST)
    return narrow | _within_window(over, p.WIDER, p.WIDER - 2)


def _moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    total = np.cumsum(values, axis=-1)
    sums = total[..., width - 1 :].copy()
    sums[..., 1:] -= total[..., :-width]
    return sums


def _within_window(over: np.ndarray, width: int, least: int) -> np.ndarray:
    """The channels that lie in some window of ``width`` in which ``least`` are over."""
    inside = np.zeros_like(over)
    if over.shape[1] >= width and (full := _moving_sum(over, width) >= least).any():
        for offset in range(width):
            inside[:, offset : offset + full.shape[1]] |= full
    return inside


def _with_edges(profile: np.ndarray, threshold: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """Move each core's edges to where the change falls to a share of the core's.

    An edge is where the sum of what lies above that level is greatest, so that a single faded
    channel neither ends a run nor extends it.
    """
    found = np.zeros_like(cores)
    for first, last in spans(cores):
        core = slice(first, last + 1)
        level = min(p.EDGE_SHARE * median(profile[core]), p.HIGHEST_EDGE * median(threshold[core]))
        gain = np.clip(profile / level - 1, -1, p.EDGE_GAIN)
        left, right = first + p.NARROWEST // 2, last - p.NARROWEST // 2
        found[left - _best_reach(gain[left::-1]) : right + _best_reach(gain[right:]) + 1] = True
    return found


def _best_reach(gain: np.ndarray) -> int:
    """The index at which the running sum peaks, before it falls by half of the narrowest run."""
    total = np.cumsum(gain)
    fallen = np.maximum.accumulate(total) - total > p.NARROWEST / 2
    return int(total[: fallen.argmax() if fallen.any() else None].argmax())


def _fading_sigma(change: np.ndarray, found: np.ndarray) -> float:
    """The standard deviation, times the root of their number, of a mean of channels outside runs.

    It comes from the variogram at short lags, which allows for neighbours that fade together.
    """
    outside = np.where(found, np.nan, change)
    variogram = []
    for lag in (1, 2, 4):
        steps = outside[lag:] - outside[:-lag]
        steps = steps[~np.isnan(steps)]
        if len(steps) < p.WIDER:
            return 0.0
        variogram.append(float(np.mean(np.minimum(steps**2, p.FADING_CLIP_DB**2))) / 2)
    at_1, at_2, variance = variogram
    # The variance plus twice the covariances, with that at lag 3 taken as half of that at lag 2.
    return (variance + max(2 * (variance - at_1) + 3 * (variance - at_2), 0)) ** 0.5


def _strongest_stretch(profile: np.ndarray) -> float:
    """The highest sum over the root of its width, for the whole and for doubling widths."""
    width, best = p.NARROWEST, profile.sum() / len(profile) ** 0.5
    while width < len(profile):
        best, width = max(best, _moving_sum(profile, width).max() / width**0.5), 2 * width
    return float(best)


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
