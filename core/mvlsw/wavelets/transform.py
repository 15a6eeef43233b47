"""The periodic non-decimated wavelet transform of a whole series."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._checks import as_series
from mvlsw.errors import InputError
from mvlsw.wavelets.filters import low_pass


def ndwt(x: ArrayLike, wavelet: str = "haar", levels: int | None = None) -> np.ndarray:
    """Return the detail coefficients of ``x`` at every sample, as ``(level, time, channel)``.

    Starting from c₀ = x, with s = 2^(j-1), the low-pass filter h, and time modulo the length::

        c_j[t] = Σ_m h[m] · c_{j-1}[t + s·m]
        d_j[t] = Σ_m (-1)^(m+1) · h[m] · c_{j-1}[t + s·(1 - m)]

    The finest level comes first. The convention is that of R's wavethresh (Nason and Silverman,
    1995), so a Haar coefficient looks forward over 2^j samples and wraps round at the end.

    Parameters
    ----------
    x
        A finite ``(time, channel)`` array of at least two samples. A vector is one channel.
    wavelet
        A name that :func:`low_pass` knows.
    levels
        How many levels to compute. The default and the limit are ⌊log₂ length⌋.

    Examples
    --------
    >>> ndwt([0.0, 0.0, 2.0, 2.0])[:, :, 0].round(2) + 0
    array([[ 0.  , -1.41,  0.  ,  1.41],
           [-2.  ,  0.  ,  2.  ,  0.  ]])
    """
    low = low_pass(wavelet)
    series = as_series(x)
    details = np.zeros((_level_count(levels, len(series)), *series.shape))
    # No detail depends on a constant, and without it a large offset costs no precision.
    smooth = series - series[0]
    for level, detail in enumerate(details):
        step = 2**level
        coarser = np.zeros_like(smooth)
        for tap, weight in enumerate(low):
            weighted = weight * smooth
            _add_shifted(coarser, weighted, step * tap)
            _add_shifted(detail, weighted if tap % 2 else -weighted, step * (1 - tap))
        smooth = coarser
    return details


def _level_count(levels: int | None, length: int) -> int:
    if length < 2:
        raise InputError(f"x has {length} samples, and the transform needs at least 2", "x")
    most = length.bit_length() - 1
    if levels is None:
        return most
    if isinstance(levels, bool) or not isinstance(levels, Integral) or not 1 <= levels <= most:
        raise InputError(
            f"levels must be a whole number from 1 to {most} for {length} samples, not {levels!r}",
            "levels",
        )
    return int(levels)


def _add_shifted(total: np.ndarray, values: np.ndarray, shift: int) -> None:
    """``total[t] += values[t + shift]``, with time taken modulo the length."""
    shift %= len(values)
    split = len(values) - shift
    total[:split] += values[shift:]
    total[split:] += values[:shift]
