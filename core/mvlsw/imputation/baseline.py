"""Trends, scales and local means of series that have gaps. Missing values are NaN."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import correlate1d

from mvlsw._jit import jit
from mvlsw.imputation.banded import FAST

# A channel with fewer known values in a tile gets no model there.
FEWEST_VALUES = 8
_DRIFT_ROWS = 32
_SMOOTH_ROWS = 12


@dataclass(frozen=True)
class Baseline:
    """A line through each channel, as ``(time, channel)``, and the deviation about it."""

    line: np.ndarray
    scale: np.ndarray
    count: np.ndarray


def fit_baseline(x: np.ndarray) -> Baseline:
    """Fit each channel's mean, and its slope as far as the data bear one out."""
    seen = ~np.isnan(x)
    count = seen.sum(axis=0)
    divisor = np.maximum(count, 1)
    # Measured from an observed value, so that a constant channel has exactly no variance.
    origin = np.nan_to_num(x[seen.argmax(axis=0), np.arange(x.shape[1])])
    centred = np.where(seen, x - origin, 0.0)
    mean = centred.sum(axis=0) / divisor
    centred = (centred - mean) * seen
    time = np.arange(len(x), dtype=float)
    time = time[:, None] - time @ seen / divisor
    known_time = time * seen
    moment = _dot(known_time, centred)
    slope = moment / np.maximum(_dot(known_time, known_time), 0.5)
    explained = np.maximum(slope * moment, 1e-300)
    left = centred - slope * known_time
    # A slope that chance or a slow swell could produce only adds noise to long gaps.
    chance = np.maximum(0.05, 4 / np.maximum(count - 2, 1)) * _dot(left, left)
    slope *= 1 - np.minimum(chance, explained) / explained
    left = centred - slope * known_time
    # A line is not carried further beyond the data than the data are long.
    low, high = known_time.min(axis=0), known_time.max(axis=0)
    line = origin + mean + slope * np.clip(time, 2 * low - high, 2 * high - low)
    return Baseline(line, np.sqrt(_dot(left, left) / np.maximum(count - 1, 1)), count)


def wandering_mean(z: np.ndarray) -> np.ndarray:
    """Return a smooth curve through each standardised channel that drifts, and 0 for the others.

    A channel drifts if the means of its blocks hold much of its variance.
    """
    seen = ~np.isnan(z)
    starts = np.arange(0, len(z), _DRIFT_ROWS)
    sums = np.add.reduceat(np.where(seen, z, 0.0), starts)
    counts = np.add.reduceat(seen, starts, dtype=float)
    drifts = (sums**2 / np.maximum(counts, 1)).sum(axis=0) > 0.3 * counts.sum(axis=0)
    curve = np.zeros(z.shape)
    for c in np.flatnonzero(drifts):
        curve[:, c] = _smooth(z[:, c])
    return curve


def _smooth(series: np.ndarray) -> np.ndarray:
    """Whittaker's smoother at the known values, joined by straight lines that cannot overshoot."""
    known = np.flatnonzero(~np.isnan(series))
    span = series[known[0] : known[-1] + 1]
    stiffness = np.full(len(span) - 2, float(_SMOOTH_ROWS**4))
    # The bands of DᵀD, where D takes second differences.
    bands = np.array([np.convolve(stiffness, taps) for taps in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
    bands[0] += ~np.isnan(span)
    curve = solveh_banded(bands, np.nan_to_num(span), lower=True, check_finite=False)
    return np.interp(np.arange(len(series)), known, curve[known - known[0]])


def spikes(z: np.ndarray) -> np.ndarray:
    """Mark glitches of up to three samples that are over 20 times the size of those around them."""
    decay = 1 - 1 / _DRIFT_ROWS
    closest = decay ** np.abs(np.arange(-2, 3))

    def around(values: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(values, float)
        return spread(values, decay) - correlate1d(values, closest, axis=0, mode="constant")

    power, count = np.nan_to_num(z * z), around(~np.isnan(z))
    return (count > FEWEST_VALUES) & (power * count > 20**2 * np.maximum(around(power), 0))


def distances(missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows since the last known value and until the next; more than the length if there is none."""
    time, far = np.arange(len(missing))[:, None], 2 * len(missing)
    since = time - np.maximum.accumulate(np.where(missing, -far, time))
    return since, np.minimum.accumulate(np.where(missing, far, time)[::-1])[::-1] - time


def local_mean(z: np.ndarray, width: float, far: float) -> np.ndarray:
    """Average the known values within about ``width`` rows. Far from any, the answer is ``far``."""
    seen = ~np.isnan(z)
    decay = 1 - 1 / width
    total = spread(np.ascontiguousarray(np.where(seen, z, 0.0)), decay)
    return (total + 1e-3 * far) / (spread(seen.astype(float, order="C"), decay) + 1e-3)


def interpolate(z: np.ndarray) -> np.ndarray:
    """Join the known values of each channel by straight lines, and hold them at the ends."""
    result = np.array(z, order="C")
    for column in result.T:
        missing = np.isnan(column)
        column[missing] = np.interp(
            np.flatnonzero(missing), np.flatnonzero(~missing), column[~missing]
        )
    return result


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("tc,tc->c", a, b)


@jit(nogil=True, fastmath=FAST)
def spread(values: np.ndarray, decay: float) -> np.ndarray:
    """Return Σ_s decay^|t-s| · values[s] for each row t of a 2-D array."""
    result = np.empty_like(values)
    carried = np.zeros(values.shape[1])
    for t in range(len(values)):
        for k in range(len(carried)):
            carried[k] = result[t, k] = values[t, k] + decay * carried[k]
    carried[:] = 0.0
    for t in range(len(values) - 1, -1, -1):
        for k in range(len(carried)):
            result[t, k] += decay * carried[k]
            carried[k] = values[t, k] + decay * carried[k]
    return result
