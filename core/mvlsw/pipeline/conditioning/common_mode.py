"""Removing a stripe while keeping the signal under it."""

import numpy as np

from mvlsw._robust import quantile

_CONTEXT = 256  # rows on either side of a stripe that give each channel's offset and noise


def remove_common_mode(
    x: np.ndarray, first_row: int, stop_row: int, first_channel: int, last_channel: int
) -> np.ndarray:
    """Return a copy of ``x`` with the common mode taken out of one box, clipped to the array.

    The stripe is modelled as one series times a gain for each channel. Offsets, NaN, stuck
    channels and everything outside the box are kept. Integers come back as float64.

    >>> x = np.random.default_rng(0).normal(size=(100, 50))
    >>> striped = x + 20 * (np.arange(100) == 40)[:, None]
    >>> bool(np.abs(remove_common_mode(striped, 40, 41, 0, 49) - x).max() < 1)
    True
    """
    cleaned = x.astype(x.dtype if x.dtype.kind == "f" else np.float64)
    first_row, stop_row = max(first_row, 0), min(stop_row, len(x))
    channels = slice(max(first_channel, 0), max(last_channel + 1, 0))
    if first_row >= stop_row or len(x) < 2:
        return cleaned
    before = min(first_row, _CONTEXT)
    rows = slice(before, before + stop_row - first_row)
    near = cleaned[first_row - before : stop_row + _CONTEXT, channels].astype(np.float64)
    near[np.isinf(near)] = np.nan
    step_rows = slice(max(before - 1, 0), rows.stop)  # the steps into, within and out of the stripe
    steps = np.diff(near, axis=0)
    offset, level = _offset_and_noise(_rows_around(near, rows))
    noise = _offset_and_noise(_rows_around(steps, step_rows))[1]
    live = np.flatnonzero((level > 0) & (noise > 0))
    if len(live) >= 2:
        # Gains come from the steps, in which a slow signal does not pass for part of the stripe.
        gains = noise[live] * _fit_gains(steps[step_rows][:, live] / noise[live], noise[live])
        z = (near[rows][:, live] - offset[live]) / level[live]
        series = _series(z, gains / level[live], np.ones(len(live)))
        cleaned[first_row:stop_row, channels.start + live] -= np.outer(series, gains)
    return cleaned


def _rows_around(x: np.ndarray, rows: slice) -> np.ndarray:
    """The rows outside ``rows``, or all rows if that would leave too few."""
    context = np.delete(x, rows, axis=0)
    return context if len(context) >= 8 else x


def _series(z: np.ndarray, gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted least-squares series that ``gains`` spread over the channels."""
    energy = np.isfinite(z) @ (gains**2 * weights)
    return np.nan_to_num(z) @ (gains * weights) / np.where(energy > 0, energy, 1)


def _offset_and_noise(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    offset = np.ma.median(np.ma.masked_invalid(x), axis=0).filled(0)
    deviations = np.abs(x - offset)
    # A clipped root mean square has little more than half the error of the median that it clips at.
    typical = quantile(deviations, 0.5)
    clipped = np.minimum(deviations / np.where(typical > 0, typical, 1), 4.5)
    count = np.maximum(np.isfinite(x).sum(axis=0), 1)
    return offset, typical * np.sqrt(np.nansum(clipped**2, axis=0) / count)


def _fit_gains(z: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Fit series × gains to channels that are in units of their ``noise``, and return the gains."""
    known, values = np.isfinite(z), np.nan_to_num(z)
    # A stripe is commonly in proportion to each channel's noise, or equal on all of them.
    shapes = np.stack([np.ones_like(noise), np.minimum(np.median(noise) / noise, 1e3)], axis=1)
    gains = weights = np.ones_like(noise)
    for _ in range(3):
        series = _series(z, gains, weights)
        if not series.any():
            return np.zeros_like(noise)
        gains, weights = _gains(values, known, series, shapes)
    return gains


def _gains(
    z: np.ndarray, known: np.ndarray, series: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's gain, and the inverse of its residual variance.

    A channel's own slope on a short stripe would take its signal away too. So slopes are shrunk
    towards the common shapes, as far as their noise explains their differences (empirical Bayes).
    """
    energy = np.maximum(series**2 @ known, 1e-12 * (series @ series))
    slopes = series @ z / energy
    residual = (((z - np.outer(series, slopes)) * known) ** 2).sum(axis=0)
    # The noise beside the stripe, which is 1, counts as four more rows.
    variance = (residual + 4) / (known.sum(axis=0) + 3)
    error = 2 * variance / energy  # neighbouring steps are correlated
    root_weights = error[:, None] ** -0.5
    prior = (
        shapes @ np.linalg.lstsq(shapes * root_weights, slopes * root_weights[:, 0], rcond=None)[0]
    )
    misfit = np.mean((slopes - prior) ** 2 / error) - 1 - 2 * np.sqrt(2 / len(slopes))
    spread = max(misfit, 0) / np.mean(1 / error)
    return prior + (slopes - prior) * spread / (spread + error), 1 / variance
