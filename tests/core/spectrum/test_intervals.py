import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvlsw import InputError, estimate_spectrum
from mvlsw.spectrum import simulate
from mvlsw.spectrum.bootstrap import percentile_bounds
from mvlsw.spectrum.periodogram import Settings
from mvlsw.spectrum.smoothing import kernel_weights
from mvlsw.spectrum.variance import spectrum_variance
from tests.naive import spectrum as naive


def steady(levels, length):
    matrices = np.multiply.outer(0.6 ** np.arange(levels), [[1, 0.6], [0.6, 2]])
    return np.repeat(matrices[:, None], length, axis=1)


@pytest.mark.parametrize(
    ("kernel", "widths"), [("daniell", (8,) * 4), ("triangular", (2, 3, 8, 5))]
)
def test_variance_of_a_steady_spectrum_is_the_published_sum(kernel, widths):
    truth, settings = steady(4, 32), Settings("haar", kernel, widths, True, False, False)
    expected = naive.haar_variance(truth, [kernel_weights(kernel, width) for width in widths])
    assert_allclose(spectrum_variance(truth, settings), expected, 1e-9)


@pytest.mark.parametrize(("correct", "centre"), [(True, False), (False, True)])
def test_variance_for_a_long_wavelet_is_that_of_repeated_estimates(correct, centre):
    truth, generator, widths = steady(3, 400), np.random.default_rng(0), (12, 16, 20)
    options = {"regularise": False, "levels": 3, "centre": centre}
    estimates = [
        estimate_spectrum(simulate(truth, "db4", seed=generator), "db4", widths, correct, **options)
        for _ in range(300)
    ]
    predicted = spectrum_variance(truth, Settings("db4", "daniell", widths, correct, False, centre))
    observed = np.var([estimate.values for estimate in estimates], axis=0)
    assert_allclose(observed.mean(axis=1), predicted.mean(axis=1), 0.12)


def test_intervals_cover_the_truth_and_narrow_with_the_confidence():
    truth = steady(4, 4096)
    spectrum = estimate_spectrum(simulate(truth, seed=1), levels=4)
    for wide, narrow in [
        (spectrum.interval(), spectrum.interval(0.5)),
        [spectrum.bootstrap("spectrum", confidence=c, replicates=39, seed=2) for c in (0.95, 0.5)],
    ]:
        assert 0.88 < np.mean((wide.lower < truth) & (truth < wide.upper)) < 1
        assert (wide.lower <= narrow.lower).all()
        assert np.mean(wide.upper - wide.lower) > 2 * np.mean(narrow.upper - narrow.lower)


@pytest.mark.parametrize("quantity", ["coherence", "partial_coherence"])
def test_bootstrap_of_coherence_is_seeded_and_excludes_zero(quantity):
    spectrum = estimate_spectrum(simulate(steady(3, 2000), seed=1), smoothing=400, levels=3)
    lower, upper = spectrum.bootstrap(quantity, replicates=39, seed=0)
    assert 0 < lower[0, 1000, 0, 1] < 0.6 / 2**0.5 < upper[0, 1000, 0, 1] < 1
    assert_array_equal(lower, spectrum.bootstrap(quantity, replicates=39, seed=0).lower)


def test_streamed_percentiles_are_order_statistics():
    draws = np.random.default_rng(0).normal(size=(199, 6))
    bounds = percentile_bounds(iter(draws).__next__, 199, 0.95)
    assert_array_equal(bounds, np.sort(draws, axis=0)[[4, -5]])


def test_impossible_intervals_are_refused():
    x = simulate(steady(3, 64), seed=0)
    with pytest.raises(InputError, match="at least 39 replicates"):
        estimate_spectrum(x).bootstrap(replicates=20)
    with pytest.raises(InputError, match="regularise"):
        estimate_spectrum(x, regularise=False).bootstrap()
    with pytest.raises(InputError, match="confidence"):
        estimate_spectrum(x).interval(95)
