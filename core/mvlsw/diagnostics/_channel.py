"""Checking and scaling the single channel that a diagnostic reads."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from mvlsw._checks import as_series
from mvlsw.errors import InputError


def one_channel(x: ArrayLike, least: int, *, missing: bool = False) -> np.ndarray:
    """Return ``x`` as a vector with at least ``least`` values present. Infinity counts as NaN."""
    series = as_series(x, missing=missing)
    if series.shape[1] != 1:
        raise InputError(
            f"x has {series.shape[1]} channels, and this takes one: pass x[:, channel]", "x"
        )
    present = np.isfinite(series[:, 0])
    if present.sum() < least:
        raise InputError(f"x has {present.sum()} samples, and this needs at least {least}", "x")
    return np.where(present, series[:, 0], np.nan)


def standardise(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``x`` with mean 0 and variance 1 along time, then the mean and deviation it had.

    NaN stays NaN. A constant channel becomes exactly 0, with deviation 0. Nothing overflows,
    whatever the units.
    """
    present = ~np.isnan(x)
    counts = np.maximum(present.sum(axis=0), 1)
    low = np.nan_to_num(np.fmin.reduce(x, axis=0))
    half_span = np.nan_to_num(np.fmax.reduce(x, axis=0)) / 2 - low / 2
    unit = (x / 2 - low / 2) / np.where(half_span > 0, half_span, 1)
    mean = unit.sum(axis=0, where=present) / counts
    unit -= mean
    deviation = np.sqrt(np.sum(unit**2, axis=0, where=present) / counts)
    unit /= np.where(deviation > 0, deviation, 1)
    return unit, 2 * (low / 2 + mean * half_span), 2 * deviation * half_span


def lagged_products(x: np.ndarray) -> np.ndarray:
    """Σ_t x[t]·x[t+h] along the last axis, for every lag h from 0."""
    size = fft.next_fast_len(2 * x.shape[-1], real=True)
    transform = fft.rfft(x, size)
    return fft.irfft(transform.real**2 + transform.imag**2, size)[..., : x.shape[-1]]
