"""A channel's spectrum, and whether it is that of white noise."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from mvlsw.diagnostics import fit_exp, white_noise_test

ALPHA = 0.01  # the significance level of the white-noise test
# A spectrum whose octaves lie within this many dB counts as white whatever the test says, since an
# interrogator's own filters tilt its noise a little, and a long record would detect that.
FLAT_DB = 3.0
_MOST_OCTAVES = 7  # in the white-noise test
_EXP_ORDER = 8  # cepstral coefficients of Bloomfield's exponential model
_LONGEST_SEGMENT = 1024  # samples, in Welch's estimate
_TONE_DB = 6.0  # how far a peak must stand above the median of the bins around it
_MOST_TONES = 5


@dataclass(frozen=True)
class Spectrum:
    """``density`` is one-sided, for unit variance and unit sample rate."""

    white: bool
    p_value: float
    tilt_db: float  # dB between the strongest and weakest octave's density
    density: np.ndarray
    cepstrum: np.ndarray


def frequencies(length: int) -> np.ndarray:
    """The frequency of each bin of ``Spectrum.density``, in cycles per sample."""
    return np.fft.rfftfreq(_segment(length))[1:]


def examine(x: np.ndarray) -> Spectrum:
    """Estimate the spectrum of a channel of zero mean and unit variance, and test it for white."""
    # The test leaves missing samples out, which keeps white noise white. The spectrum takes them
    # as zeros, which keeps a tone at its frequency.
    present, filled = x[~np.isnan(x)], np.nan_to_num(x)
    levels = min(max(len(present).bit_length() - 5, 3), _MOST_OCTAVES)
    test = white_noise_test(present, wavelet="shannon", levels=levels, alpha=ALPHA)
    powers = np.maximum(test.powers[0], 1e-12)
    tilt = float(10 * np.log10(powers.max() / powers.min()))
    density = signal.welch(filled, nperseg=_segment(len(x)))[1][1:] * len(x) / len(present)
    density[-1] *= 2  # The Nyquist bin is half as wide as the others, not half as dense.
    cepstrum = fit_exp(filled, _EXP_ORDER).coefficients[1:]
    return Spectrum(test.white or tilt < FLAT_DB, test.p_value, tilt, density + 1e-30, cepstrum)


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
