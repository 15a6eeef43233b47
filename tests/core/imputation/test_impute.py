import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from mvlsw import InputError, impute
from mvlsw.imputation import methods

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
METHODS = ["conditional", "forward", "forward-backward"]
each_method = pytest.mark.parametrize("method", METHODS)


def ringing(rows, channels, seed=0):
    """An autoregression with a deviation of about 2 and innovations of about 1."""
    rng = np.random.default_rng(seed)
    shocks = 0.7 * (rng.standard_normal((rows, channels)) + rng.standard_normal((rows, 1)))
    return lfilter([1], [1, -1.1, 0.6], shocks, axis=0)


def drop_rows(x, share=0.1):
    lost = np.random.default_rng(1).random(len(x)) < share
    return np.where(lost[:, None], np.nan, x)


def error(result, truth):
    return np.sqrt(np.mean((result.values - truth)[result.mask] ** 2))


@settings(max_examples=120)
@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 2, 3, 7, 8, 9, 12, 33, 150]),
    st.sampled_from([1, 2, 5, 13]),
    st.sampled_from([0, 0.05, 0.4, 0.9]),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from(METHODS),
)
def test_any_shape_and_pattern(seed, rows, channels, share, dtype, method):
    rng = np.random.default_rng(seed)
    x = ringing(rows, channels, seed).round(rng.choice([-1, 0, 9])).astype(dtype)
    x[rng.random(x.shape if seed % 2 else rows) < share] = rng.choice([np.nan, np.inf, -np.inf])
    x.flags.writeable = False
    seen = np.isfinite(x)
    empty = ~seen.any(axis=0)

    result = impute(x, method)
    assert result.values.dtype == dtype
    assert result.values[seen].tobytes() == x[seen].tobytes()
    assert (result.std[seen] == 0).all()
    np.testing.assert_array_equal(result.mask, ~seen & ~empty)
    assert result.empty_channels == tuple(np.flatnonzero(empty))
    assert np.isnan(result.values[:, empty]).all()
    assert np.isnan(result.std[:, empty]).all()
    assert (np.abs(result.values[result.mask]) < 50).all()
    assert ((result.std[result.mask] >= 0) & (result.std[result.mask] < 50)).all()


@each_method
@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e12, 1e300])
def test_each_channel_may_have_any_units(method, scale):
    y, units = drop_rows(ringing(400, 3)), np.array([scale, 1, -3])
    plain, scaled = impute(y, method), impute(y * units, method)
    np.testing.assert_allclose(scaled.values / units, plain.values, atol=1e-6)
    np.testing.assert_allclose(scaled.std / np.abs(units), plain.std, atol=1e-6)


@each_method
def test_an_offset_changes_nothing_else(method):
    y = drop_rows(ringing(400, 3))
    moved = impute(y + 1e7, method).values - 1e7
    np.testing.assert_allclose(moved, impute(y, method).values, atol=1e-5)


@each_method
@pytest.mark.parametrize(
    "trend", [lambda t: 100 * t, lambda t: 1e-3 * (t - 300) ** 2, lambda t: 30 * np.sin(t / 90)]
)
def test_trends_cost_little(method, trend):
    x = ringing(1000, 3)
    moved = x + trend(np.arange(1000.0))[:, None]
    plain = error(impute(drop_rows(x), method), x)
    assert error(impute(drop_rows(moved), method), moved) < 1.15 * plain


@each_method
def test_a_spike_does_not_spoil_the_rest(method):
    x = ringing(1000, 3)
    y = drop_rows(x)
    plain = error(impute(y, method), x)
    y[500:502] = 1e5
    result = impute(y, method)
    assert (result.values[500] == 1e5).all()
    assert error(result, x) < 1.1 * plain


@each_method
@pytest.mark.parametrize("gap", [slice(0, 300), slice(400, 700), slice(700, 1000)])
def test_a_long_gap_gets_the_mean_and_a_bar_as_wide_as_the_signal(method, gap):
    x = ringing(1000, 3) + 50
    y = x.copy()
    y[gap] = np.nan
    result = impute(y, method)
    np.testing.assert_allclose(result.values[gap][150], 50, atol=0.6)
    np.testing.assert_allclose(result.std[gap][150], x.std(axis=0), rtol=0.3)


@each_method
def test_a_gap_longer_than_a_tile(method):
    x = ringing(16_000, 2)
    y = drop_rows(x, 0.01)
    y[3000:13_000] = np.nan
    result = impute(y, method)
    covered = (np.abs(result.values - x) < 1.96 * result.std)[result.mask]
    assert 0.9 < covered.mean() < 0.98


@each_method
def test_constants_and_lines_are_filled_exactly(method):
    x = np.column_stack([np.zeros(100), np.full(100, 0.1), 3 * np.arange(100.0)])
    y = drop_rows(x)
    y[:3] = y[-3:] = np.nan
    result = impute(y, method)
    np.testing.assert_allclose(result.values, x, atol=1e-9)
    assert result.std.max() < 1e-9
    np.testing.assert_allclose(impute([1, 2, None, 4], method).values, [1, 2, 3, 4])


def test_channels_seen_at_the_same_instant_are_used():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((600, 1)) + 0.05 * rng.standard_normal((600, 3))
    y = x.copy()
    y[200:350, 1] = np.nan
    result = impute(y)
    assert error(result, x) < 0.08
    assert 0.04 < np.median(result.std[result.mask]) < 0.09


def test_error_bars_widen_towards_the_middle_of_a_gap():
    y = ringing(600, 2)
    y[300:307] = np.nan
    std = impute(y).std
    assert (1.3 * std[[300, 306]] < std[303]).all()


@pytest.mark.parametrize("gain", [30, 10_000])
def test_error_bars_follow_the_local_loudness(gain):
    x = ringing(3000, 3) * np.where(np.arange(3000) < 1500, 1, gain)[:, None]
    result = impute(drop_rows(x))
    for part in (slice(0, 1000), slice(1550, None)):
        scores = ((result.values - x) / np.where(result.mask, result.std, np.nan))[part]
        assert 0.7 < np.nanstd(scores) < 1.3


@each_method
def test_tiles_and_slabs_leave_no_seams(method, monkeypatch):
    x = ringing(400, 101)
    y = drop_rows(x)
    y[:, 50] = np.nan
    whole = error(impute(y, method), x)
    monkeypatch.setattr(methods, "_SLAB_VALUES", 2**14)
    result = impute(y, method)
    assert result.empty_channels == (50,)
    assert error(result, x) == pytest.approx(whole, rel=0.03)
    squares = np.delete((result.values - x)[result.mask[:, 0]] ** 2, 50, axis=1)
    assert np.sqrt(squares.mean(axis=0)).max() < 1.5 * whole


def test_vectors_masked_arrays_and_integers():
    counts = (100 * ringing(200, 1)[:, 0]).astype(np.int16)
    hidden = np.arange(200) % 17 == 5
    result = impute(np.ma.masked_array(counts, hidden))
    assert result.values.shape == result.std.shape == (200,)
    np.testing.assert_array_equal(result.mask, hidden)
    np.testing.assert_array_equal(result.values, impute(np.where(hidden, np.nan, counts)).values)
    np.testing.assert_array_equal(impute(counts).values, counts)


@pytest.mark.parametrize(
    ("x", "method", "field"),
    [
        ([[1.0, np.nan]], "spline", "method"),
        (np.empty((0, 3)), "conditional", "x"),
        (np.zeros((4, 3, 2)), "conditional", "x"),
        ([["a"]], "conditional", "x"),
        ([[1, 2], [3]], "conditional", "x"),
    ],
)
def test_bad_input_is_refused(x, method, field):
    with pytest.raises(InputError) as refusal:
        impute(x, method)
    assert refusal.value.field == field
