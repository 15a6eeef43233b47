import numpy as np
import pytest
from scipy.signal import lfilter

from mvlsw._robust import correlation_time, quantile, spread, steady_level


@pytest.mark.parametrize("disturbed", [0, 0.3, 0.7])
def test_the_steady_level_ignores_disturbed_and_empty_cells(disturbed):
    rng = np.random.default_rng(0)
    powers = 5 * rng.chisquare(20, (64, 200)) / 20
    powers[rng.random(powers.shape) < disturbed] *= 30
    powers[:4], powers[4:8] = 0, np.nan
    assert np.median(steady_level(powers, 20)[0]) == pytest.approx(5, rel=0.05)


def test_spread_is_the_relative_variance():
    powers = np.random.default_rng(0).chisquare(10, (2000, 3))
    assert spread(powers) == pytest.approx(2 / 10, rel=0.25)


def test_a_quantile_of_nothing_is_zero():
    assert quantile(np.array([[0, 3], [np.nan, 1], [0, 2]]), 0.5).tolist() == [0, 2]


@pytest.mark.parametrize("colour", [0, 0.9])
def test_correlation_time_of_autoregressive_noise(colour):
    x = lfilter([1], [1, -colour], np.random.default_rng(0).normal(size=(2048, 16)), axis=0)
    assert correlation_time(x) == pytest.approx((1 + colour**2) / (1 - colour**2), rel=0.2)


def test_a_steady_tone_does_not_count_as_memory():
    x = np.random.default_rng(0).normal(size=(2048, 16)) + np.sin(np.arange(2048))[:, None]
    assert correlation_time(x) < 3
