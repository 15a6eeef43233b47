import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvlsw.imputation import autoregression_kernels, banded, baseline, published
from mvlsw.imputation.live import channels as live_kernels
from tests.naive import imputation as naive

rngs = st.integers(0, 2**32).map(np.random.default_rng)
shares = st.sampled_from([0.05, 0.3, 0.9])


def covariances(rng, count, size):
    roots = rng.standard_normal((count, size, 2 * size))
    return roots @ roots.mT / size


@given(rngs)
def test_spread(rng):
    values = rng.standard_normal((40, 3))
    np.testing.assert_allclose(baseline.spread(values, 0.8), naive.spread(values, 0.8))


@given(rngs, st.integers(1, 3), st.integers(1, 4), shares)
def test_conditioning_and_expected_moments(rng, order, channels, share):
    blocks, block_rows, size = 3, 7, (order + 1) * channels
    rows = blocks * block_rows
    series = rng.standard_normal((order + rows, channels))
    unknown = np.flatnonzero(rng.random(series.shape) < share)
    weights, prior = rng.uniform(0.5, 2, rows), rng.uniform(0.1, 1, len(unknown))
    moments = covariances(rng, blocks, size)
    filters = autoregression_kernels.whiteners(np.tril(moments), channels)
    np.testing.assert_allclose(filters, [naive.whitener(m, channels) for m in moments], atol=1e-9)

    each = np.repeat(filters, block_rows, axis=0)

    def whiten(x):
        return np.array([each[t] @ x[t : t + order + 1].ravel() for t in range(rows)])

    first, base = np.empty((2, len(unknown)), np.int64)
    band = np.zeros(banded.lay_out(unknown // channels, order, first, base))
    band[base + np.arange(len(unknown))] = prior
    step, residuals = -prior * series.flat[unknown], whiten(series)
    columns = np.ascontiguousarray(filters.mT)
    autoregression_kernels.condition(
        unknown, first, base, band, step, columns, columns @ filters, residuals, weights, block_rows
    )
    mean, covariance = naive.condition(series, unknown, each, weights, prior)
    series.flat[unknown] += step
    np.testing.assert_allclose(series.flat[unknown], mean, atol=1e-8)
    np.testing.assert_allclose(residuals, whiten(series), atol=1e-8)

    added = np.zeros((blocks, size + 2, size + 2))
    autoregression_kernels.add_covariance(
        added, unknown, base, band, weights, block_rows, channels, 2
    )
    full = np.zeros((series.size, series.size))
    full[np.ix_(unknown, unknown)] = covariance
    expected = np.zeros_like(added)
    for t in range(rows):
        window = slice(t * channels, t * channels + size)
        expected[t // block_rows, 2:, 2:] += weights[t] * np.tril(full[window, window])
    np.testing.assert_allclose(added, expected, atol=1e-8)


@given(rngs, shares)
def test_live_filter_and_interpolation(rng, share):
    history, order = live_kernels.HISTORY, live_kernels.ORDER
    series = np.convolve(rng.standard_normal(history + 42), [1, 0.8, 0.3], "valid")
    taps = np.empty(order + 1)
    unpredicted = live_kernels.whitening_filter(series, taps, np.empty((2, history + order)))
    tapered = series[:history] * live_kernels.TAPER
    np.testing.assert_allclose(taps, naive.whitening_filter(tapered, order), atol=1e-6)
    assert unpredicted == pytest.approx(
        np.sum(np.convolve(tapered, taps) ** 2) / np.sum(tapered**2), rel=1e-5
    )

    x, rows = series[:40].copy(), 40 - order
    unknown = np.flatnonzero(rng.random(40) < share)
    each = np.tile(taps[::-1], (rows, 1, 1))
    mean, _ = naive.condition(
        x[:, None], unknown, each, np.ones(rows), unpredicted * (unknown < order)
    )
    x[unknown] = np.nan
    work = np.empty(40 * (order + 2))
    live_kernels.interpolate(x, taps, unpredicted, np.empty((3, 40), np.int64), work)
    np.testing.assert_allclose(x[unknown], mean, atol=1e-8)


@given(rngs, st.integers(1, 3), shares)
def test_forward_prediction(rng, channels, share):
    z = np.where(rng.random((30, channels)) < share, np.nan, rng.standard_normal((30, channels)))
    z[rng.integers(30)] = np.nan
    times = np.flatnonzero(np.isnan(z).any(axis=1))
    coefficients = 0.3 * rng.standard_normal((len(times), channels, 2 * channels))
    model = (coefficients, *(covariances(rng, len(times), channels) for _ in range(2)))
    mean, variance = published.predict(z.copy(), times, *model)
    expected_mean, expected_variance = naive.predict(z, times, *model)
    missing = np.isnan(z)
    np.testing.assert_allclose(mean[missing[times]], expected_mean[missing], atol=1e-10)
    np.testing.assert_allclose(variance[missing[times]], expected_variance[missing], atol=1e-10)
