"""Symmetric positive definite systems whose rows have bands of varying width.

Row ``i`` has entries in columns ``first[i]`` to ``i``, and ``first`` never decreases. Entry
``(i, j)`` is ``band[base[i] + j]``, so scattered gaps take little room and long ones a full band.
"""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def lay_out(times: np.ndarray, order: int, first: np.ndarray, base: np.ndarray) -> int:
    """Set ``first`` and ``base`` for unknowns that interact within ``order`` samples.

    ``times`` is sorted. Returns the number of entries.
    """
    size = 0
    j = 0
    for i in range(len(times)):
        while times[j] < times[i] - order:
            j += 1
        first[i] = j
        base[i] = size - j
        size += i - j + 1
    return size


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def solve(band: np.ndarray, first: np.ndarray, base: np.ndarray, right: np.ndarray) -> None:
    """Replace ``band`` by its Cholesky factor and ``right`` by the solution."""
    for i in range(len(right)):
        row = base[i]
        pivot = band[row + i]
        # Rounding can use up the pivot of a signal that is almost perfectly predictable.
        floor = 1e-13 * pivot
        value = right[i]
        for j in range(first[i], i):
            entry = band[row + j]
            for k in range(first[i], j):
                entry -= band[np.uintp(row + k)] * band[np.uintp(base[j] + k)]
            entry /= band[base[j] + j]
            band[row + j] = entry
            pivot -= entry * entry
            value -= entry * right[j]
        band[row + i] = np.sqrt(max(pivot, floor))
        right[i] = value / band[row + i]
    for i in range(len(right) - 1, -1, -1):
        right[i] /= band[base[i] + i]
        for j in range(first[i], i):
            right[j] -= band[base[i] + j] * right[i]
