"""The vector operations, against NumPy."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvlsw import _simd as v
from mvlsw._kernels import kernel
from mvlsw._simd import LANES


class Operands(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    scale: float


@kernel
def calculate(operands, out, totals):
    p = v.pointers(operands)
    a, b = v.load(p.a, 0), v.load(v.pointer(p.b, 1), -1)
    c = -a
    c += p.scale * b / 2 - 1
    v.store(out, 0, c)
    v.store(out, 16, v.where((a > 0) & ~(b <= 0.5) | (a != a), v.sqrt(abs(b)), 7))
    v.store(out, 32, v.maximum(a, b))
    v.store(out, 48, v.minimum(a, 0))
    v.store(out, 64, v.narrow(v.load_wide(p.b, 0) + 1e9 - v.load_wide(p.b, 0)) * v.lanes())
    v.store_totals(totals, 0, b, b * b, v.lanes(), v.full(2))
    totals[4], totals[5] = v.total(b), v.highest(b)
    totals[6], totals[7] = v.anywhere(a != a), v.anywhere(b != b)


@kernel
def copy_first(source, count, out, padded):
    v.store_first(out, 0, v.load_first_wide(source, 0, count), count)
    v.store(padded, 0, v.load_first(source, 0, count))


def test_arithmetic_and_reductions():
    a, b = np.random.default_rng(0).standard_normal((2, LANES), np.float32)
    a[3] = np.nan
    out, totals = np.empty((5, LANES), np.float32), np.empty(8, np.float32)
    calculate(Operands(a, b, 3.0), out, totals)
    chosen = np.where((a > 0) & (b > 0.5) | np.isnan(a), np.sqrt(abs(b)), 7)
    expected = [1.5 * b - a - 1, chosen, np.maximum(a, b), np.minimum(a, 0), 1e9 * np.arange(16)]
    assert_allclose(out, expected, rtol=1e-5)
    assert_allclose(totals, [b.sum(), b @ b, 120, 32, b.sum(), b.max(), 1, 0], rtol=1e-5)


@pytest.mark.parametrize(("given", "wanted"), [("i2", "f4"), ("f8", "i1"), ("u1", "f8")])
def test_values_are_converted_and_none_past_the_count_is_touched(given, wanted):
    source = np.linspace(-120, 120, 20).astype("i2").astype(given)
    for count in (0, 5, 16, 20):
        out, padded, n = np.ones(20, wanted), np.ones(LANES, "f4"), min(count, LANES)
        copy_first(source, count, out, padded)
        assert_array_equal(out, np.r_[source[:n], np.ones(20 - n)])
        assert_array_equal(padded, np.r_[source[:n], np.zeros(LANES - n)])
