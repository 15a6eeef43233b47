import numpy as np
import pytest
from numpy.testing import assert_allclose

from mvlsw import InputError, ndwt
from mvlsw.wavelets.autocorrelation import (
    autocorrelation_wavelets,
    centres,
    frequency_responses,
    inner_products,
)
from tests.naive import spectrum as naive


@pytest.mark.parametrize("wavelet", ["haar", "ep2", "ep7", "la8"])
def test_matches_r(shared, wavelet):
    reference = np.load(shared / "reference/wavelets.npz")
    assert_allclose(inner_products(6, wavelet), reference[f"{wavelet}_A"], 0, 1e-8)
    shapes = reference[f"{wavelet}_acw"]
    middle = shapes.shape[1] // 2
    assert_allclose(autocorrelation_wavelets(4, middle, wavelet), shapes[:, middle:], 0, 1e-8)


@pytest.mark.parametrize("wavelet", ["haar", "db3", "coif1"])
@pytest.mark.parametrize("max_lag", [0, 1, 40])
def test_short_recursions_equal_the_full_sums(wavelet, max_lag):
    shapes = naive.autocorrelations(8, wavelet)
    expected = shapes[:, shapes.shape[1] // 2 :][:, : max_lag + 1]
    assert_allclose(autocorrelation_wavelets(8, max_lag, wavelet), expected, 0, 1e-12)
    assert_allclose(inner_products(8, wavelet), shapes @ shapes.T, 0, 1e-10)


def test_haar_diagonal_has_its_closed_form_at_thirty_levels():
    j = np.arange(1.0, 31)
    assert_allclose(inner_products(30).diagonal(), (4**j + 5) / (3 * 2**j))


def test_the_cached_matrix_cannot_be_spoilt():
    inner_products(3)[:] = 0
    assert inner_products(3)[0, 0] == pytest.approx(1.5)


@pytest.mark.parametrize("wavelet", ["haar", "db7"])
@pytest.mark.parametrize("length", [9, 64, 100])
def test_frequency_responses_give_the_transform(wavelet, length):
    x = np.random.default_rng(0).normal(size=length)
    filtered = np.fft.irfft(frequency_responses(3, length, wavelet) * np.fft.rfft(x), length)
    assert_allclose(filtered, ndwt(x, wavelet, 3)[:, :, 0], 0, 1e-12)


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db7", "sym8"])
def test_centres_are_where_the_energy_is(wavelet):
    energy = ndwt(np.arange(4096) == 2048, wavelet, 6)[:, :, 0] ** 2
    assert_allclose(centres(6, wavelet), 2048 - energy @ np.arange(4096), 0, 0.501)


def test_bad_counts_are_refused():
    with pytest.raises(InputError, match="levels"):
        inner_products(0)
    with pytest.raises(InputError, match="max_lag"):
        autocorrelation_wavelets(3, -1)
