"""Checks on the arrays that callers hand in."""

import numpy as np
from numpy.typing import ArrayLike

from mvlsw.errors import InputError


def as_series(
    x: ArrayLike, field: str = "x", *, channels: int | None = None, missing: bool = False
) -> np.ndarray:
    """Return ``x`` as a C-ordered float64 ``(time, channel)`` array; a vector is one channel.

    NaN and infinite values are refused unless ``missing`` is true.
    """
    if np.ma.isMaskedArray(x):
        x = np.ma.filled(np.ma.asarray(x, dtype=np.float64), np.nan)
    try:
        array = np.asarray(x)
    except ValueError:
        raise InputError(
            f"{field} has ragged rows: give every row one value for each channel", field
        ) from None
    if array.dtype.kind not in "biufO":
        raise InputError(f"{field} must hold real numbers, not {array.dtype}", field)
    try:
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} must hold real numbers only", field) from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError(f"{field} must have shape (time, channel), not {array.shape}", field)
    if channels is not None and array.shape[1] != channels:
        raise InputError(
            f"{field} has {array.shape[1]} channels where {channels} are expected: "
            "arrays are (time, channel)",
            field,
        )
    if not missing and not np.isfinite(array).all():
        sample, channel = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"{field} has a missing or infinite value at sample {sample}, channel {channel}: "
            "fill gaps first, for example with mvlsw.impute",
            field,
        )
    return array
