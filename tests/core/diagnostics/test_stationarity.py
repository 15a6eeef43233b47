import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import false_discovery_control

from mvlsw import InputError, estimate_spectrum
from mvlsw.diagnostics import lifting_stationarity_test, local_autocovariance, stationarity_test
from mvlsw.diagnostics.haar_contrasts import _gamma_difference_tail
from mvlsw.diagnostics.lifting import LiftingPlan
from mvlsw.diagnostics.lifting_stationarity import _relative_variance
from mvlsw.diagnostics.multiple_testing import false_discovery_rate, holm
from tests.naive import diagnostics as naive
from tests.naive.spectrum import autocorrelations, discrete_wavelets, smoothing_matrix

pytestmark = pytest.mark.filterwarnings("error")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.fixture(scope="module")
def r(shared):
    return np.load(shared / "reference/stationarity.npz")


@pytest.mark.parametrize(("name", "rejections"), [("babyecg", 4), ("white", 0), ("tvar1", 16)])
def test_the_published_rule_matches_r(r, name, rejections):
    result = stationarity_test(r[f"{name}_x"], variant="published")
    assert_allclose(-result.statistics, r[f"{name}_stat"], 0, 1e-8)  # R has the opposite sign.
    assert_allclose(result.p_values, r[f"{name}_pvalue"], 0, 1e-8)
    assert len(result.changes) == rejections == r[f"{name}_n_fdr"]
    strict = stationarity_test(r[f"{name}_x"], variant="published", correction="bonferroni")
    assert len(strict.changes) == r[f"{name}_n_bonferroni"]


@pytest.mark.parametrize("ar", [[1], [1, 0.9], [1, -1.386, 0.96]])
def test_the_default_holds_its_size_on_long_windows(ar):
    series = lfilter([1], ar, noise(60, 5500))[:, 500:]
    assert sum(not stationarity_test(x).stationary for x in series) <= 6


def test_it_says_when_and_in_which_band():
    t = np.arange(6000)
    x = noise(6000) + 1.5 * np.sin(2 * np.pi * t / 22) * (t >= 4500)
    change = stationarity_test(x).changes[0]
    assert change.level in (3, 4, 5)
    assert (change.start + change.stop) / 2 == pytest.approx(4500, abs=20)
    assert change.power_ratio > 3


@pytest.mark.parametrize("variant", ["calibrated", "published"])
@pytest.mark.parametrize("length", [32, 33, 63, 777])
def test_any_length_and_units(variant, length):
    x = noise(length)
    plain = stationarity_test(x, variant=variant).statistics
    for unit in (1e-200, 1e200):
        assert_allclose(stationarity_test((x + 5) * unit, variant=variant).statistics, plain, 1e-6)
    assert stationarity_test(np.full(length, 0.1), variant=variant).p_value == 1


def test_gaps_are_not_changes_and_do_not_hide_them():
    x = noise(4000)
    x[500:1200] = x[::50] = np.nan
    assert stationarity_test(x).stationary
    x[3000:] *= 2
    assert not stationarity_test(x).stationary
    x[::2] = np.nan
    with pytest.raises(InputError, match="lifting_stationarity_test"):
        stationarity_test(x)


def test_gamma_tail_against_the_laplace_distribution():
    z = np.array([0.5, 2, 6, 12])
    assert_allclose(_gamma_difference_tail(z, np.ones(4)), np.exp(-z * 2**0.5), 0.12)
    assert _gamma_difference_tail(np.array([1.96]), np.array([1e5])) == pytest.approx(0.05, 1e-3)


def test_corrections():
    p_values = np.array([0.04, 0.001, 0.03, 0.6])
    assert_allclose(false_discovery_rate(p_values), false_discovery_control(p_values))
    assert_allclose(holm(p_values), [0.09, 0.004, 0.09, 0.6])


def test_local_autocovariance_differs_from_r_only_by_its_conventions(r):
    # R's wavelets look forward, it corrects with one more level, and its window is one sample late.
    x = r["tvar1_x"]
    spectrum = estimate_spectrum(np.append(x, x[::-1]), smoothing=32, regularise=False)
    as_r = spectrum.values[:9, 33:513, 0, 0].T @ autocorrelations(9, "haar")[:, 511:517]
    assert_allclose(as_r, r["tvar1_lacv_bw65"][32:], 0, 1e-8)
    ours = local_autocovariance(x)
    assert ours.smoothing == 32
    assert ours.correlation[1, 50] > 0.5 > -0.5 > ours.correlation[1, 460]


def test_local_autocovariance_from_its_definition():
    x, shapes = noise(50), autocorrelations(5, "haar")
    endless = np.tile(np.concatenate([x, x[::-1]]), 3)
    powers = [
        [
            (psi @ endless[100 + t - len(psi) // 2 :][: len(psi)]) ** 2
            for psi in discrete_wavelets(5, "haar")
        ]
        for t in range(50)
    ]
    spectrum = np.linalg.solve(shapes @ shapes.T, (smoothing_matrix(50, [1 / 9] * 9) @ powers).T)
    expected = shapes[:, 31:35].T @ spectrum
    assert_allclose(local_autocovariance(x, smoothing=4).covariance, expected, 0, 1e-12)


def test_local_variance_interval_has_the_width_of_a_sample_variance():
    result = local_autocovariance(3 * noise(9000), 1, smoothing=1000)
    assert result.lower[0, 4500] < 9 < result.upper[0, 4500]
    assert result.lower[1, 4500] < 0 < result.upper[1, 4500]
    margin = (result.upper - result.covariance)[0, 4500]
    assert margin == pytest.approx(1.96 * 9 * (2 / 2001) ** 0.5, 0.12)
    constant = local_autocovariance(np.ones(50))
    assert not constant.upper.any()
    assert np.isnan(constant.correlation).all()


def test_lifting_equals_the_dense_version():
    times = np.sort(np.random.default_rng(1).choice(60, 40, replace=False))
    values, again = noise(40, 1), np.random.default_rng(2)
    orders = [again.permutation(40)[2:] for _ in range(12)]
    powers = LiftingPlan(times, 12, 5, np.random.default_rng(2)).periodogram(values)
    assert_allclose(
        powers[:, :, 0], naive.lifting_periodogram(times, values[:, 0], orders, 5), 1e-5
    )


def test_relative_variance_of_running_means():
    powers, t = noise(30, 3) ** 2, np.arange(30)
    first, stop = np.maximum(t - 4, 0), np.minimum(t + 5, 30)
    means = np.array([powers[a:b].mean(axis=0) for a, b in zip(first, stop, strict=True)])
    expected = (means / means.mean(axis=0)).var(axis=0, ddof=1)
    assert_allclose(_relative_variance(powers, first, stop), expected)


def test_lifting_test_with_gaps():
    x = noise(300, seed=4)
    x[40:70] = x[::9] = np.nan
    steady = lifting_stationarity_test(x)
    assert steady.stationary
    assert lifting_stationarity_test(x * 1e-30).p_value == steady.p_value
    assert lifting_stationarity_test(x * np.linspace(1, 5, 300)).p_value == 1 / 201
    assert lifting_stationarity_test(x * 0).p_value == 1
    assert 0 < lifting_stationarity_test(x, passes=1).p_value <= 1


@pytest.mark.parametrize(
    "test", [stationarity_test, lifting_stationarity_test, local_autocovariance]
)
@pytest.mark.parametrize("x", [[], noise(10), noise(100, 2), np.full(100, np.nan), ["a"] * 100])
def test_unusable_series_are_refused(test, x):
    with pytest.raises(InputError):
        test(x)


def test_limits():
    with pytest.raises(InputError, match="16384"):
        lifting_stationarity_test(np.zeros(20000))
    with pytest.raises(InputError, match="surrogates"):
        lifting_stationarity_test(noise(100), alpha=0.001)
    with pytest.raises(InputError, match="variant"):
        stationarity_test(noise(100), variant="new")
