"""Orthogonal wavelet filters by name."""

import re

import numpy as np
import pywt

from mvlsw.errors import InputError

# The statistics literature's names: extremal phase and least asymmetric.
_ALIASES = {"ep": "db", "la": "sym"}
_NAMES = frozenset(
    name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)
)


def low_pass(wavelet: str = "haar") -> np.ndarray:
    """Return the low-pass filter of an orthogonal wavelet. It has unit norm and sums to √2.

    Parameters
    ----------
    wavelet
        ``"haar"``, ``"db1"`` to ``"db38"``, ``"sym2"`` to ``"sym20"`` or ``"coif1"`` to
        ``"coif17"``. The number counts vanishing moments, not taps. ``"ep7"`` (extremal phase)
        means ``"db7"``, and ``"la8"`` (least asymmetric) means ``"sym8"``.

    Examples
    --------
    >>> low_pass("db2").round(3)
    array([ 0.483,  0.837,  0.224, -0.129])
    """
    name = str(wavelet).lower()
    name = re.sub("^(ep|la)", lambda match: _ALIASES[match[0]], name)
    if name not in _NAMES:
        raise InputError(
            f"unknown wavelet {wavelet!r}: use haar, db1 to db38, sym2 to sym20 or coif1 to coif17",
            "wavelet",
        )
    return np.array(pywt.Wavelet(name).rec_lo)
