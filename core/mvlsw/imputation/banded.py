"""Symmetric positive definite systems whose rows have bands of varying width.

Row ``i`` has entries in columns ``first[i]`` to ``i``, and ``first`` never decreases. Entry
``(i, j)`` is ``band[base[i] + j]``, so scattered gaps take little room and long ones a full band.
"""

import numpy as np

from mvlsw._jit import jit

# Sums may be reordered so that they vectorise, but NaN keeps its meaning.
FAST = {"reassoc", "contract"}


@jit(nogil=True)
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


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def factor(band: np.ndarray, first: np.ndarray, base: np.ndarray) -> None:
    """Replace ``band`` by its lower Cholesky factor."""
    for i in range(len(first)):
        row = base[i]
        pivot = band[row + i]
        # Rounding can use up the pivot of a signal that is almost perfectly predictable.
        floor = 1e-14 * pivot
        for j in range(first[i], i):
            entry = band[row + j]
            for k in range(first[i], j):
                entry -= band[np.uintp(row + k)] * band[np.uintp(base[j] + k)]
            entry /= band[base[j] + j]
            band[row + j] = entry
            pivot -= entry * entry
        band[row + i] = np.sqrt(max(pivot, floor))


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def substitute_back(band: np.ndarray, first: np.ndarray, base: np.ndarray, x: np.ndarray) -> None:
    """Replace ``x`` by L⁻ᵀx, given the factor L."""
    for i in range(len(x) - 1, -1, -1):
        value = x[i] = x[i] / band[base[i] + i]
        for j in range(first[i], i):
            x[np.uintp(j)] -= band[np.uintp(base[i] + j)] * value


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def solve(band: np.ndarray, first: np.ndarray, base: np.ndarray, right: np.ndarray) -> None:
    """Replace ``band`` by its Cholesky factor and ``right`` by the solution."""
    factor(band, first, base)
    for i in range(len(right)):
        value = right[i]
        for j in range(first[i], i):
            value -= band[base[i] + j] * right[j]
        right[i] = value / band[base[i] + i]
    substitute_back(band, first, base, right)


@jit(nogil=True, fastmath=FAST, error_model="numpy")
def invert(band: np.ndarray, first: np.ndarray, base: np.ndarray) -> None:
    """Replace a Cholesky factor by the entries of the inverse that lie within the band.

    Takahashi's recursion, last column first: Z_ij = (δ_ij / L_jj - Σ_{k>j} Z_ik·L_kj) / L_jj.
    """
    column, product = np.empty(len(first)), np.empty(len(first))
    stop = len(first)
    for j in range(len(first) - 1, -1, -1):
        while first[stop - 1] > j:
            stop -= 1
        pivot = band[base[j] + j]
        for i in range(j + 1, stop):
            column[i] = band[base[i] + j] / pivot
        for i in range(j + 1, stop):
            weight = column[i]
            total = band[base[i] + i] * weight
            for k in range(j + 1, i):
                entry = band[np.uintp(base[i] + k)]
                total += entry * column[np.uintp(k)]
                product[np.uintp(k)] += entry * weight
            product[i] = total
        variance = 1 / (pivot * pivot)
        for i in range(j + 1, stop):
            band[base[i] + j] = -product[i]
            variance += product[i] * column[i]
        band[base[j] + j] = variance
