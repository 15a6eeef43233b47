"""A channel's spectrum, and whether it is that of white noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from mvlsw.diagnostics import fit_exp, white_noise_test

ALPHA = 0.01
# An interrogator's own filters tilt its noise a little, which a long record would detect.
FLAT_DB = 3.0
_MOST_OCTAVES, _EXP_ORDER = 7, 8
_LONGEST_SEGMENT = 1024
_TONE_DB, _MOST_TONES = 6.0, 5


@dataclass(frozen=True)
class Colour:
    """``density`` is one-sided, for unit variance and unit sample rate."""

    white: bool
    p_value: float
    tilt: float  # dB between the strongest and weakest octave's density
    density: np.ndarray
    cepstrum: np.ndarray


def frequencies(length: int) -> np.ndarray:
    """Those of a :class:`Colour`'s density, in cycles per sample."""
    return np.fft.rfftfreq(_segment(length))[1:]


def examine(x: np.ndarray) -> Colour:
    """Examine one standardised channel."""
    # White noise stays white when its gaps are closed up. A tone keeps its pitch if they are not.
    present, filled = x[~np.isnan(x)], np.nan_to_num(x)
    levels = min(max(len(present).bit_length() - 5, 3), _MOST_OCTAVES)
    test = white_noise_test(present, wavelet="shannon", levels=levels, alpha=ALPHA)
    powers = np.maximum(test.powers[0], 1e-12)
    tilt = float(10 * np.log10(powers.max() / powers.min()))
    density = signal.welch(filled, nperseg=_segment(len(x)))[1][1:] * len(x) / len(present)
    density[-1] *= 2  # The Nyquist bin is half as wide as the others, not half as dense.
    cepstrum = fit_exp(filled, _EXP_ORDER).coefficients[1:]
    return Colour(test.white or tilt < FLAT_DB, test.p_value, tilt, density + 1e-30, cepstrum)


def octave_shares(density: np.ndarray) -> np.ndarray:
    """The share of power in each octave, finest first. The last takes all that is below it."""
    starts = [0, *2 ** np.arange(1, len(density).bit_length() - 1)]
    return np.add.reduceat(density, starts)[::-1] / density.sum()


def tones(decibels: np.ndarray) -> list[tuple[int, float]]:
    """The bin and height of each narrow peak that stands well above its surroundings."""
    heights = decibels - ndimage.median_filter(decibels, 21, mode="nearest")
    peaks = signal.find_peaks(decibels)[0]
    highest = sorted(peaks[heights[peaks] >= _TONE_DB], key=lambda peak: -heights[peak])
    return [(int(peak), float(heights[peak])) for peak in sorted(highest[:_MOST_TONES])]


def _segment(length: int) -> int:
    return min(max(16, 1 << (length.bit_length() - 3)), _LONGEST_SEGMENT)
