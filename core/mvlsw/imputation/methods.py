"""The entry point: checks, units, and the channels that no model can reach."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._arguments import one_of
from mvlsw._checks import as_series
from mvlsw.errors import InputError
from mvlsw.imputation.baseline import fit_baseline
from mvlsw.imputation.conditional import fill_conditional
from mvlsw.imputation.outages import fill_outages, find_dead
from mvlsw.imputation.published import fill_published
from mvlsw.imputation.tiles import spans

_METHODS: dict[str, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "conditional": fill_conditional,
    "forward": partial(fill_published, backward=False),
    "forward-backward": partial(fill_published, backward=True),
}
# A large recording is filled a slab of channels at a time, which bounds the working memory.
_SLAB_VALUES = 2**22
_FEWEST_IN_SLAB = 48
# With this many channels, the default method takes the columns to be neighbours on a fibre.
_FEWEST_ON_FIBRE = 8


@dataclass(frozen=True, eq=False)
class Imputation:
    """What :func:`impute` returns. The arrays have the shape of its input.

    Attributes
    ----------
    values
        The input with its gaps filled: float32 if it was float32, otherwise float64.
    std
        The standard deviation of each filled value, and 0 where the value was observed.
    mask
        True where a value was filled.
    empty_channels
        The channels that are left with no data at all. They are NaN in ``values`` and ``std``.
    """

    values: np.ndarray
    std: np.ndarray
    mask: np.ndarray
    empty_channels: tuple[int, ...]


def impute(x: ArrayLike, method: str = "conditional", *, fill_empty: bool = False) -> Imputation:
    """Fill the gaps in a series, and give each filled value a standard deviation.

    Observed values come back bit for bit. Units, offsets and trends need no preparation, and the
    same input always gets the same answer.

    Parameters
    ----------
    x
        A ``(time, channel)`` array, or a vector for one channel. NaN, infinite and masked values
        are missing. Beyond ten channels, only those in nearby columns inform each other.
    method
        ``"conditional"`` takes the mean of the missing values given those observed before, after
        and beside them, under a local vector autoregression. It chooses its settings by hiding
        observed values. ``"forward"`` predicts from the two rows before, using the local wavelet
        spectrum, and ``"forward-backward"`` averages that with the same in reverse (R. E. Wilson,
        2018, *Novel methods for distributed acoustic sensing data*).
    fill_empty
        Also fill channels that have no data, and replace dead ones, from the columns beside them,
        which must be their neighbours on the fibre. A channel is dead where it holds one value
        for 64 rows, or throughout.

    Examples
    --------
    >>> truth = np.sin(0.9 * np.arange(200))
    >>> x = truth.copy()
    >>> x[100:103] = np.nan
    >>> result = impute(x)
    >>> result.values[result.mask].round(2), truth[100:103].round(2)
    (array([ 0.89,  0.2 , -0.64]), array([ 0.89,  0.2 , -0.64]))
    """
    one_of(method, "method", _METHODS)
    series = as_series(x, missing=True)
    if not len(series):
        raise InputError("x has no samples: give at least one row", "x")
    if not isinstance(fill_empty, bool | np.bool_):
        raise InputError(f"fill_empty must be true or false, not {fill_empty!r:.80}", "fill_empty")
    missing = ~np.isfinite(series)
    if fill_empty:
        missing |= find_dead(series)
    empty = missing.all(axis=0)
    mask = missing & ~empty
    dtype = np.float32 if getattr(x, "dtype", None) in ("<f4", ">f4") else np.float64
    values, std = series.astype(dtype), np.zeros(series.shape, dtype)
    values[:, empty] = std[:, empty] = np.nan
    present = np.flatnonzero(~empty)
    largest = np.finfo(dtype).max
    slabs = max(1, min(series.size // _SLAB_VALUES, len(present) // _FEWEST_IN_SLAB))
    for read, kept in spans(len(present), slabs, margin=1):
        if not mask[:, present[kept]].any():
            continue
        slab = np.where(missing[:, present[read]], np.nan, series[:, present[read]])
        rows, columns = np.nonzero(np.isnan(slab))
        columns += read.start
        own = (kept.start <= columns) & (columns < kept.stop)
        at = (rows[own], present[columns[own]])
        values[at], std[at] = np.clip(_fill(slab, method), -largest, largest)[:, own]
    if fill_empty or (method == "conditional" and len(present) >= _FEWEST_ON_FIBRE):
        fill_outages(values, std, missing, fill_empty)
    if fill_empty and len(present):
        mask, empty = missing, np.zeros_like(empty)
    shape = np.shape(x)
    return Imputation(
        values.reshape(shape),
        std.reshape(shape),
        mask.reshape(shape),
        tuple(np.flatnonzero(empty).tolist()),
    )


def _fill(x: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the missing values and their standard deviations. Overwrites ``x``."""
    missing = np.isnan(x)
    # Scaling by a power of two is exact, and keeps squares in range whatever the units.
    exponent = np.frexp(np.fmax(np.nanmax(x, axis=0), -np.nanmin(x, axis=0)))[1]
    np.ldexp(x, -exponent, out=x)
    values, std = _METHODS[method](x)
    for channel in np.flatnonzero(np.isnan(values).any(axis=0)):
        left = np.isnan(values[:, channel])
        values[left, channel], std[left, channel] = _without_model(x[:, channel], left)
    exponents = np.broadcast_to(exponent, x.shape)[missing]
    with np.errstate(over="ignore"):
        return np.ldexp(values[missing], exponents), np.ldexp(std[missing], exponents)


def _without_model(series: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, float]:
    """The trend and the spread about it, for values with too few or only constant ones near."""
    baseline = fit_baseline(series[:, None])
    count, scale = baseline.count[0], baseline.scale[0]
    if count <= 2:  # a line fits exactly, and says nothing of the spread
        scale = np.nanmax(series) - np.nanmin(series) or np.nanmax(np.abs(series))
    return baseline.line[wanted, 0], float(scale * np.sqrt(1 + 1 / count))
