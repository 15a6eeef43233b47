"""From a series to spectral matrices: periodogram, smoothing, correction, regularisation."""

from dataclasses import dataclass

import numpy as np

from mvlsw.spectrum.regularisation import regularise
from mvlsw.spectrum.smoothing import gcv_score, smooth
from mvlsw.wavelets import ndwt
from mvlsw.wavelets.autocorrelation import centres, inner_products

# A regularised matrix keeps at least this share of what its level would hold if nothing leaked in.
_KEPT_SHARE = 0.01
_RIDGE = 1e-8


@dataclass(frozen=True)
class Settings:
    """How a spectrum was estimated. ``smoothing`` has one half-width for each level."""

    wavelet: str
    kernel: str
    smoothing: tuple[int, ...]
    bias_correct: bool
    regularise: bool
    centre: bool


def coefficients(x: np.ndarray, wavelet: str, levels: int | None, centre: bool) -> np.ndarray:
    """The transform of ``x``, with each coefficient moved to the middle of its wavelet if asked."""
    details = ndwt(x, wavelet, levels)
    if centre:
        for detail, shift in zip(details, centres(len(details), wavelet), strict=True):
            detail[:] = np.roll(detail, shift, axis=0)
    return details


def spectral_matrices(details: np.ndarray, settings: Settings) -> tuple[np.ndarray, float]:
    """Return the ``(level, time, channel, channel)`` estimate and its GCV score."""
    levels, length, channels = details.shape
    first, second = np.triu_indices(channels)
    pair_of = np.empty((channels, channels), int)
    pair_of[first, second] = pair_of[second, first] = np.arange(len(first))
    smoothed = np.empty((levels, length, len(first)))
    for level, detail in enumerate(details):
        products = detail[:, first] * detail[:, second]
        smoothed[level] = smooth(products, settings.kernel, settings.smoothing[level])
    powers = smoothed[:, :, pair_of.diagonal()]
    np.maximum(powers, 0, out=powers)  # Smoothing by FFT can leave -1e-17.
    score = gcv_score(details**2, powers, settings.kernel, settings.smoothing)

    leakage = inner_products(levels, settings.wavelet) if settings.bias_correct else np.eye(levels)
    correction = np.linalg.inv(leakage)
    values = np.empty((levels, length, channels, channels))
    for level, weights in enumerate(correction):
        corrected = np.tensordot(weights, smoothed, 1)
        if not settings.regularise:
            values[level] = corrected[:, pair_of]
            continue
        # The correction is a signed sum, and its error is in proportion to the size of its terms.
        scale = np.tensordot(np.abs(weights), powers, 1)
        kept = smoothed[level] * (_KEPT_SHARE / leakage[level, level])
        values[level] = regularise((corrected - kept)[:, pair_of], scale, _RIDGE) + kept[:, pair_of]
    return values, score
