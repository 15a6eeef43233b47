"""Estimating the spectrum of a multivariate locally stationary wavelet process."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._arguments import one_of, positive, whole_number
from mvlsw._checks import as_series
from mvlsw.errors import InputError
from mvlsw.spectrum.periodogram import Settings, coefficients, spectral_matrices
from mvlsw.spectrum.result import Spectrum
from mvlsw.spectrum.smoothing import KERNELS, choose_widths

_MOST_VALUES = 2**28
_WIDEST_RANGE = 1e60  # Variances hold fourth powers, which must fit a float.


def estimate_spectrum(
    x: ArrayLike,
    wavelet: str = "haar",
    smoothing: int | Sequence[int] | str | None = None,
    bias_correct: bool = True,
    regularise: bool = True,
    *,
    kernel: str = "daniell",
    levels: int | None = None,
    centre: bool = False,
    sample_rate: float | None = None,
) -> Spectrum:
    """Estimate how the power and cross-power of ``x`` vary with time and octave.

    The products of wavelet coefficients are smoothed over time, corrected for the leakage between
    levels, and made positive definite (Park, Eckley and Ombao, 2014).

    Parameters
    ----------
    x
        A finite ``(time, channel)`` array of any length from 2. A vector is one channel.
    wavelet
        ``"haar"``, or a Daubechies wavelet such as ``"db7"`` or ``"sym8"``.
    smoothing
        The kernel's half-width in samples, or one half-width for each level. The default is
        ⌊√length⌋, and 0 leaves the periodogram raw. ``"gcv"`` chooses one width by generalised
        cross-validation, and ``"gcv-per-level"`` chooses one for each level.
    bias_correct
        Undo the leakage between levels.
    regularise
        Make each matrix positive definite, so that coherence lies in [-1, 1]. The result does not
        depend on the units or order of the channels.
    kernel
        ``"daniell"``, ``"modified-daniell"``, ``"triangular"``, ``"epanechnikov"``,
        ``"gaussian"`` or ``"fejer"``.
    levels
        How many levels to use, from the finest. The default is ⌊log₂ length⌋.
    centre
        Place each value at the middle of its wavelet. Without this, as in R, level j shows an event
        about 2^(j-1) samples early.
    sample_rate
        In Hz. It only labels bands and plots.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(1000, 2))
    >>> noise[500:, 1] += 2 * noise[500:, 0]
    >>> spectrum = estimate_spectrum(noise, smoothing=100)
    >>> spectrum.values.shape
    (9, 1000, 2, 2)
    >>> spectrum.coherence()[0, [250, 750], 0, 1].round(1)
    array([-0.1,  0.9])
    """
    series = as_series(x)
    kernel = one_of(kernel, "kernel", KERNELS)
    rate = None if sample_rate is None else positive(sample_rate, "sample_rate")
    _check_size(series, levels)
    details = coefficients(series, wavelet, levels, centre)
    widths = _widths(smoothing, details, wavelet, kernel)
    settings = Settings(wavelet, kernel, widths, bool(bias_correct), bool(regularise), bool(centre))
    values, score = spectral_matrices(details, settings)
    return Spectrum(values, score, rate, settings)


def _check_size(series: np.ndarray, levels: int | None) -> None:
    length, channels = series.shape
    if length < 2:
        raise InputError(f"x has {length} samples, and a spectrum needs at least 2", "x")
    most = length.bit_length() - 1
    levels = most if levels is None else whole_number(levels, "levels", 1, most)
    values = levels * length * channels**2
    if values > _MOST_VALUES:
        raise InputError(
            f"the spectrum of {length} samples by {channels} channels would take "
            f"{values / 2**27:.1f} GiB, and the limit is {_MOST_VALUES // 2**27} GiB: choose fewer "
            "channels, samples or levels, and check that x is (time, channel)",
            "x",
        )
    spans = series.max(axis=0) / 2 - series.min(axis=0) / 2
    if ((spans > _WIDEST_RANGE) | ((spans > 0) & (spans < 1 / _WIDEST_RANGE))).any():
        raise InputError("a channel of x varies by over 1e60 or under 1e-60: rescale it", "x")


def _widths(smoothing: object, details: np.ndarray, wavelet: str, kernel: str) -> tuple[int, ...]:
    levels, length = details.shape[:2]
    if smoothing is None:
        return (math.isqrt(length),) * levels
    if isinstance(smoothing, str):
        per_level = one_of(smoothing, "smoothing", ("gcv", "gcv-per-level")) != "gcv"
        return choose_widths(details**2, wavelet, kernel, per_level=per_level)
    widths = list(smoothing) if np.iterable(smoothing) else [smoothing] * levels
    if len(widths) != levels:
        raise InputError(
            f"smoothing has {len(widths)} half-widths: give one, or one for each of the {levels} "
            "levels",
            "smoothing",
        )
    return tuple(whole_number(width, "smoothing", 0, length - 1) for width in widths)
