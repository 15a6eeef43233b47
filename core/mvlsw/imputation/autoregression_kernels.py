"""Kernels for a vector autoregression whose coefficients change from block to block.

Window ``t`` is rows ``t`` to ``t + order`` of a series, flattened, oldest first. A *whitener* turns
a window into independent unit residuals of its last row. ``unknown`` holds the sorted flat indices
of the missing values, so that those in one window are consecutive.
"""

import numpy as np

from mvlsw._jit import jit
from mvlsw.imputation.banded import FAST, factor, invert, solve, substitute_back


@jit(nogil=True, error_model="numpy")
def whiteners(moments: np.ndarray, channels: int) -> np.ndarray:
    """Return the last ``channels`` rows of each inverse Cholesky factor. Overwrites ``moments``."""
    blocks, size, _ = moments.shape
    first, base = np.zeros(size, np.int64), np.arange(size) * size
    result = np.zeros((blocks, channels, size))
    for block in range(blocks):
        band = moments[block].ravel()
        factor(band, first, base)
        for c in range(channels):
            result[block, c, size - channels + c] = 1.0
            substitute_back(band, first, base, result[block, c])
    return result


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def condition(
    unknown: np.ndarray,
    first: np.ndarray,
    base: np.ndarray,
    band: np.ndarray,
    step: np.ndarray,
    columns: np.ndarray,
    precisions: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    block_rows: int,
) -> None:
    """Find the ``step`` of the unknowns that minimises the weighted squares of the residuals.

    ``columns`` is ``(block, window entry, channel)``, the whiteners transposed, and ``precisions``
    is their product with themselves. ``band`` and ``step`` come in holding the prior's normal
    equations. They leave as the covariance and the step, and ``residuals`` are updated.
    """
    _, size, channels = columns.shape
    low = high = 0
    for t in range(len(weights)):
        low, high = _in_window(unknown, low, high, t * channels, size)
        block = t // block_rows
        for i in range(low, high):
            at = unknown[i] - t * channels
            for c in range(channels):
                step[i] -= weights[t] * columns[block, at, c] * residuals[t, c]
            row = precisions[block, at]
            for j in range(low, i + 1):
                band[np.uintp(base[i] + j)] += (
                    weights[t] * row[np.uintp(unknown[np.uintp(j)] - t * channels)]
                )
    solve(band, first, base, step)
    invert(band, first, base)
    low = high = 0
    for t in range(len(weights)):
        low, high = _in_window(unknown, low, high, t * channels, size)
        block = t // block_rows
        for i in range(low, high):
            for c in range(channels):
                residuals[t, c] += columns[block, unknown[i] - t * channels, c] * step[i]


@jit(nogil=True, fastmath=FAST)
def add_covariance(
    moments: np.ndarray,
    unknown: np.ndarray,
    base: np.ndarray,
    band: np.ndarray,
    weights: np.ndarray,
    block_rows: int,
    channels: int,
    offset: int,
) -> None:
    """Add each window's weighted covariance to the lower triangle of its block's ``moments``.

    The window starts at row and column ``offset``.
    """
    low = high = 0
    for t in range(len(weights)):
        low, high = _in_window(unknown, low, high, t * channels, moments.shape[1] - offset)
        shift = offset - t * channels
        for i in range(low, high):
            row = moments[t // block_rows, unknown[i] + shift]
            for j in range(low, i + 1):
                row[np.uintp(unknown[np.uintp(j)] + shift)] += (
                    weights[t] * band[np.uintp(base[i] + j)]
                )


@jit(nogil=True)
def _in_window(unknown: np.ndarray, low: int, high: int, start: int, size: int) -> tuple[int, int]:
    while low < len(unknown) and unknown[low] < start:
        low += 1
    while high < len(unknown) and unknown[high] < start + size:
        high += 1
    return low, high
