"""The part of each channel's change that the whole fibre explains."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.reference import median
from mvlsw.detectors.level_shift.tracking.runs import find_cores, stretches


def median_rise(
    rise: np.ndarray, threshold: np.ndarray, channels: np.ndarray | slice
) -> np.ndarray:
    """The ``(band, 1)`` median over some channels, but for stretches that would bias it."""
    fibre = median(rise[:, channels])[:, None]
    if not (moved := np.abs(fibre) > p.STILL_DB).any():
        return fibre
    # Channels beside a steady machine do not swing with the fibre, and would hold it back.
    still = stretches(moved & (np.abs(rise) < p.STILL_DB), p.WIDER)
    left_out = still & (still.mean(axis=1, keepdims=True) <= p.MOST_STILL)
    # On a short fibre, a rise that is not yet reported would lift the median and hide itself.
    if rise.shape[1] < p.SHORT_FIBRE:
        rising = find_cores(rise - np.maximum(fibre, 0), p.SUSPECT_SHARE * threshold)
        left_out |= rising & (rising.mean(axis=1, keepdims=True) <= p.MOST_SUSPECT)
    if left_out.any():
        again = median(np.where(left_out, np.nan, rise)[:, channels])[:, None]
        return np.where(np.isnan(again), fibre, again)
    return fibre


def follow_fibre(followed: np.ndarray, change: np.ndarray, fibre: np.ndarray) -> np.ndarray:
    """Update how far each channel has gone along with the fibre's median change, in dB.

    When the fibre grows quieter at night, a channel beside a steady machine does not. It has not
    risen, whereas a channel that went down with the fibre and then came back has.
    """
    smooth = change.copy()  # over three channels, against fading
    smooth[:, 1:-1] += change[:, :-2] + change[:, 2:]
    smooth[:, 1:-1] /= 3
    smooth = np.where(np.isnan(smooth), change, smooth)
    furthest = np.where(fibre < 0, np.fmin(followed, smooth), np.fmax(followed, smooth))
    return np.minimum(np.maximum(furthest, np.minimum(fibre, 0)), np.maximum(fibre, 0))


def explained_rise(floor: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The rise, in dB, that a sound along the whole fibre explains on each channel of one band.

    A pump's sound weakens with depth, and lifts quiet channels further than loud ones. So this is
    the larger of the smoothed rise and the rise that the smoothed added power would cause.
    """
    middle = median(reference)
    power, base = (10 ** (np.clip(level - middle, -150, 150) / 10) for level in (floor, reference))
    added = np.maximum(_smoothed(power - base), 0)
    return np.fmax(_smoothed(floor - reference), 10 * np.log10(1 + added / base))


def _smoothed(profile: np.ndarray) -> np.ndarray:
    """A running median along the fibre, wide enough to pass over a leak. It keeps steady slopes."""
    size = max(p.BACKGROUND_GROUP, len(profile) // 64)
    count = len(profile) // size
    if count < p.BACKGROUND_GROUPS // 2 + 1:
        return np.full_like(profile, median(profile))
    groups = median(profile[: count * size].reshape(count, size))
    # Beyond each end the groups go on along their robust slope, so that a leak there stands out.
    reach = p.BACKGROUND_GROUPS // 2
    before, after = _continued(groups, reach), _continued(groups[::-1], reach)[::-1]
    padded = np.concatenate([before, groups, after])
    smooth = median(sliding_window_view(padded, p.BACKGROUND_GROUPS))
    centres = (np.arange(count) + 0.5) * size - 0.5
    return np.interp(np.arange(len(profile)), centres, smooth).astype(np.float32)


def _continued(groups: np.ndarray, count: int) -> np.ndarray:
    """The ``count`` values before the first, on a robust line through the first few."""
    near = groups[: p.BACKGROUND_GROUPS]
    slope = median(np.diff(near))
    return median(near - slope * np.arange(len(near))) + slope * np.arange(-count, 0)
