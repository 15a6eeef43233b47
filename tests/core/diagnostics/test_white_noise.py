import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from mvlsw import InputError
from mvlsw.diagnostics import white_noise_null as null
from mvlsw.diagnostics import white_noise_test
from tests.naive.spectrum import discrete_wavelets

pytestmark = pytest.mark.filterwarnings("error")


def causal_haar_covariances():
    filters = np.array([np.pad(psi, (0, 128 - len(psi))) for psi in discrete_wavelets(3, "haar")])
    return null.power_covariances(filters, 31)


def test_covariance_fixtures():
    gaussian, kurtic = (matrix[np.triu_indices(3)] for matrix in causal_haar_covariances())
    assert_allclose(gaussian, [0.09573, 0.04631, 0.02159, 0.10978, 0.06634, 0.17404], 0, 1e-5)
    assert_allclose(kurtic, [0.03174, 0.03096, 0.02901, 0.03096, 0.02953, 0.02953], 0, 1e-5)


@pytest.mark.parametrize(
    ("statistic", "cumulant", "variance", "published"),
    [
        (0.051, -0.856, 0.973, 0.698),
        (0.383, 0.647, 0.741, 0.020),
        (0.295, -0.847, 1.070, 0.200),
        (0.018, 3.268, 0.786, 0.835),
    ],
)
def test_leemings_table_22(statistic, cumulant, variance, published):
    gaussian, kurtic = causal_haar_covariances()
    powers = np.array([[1, 0, -1]]) * (statistic / 2) ** 0.5
    covariance = variance**2 * gaussian + cumulant * kurtic
    assert null.p_values(powers, covariance[None], "quadratic") == pytest.approx(
        published, abs=5e-3
    )


def test_shannon_filters():
    filters = np.fft.irfft(null.octave_gains("shannon", 4, 8192))
    assert_allclose((filters**2).sum(axis=1), 1)
    assert_allclose((filters**4).sum(axis=1), [1 / 3, 1 / 8, 1 / 16, 1 / 32], 0.01)


@pytest.mark.parametrize("freedom", [1, 2, 7, 20])
def test_imhof_tail_is_chi_square_for_equal_weights(freedom):
    values = np.array([0, 1e-3, 1, 5, 20, 100, 400])
    tails = null.weighted_chi_square_tail(3 * values, np.full((7, freedom), 3.0))
    assert_allclose(tails, chi2.sf(values, freedom), 1e-3)


@pytest.mark.parametrize("wavelet", ["haar", "shannon"])
@pytest.mark.parametrize("statistic", null.STATISTICS)
def test_size_and_power(wavelet, statistic):
    x = np.random.default_rng(0).laplace(size=128_001)
    options = {"segment": 128, "wavelet": wavelet, "statistic": statistic}
    assert 0.02 < np.mean(white_noise_test(x, **options).p_values < 0.05) < 0.08
    assert np.mean(white_noise_test(x[1:] - 0.6 * x[:-1], **options).p_values < 0.05) > 0.85


def test_loudness_units_and_offset_are_ignored():
    x = np.random.default_rng(1).normal(size=2000)
    plain = white_noise_test(x, segment=500)
    assert_allclose(white_noise_test((x + 50) * 1e-150, segment=500).p_values, plain.p_values, 1e-6)
    assert white_noise_test(x * np.repeat([1, 2, 4, 2], 500), segment=500).white


def test_gaps_and_flat_segments_are_left_out():
    x = np.random.default_rng(2).normal(size=1000)
    x[300], x[600:800] = np.nan, 0
    result = white_noise_test(x, segment=200)
    assert np.isnan(result.p_values).tolist() == [False, True, False, True, False]
    for hopeless in (x, np.ones(100)):
        with pytest.raises(InputError, match="constant or touches a gap"):
            white_noise_test(hopeless)


@pytest.mark.parametrize(
    "options", [{"segment": 8}, {"segment": 999}, {"levels": 1}, {"wavelet": "db2"}, {"alpha": 5}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        white_noise_test(np.arange(100.0), **options)
