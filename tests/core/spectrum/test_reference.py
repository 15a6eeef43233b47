"""Against the numbers of R's mvLSW."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mvlsw import estimate_spectrum
from mvlsw.spectrum import coherence
from mvlsw.spectrum.variance import cross_inner_products
from tests.naive import spectrum as naive


@pytest.fixture(scope="module")
def r(shared):
    arrays = dict(np.load(shared / "reference/spectrum.npz"))
    spectra = [name for name, a in arrays.items() if a.ndim == 4 and "autocorr" not in name]
    return arrays | {name: arrays[name].transpose(2, 3, 0, 1) for name in spectra}


@pytest.mark.parametrize("wavelet", ["haar", "ep7"])
@pytest.mark.parametrize(
    ("stage", "smoothing", "correct"),
    [("raw", 0, False), ("smoothed", 16, False), ("corrected", 16, True)],
)
def test_stages(r, wavelet, stage, smoothing, correct):
    expected = r[f"{wavelet}_{stage}"]
    values = estimate_spectrum(r["x"], wavelet, smoothing, correct, regularise=False).values
    assert_allclose(values[: len(expected)], expected, 0, 1e-8)


@pytest.mark.parametrize(
    ("case", "x", "wavelet"), [("haar", "x", "haar"), ("ep7", "x", "db7"), ("eu", "eu_x", "db7")]
)
def test_gcv_at_the_default_width(r, case, x, wavelet):
    assert estimate_spectrum(r[x], wavelet).gcv == pytest.approx(r[f"{case}_gcv"], abs=1e-8)


def test_stock_markets_case(r):
    spectrum = estimate_spectrum(r["eu_x"], "db7", 32)
    assert spectrum.coherence()[0, :, 1, 2].mean().round(2) == 0.63
    assert spectrum.partial_coherence()[0, :, 1, 2].mean().round(2) == 0.16
    assert_allclose(spectrum.values[0], r["eu_final"][0], 0, 1e-14)
    assert_allclose(spectrum.coherence()[0], r["eu_coherence"][0], 0, 1e-8)
    partial = spectrum.partial_coherence()[0] - 2 * np.eye(4)  # R has -1 on the diagonal.
    assert_allclose(partial, r["eu_partial_coherence"][0], 0, 1e-8)


def test_coherence_of_the_same_matrices(r):
    matrices = r["haar_final"][:2]
    assert_allclose(coherence.coherence(matrices), r["haar_coherence"], 0, 1e-8)
    partial = coherence.partial_coherence(matrices, definite=True) - 2 * np.eye(3)
    assert_allclose(partial, r["haar_partial_coherence"], 0, 1e-5)


def test_cross_inner_products(r):
    products = cross_inner_products(4, 16, "haar", centre=False)
    assert_allclose(np.moveaxis(products, -1, 0)[::-1], r["haar_autocorr_ip"], 0, 1e-8)


def test_the_naive_variance_is_that_of_r(r):
    assert_allclose(naive.haar_variance(r["ci_final"], [[1 / 17] * 17] * 6), r["ci_var"], 0, 1e-8)
