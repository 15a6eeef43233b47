"""The Haar cascade of one group of channels over one cell, in float32.

With d_1 the first difference, Haar details obey d_{j+1}[t] = d_j[t] + 2 d_j[t - s] + d_j[t - 2s],
s = 2^(j-1). So an offset is gone before anything is narrowed, nothing accumulates, and a missing
sample (NaN) spoils exactly the coefficients that read it, which are left out of every sum.

A *strip* is 16 neighbouring channels, one to each lane of a vector. Coefficients are laid out as
(strip, sample, lane).
"""

from mvlsw._kernels import part
from mvlsw._simd import LANES, Pointer, Vector, anywhere, full, load, maximum, store, where
from mvlsw.detectors.transient.bands import CELL

HISTORY = 62  # rows: the last 2, 4, 8, 16 and 32 coefficients of levels 1 to 5
STRIP = CELL * LANES  # the coefficients of one strip in one cell


@part
def widen(d: Pointer, past: Pointer, s: int, middle: float, out: Pointer, kept: Pointer) -> Vector:
    """Set out[t] = d[t] + middle d[t - s] + d[t - 2s] for a strip, and return the sum of squares.

    ``past`` is the 2s rows before ``d``, and ``kept`` receives the last 2s. ``out`` may be ``d``.
    """
    even, odd, step = full(0), full(0), s * LANES
    for phase in range(s):
        i = phase * LANES
        older, old = load(past, i), load(past, i + step)
        while i < STRIP:
            a, b = load(d, i), load(d, i + step)
            u, v = a + middle * old + older, b + middle * a + old
            store(out, i, u)
            store(out, i + step, v)
            even, odd, older, old, i = even + u * u, odd + v * v, a, b, i + 2 * step
        store(kept, phase * LANES, older)
        store(kept, phase * LANES + step, old)
    return even + odd


@part
def sum_of_squares(d: Pointer) -> Vector:
    even, odd = full(0), full(0)
    for pair in range(CELL // 2):
        a, b = load(d, 2 * pair * LANES), load(d, (2 * pair + 1) * LANES)
        even, odd = even + a * a, odd + b * b
    return even + odd


@part
def mean_square(d: Pointer, squares: Vector) -> tuple[Vector, Vector]:
    """Return a strip's mean square over its valid coefficients, and their number."""
    if not anywhere(squares != squares):
        return squares * (1 / CELL), full(CELL)
    even, odd, count = full(0), full(0), full(0)
    for pair in range(CELL // 2):
        a, b = load(d, 2 * pair * LANES), load(d, (2 * pair + 1) * LANES)
        p, q = where(a == a, a, 0), where(b == b, b, 0)
        even, odd = even + p * p, odd + q * q
        count += where(a == a, 1, 0) + where(b == b, 1, 0)
    return (even + odd) / maximum(count, 1), count
