"""A first look at the raw samples of a warm-up."""

import numpy as np

from mvlsw._robust import correlation_time, quantile
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, CELL, WHITE_TIME, band_coefficients
from mvlsw.zones import even_edges

_STEPS = 64  # steps that are enough to know the scale of a busy channel
_PART = 256  # channels that are held as float64 at once
_SAMPLE = 16  # channels that the correlation times are found from


def survey(x: np.ndarray, filled: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each channel's typical step, its smallest, and the samples between its changes.

    All three are 0 for a channel that never changes.
    """
    rows = even_edges(len(x) - 1, min(len(x) - 1, _STEPS) or 1)[:-1]
    later = np.minimum(rows + 1, len(x) - 1)
    steps = np.abs(_steps(_values(x, filled, later), _values(x, filled, rows)))
    found = np.stack([quantile(steps, 0.5), quantile(steps, 0), np.ones(x.shape[1])])
    still = np.flatnonzero(np.mean(steps > 0, axis=0) < 0.5)
    for first in range(0, len(still), _PART):
        part = still[first : first + _PART]
        steps = np.abs(_differences(x, filled, part))
        moved = steps > 0
        begun, unfinished = np.cumsum(moved, axis=0) > 0, np.cumsum(moved[::-1], axis=0)[::-1] > 0
        active = (begun & unfinished & (steps >= 0)).sum(axis=0)
        wait = active / np.maximum(moved.sum(axis=0), 1)
        found[:, part] = quantile(steps, 0.5), quantile(steps, 0), wait
    return found[0], found[1], found[2]


def band_correlation_times(
    x: np.ndarray, filled: np.ndarray | None, varying: np.ndarray, gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's correlation time, and the valid share of the cells that are not empty."""
    if len(varying) == 0:
        return WHITE_TIME, np.ones(BANDS)
    sample = varying[even_edges(len(varying), min(len(varying), _SAMPLE))[:-1]]
    with np.errstate(over="ignore"):
        steps = np.clip(
            _differences(x, filled, sample) * gain[sample], -params.MAX_STEP, params.MAX_STEP
        )
    bands = band_coefficients(steps.astype(np.float32))
    counts = np.add.reduceat(np.isfinite(bands), np.arange(0, len(x), CELL), axis=1, dtype=int)
    shares = counts.sum(axis=(1, 2)) / np.maximum(np.count_nonzero(counts, axis=(1, 2)), 1) / CELL
    return np.maximum([correlation_time(band) for band in bands], WHITE_TIME), shares


def _values(x: np.ndarray, filled: np.ndarray | None, index: np.ndarray | tuple) -> np.ndarray:
    values = x[index].astype(np.float64)
    if filled is not None:
        values[filled[index]] = np.nan
    return values


def _steps(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        steps = later - earlier
    return np.where(np.isinf(steps), np.nan, steps)


def _differences(x: np.ndarray, filled: np.ndarray | None, channels: np.ndarray) -> np.ndarray:
    values = _values(x, filled, (slice(None), channels))
    return _steps(values, np.concatenate([np.full((1, len(channels)), np.nan), values[:-1]]))
