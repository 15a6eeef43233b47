"""The local white noise test: equal power density in every octave, segment by segment."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._arguments import fraction, one_of, whole_number
from mvlsw.diagnostics import white_noise_null as null
from mvlsw.diagnostics._channel import one_channel, standardise
from mvlsw.diagnostics.multiple_testing import holm
from mvlsw.errors import InputError

_SHORTEST = 32


@dataclass(frozen=True, eq=False)
class WhiteNoiseResult:
    """What :func:`white_noise_test` returns.

    Attributes
    ----------
    white
        True if no segment is rejected.
    p_value
        The smallest p-value after Holm's correction.
    segments
        ``(segment, 2)``: the start and stop of each.
    p_values, rejected
        For each segment. The p-value is unadjusted, and NaN for a constant segment or one at a gap.
    powers
        ``(segment, level)``: power density relative to the segment's mean over levels.
    """

    white: bool
    p_value: float
    segments: np.ndarray = field(repr=False)
    p_values: np.ndarray = field(repr=False)
    rejected: np.ndarray = field(repr=False)
    powers: np.ndarray = field(repr=False)


def white_noise_test(
    x: ArrayLike,
    *,
    segment: int | None = None,
    wavelet: str = "haar",
    statistic: str = "complete",
    levels: int | None = None,
    assume_gaussian: bool = False,
    alpha: float = 0.05,
) -> WhiteNoiseResult:
    """Test whether one channel is white noise in each of its segments (Leeming, 2019).

    White noise passes the same power through every unit-norm filter. Loudness does not matter, and
    may differ between segments.

    Parameters
    ----------
    x
        At least 32 samples. Segments that touch NaN are left out.
    segment
        The length of a segment, at least 32. The default is the whole series.
    wavelet
        ``"haar"``, or ``"shannon"`` for ideal octave bands.
    statistic
        ``"complete"`` tests every difference between levels, ``"opposite"`` the finer half against
        the coarser, and ``"quadratic"`` the spread of the powers.
    levels
        The default is log₂ segment less 4 for Haar and less 2 for Shannon, and at least 3.
    assume_gaussian
        Do not estimate the kurtosis.
    alpha
        The significance level for all segments together.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=1024)
    >>> x[800:] += 0.8 * x[799:-1]
    >>> result = white_noise_test(x, segment=256)
    >>> result.white, result.segments[result.rejected].tolist()
    (False, [[768, 1023]])
    """
    series = standardise(one_channel(x, _SHORTEST, missing=True))[0]
    wavelet = one_of(wavelet, "wavelet", ("haar", "shannon"))
    statistic, alpha = one_of(statistic, "statistic", null.STATISTICS), fraction(alpha, "alpha")
    length = len(series)
    span = length if segment is None else whole_number(segment, "segment", _SHORTEST, length)
    octaves = span.bit_length() - 1
    if levels is None:
        levels = max(3, octaves - (4 if wavelet == "haar" else 2))
    levels = whole_number(levels, "levels", 2, octaves - 1)

    width = span - 1 + span % 2
    starts = np.linspace(0, length - span, -(-length // span)).round().astype(int)
    powers, kurtosis = segment_moments(series, wavelet, levels, starts, width)
    usable = ~np.isnan(kurtosis)
    gaussian, kurtic = null.null_covariances(wavelet, levels, length, width)
    covariances = gaussian + (not assume_gaussian) * kurtosis[usable, None, None] * kurtic
    p_values = np.full(len(starts), np.nan)
    p_values[usable] = null.p_values(powers[usable], covariances, statistic)
    tested = ~np.isnan(p_values)
    if not tested.any():
        raise InputError(
            "every segment of x is constant or touches a gap: check the channel, or choose a "
            "shorter segment",
            "x",
        )
    adjusted = np.ones(len(starts))
    adjusted[tested] = holm(p_values[tested])
    rejected, segments = adjusted <= alpha, np.column_stack([starts, starts + width])
    return WhiteNoiseResult(
        not rejected.any(), float(adjusted.min()), segments, p_values, rejected, powers
    )


def segment_moments(
    series: np.ndarray, wavelet: str, levels: int, starts: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's relative octave powers and excess kurtosis; NaN if it cannot be tested."""
    length = len(series)
    windows = starts[:, None] + np.arange(width)
    transform = np.fft.rfft(np.nan_to_num(series))
    powers = np.column_stack(
        [
            (np.fft.irfft(gain * transform, length)[windows] ** 2).mean(axis=1)
            for gain in null.octave_gains(wavelet, levels, length)
        ]
    )
    reach = 2 ** (levels - 1)
    reached = (starts[:, None] + np.arange(-reach, width + reach)) % length
    values = series[windows]
    usable = ~np.isnan(series)[reached].any(axis=1) & (np.ptp(values, axis=1) > 0)
    variance = np.where(usable, powers.mean(axis=1), np.nan)
    fourth = (((values - values.mean(axis=1, keepdims=True)) ** 2) ** 2).mean(axis=1)
    return powers / variance[:, None], np.maximum(fourth / variance**2 - 3, -2)
