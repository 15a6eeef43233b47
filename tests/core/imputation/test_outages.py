import numpy as np
import pytest

import mvlsw
from benchmarks import impute_channels as study
from tests.core.imputation.fibres import smooth_fibre

X = smooth_fibre(0)


def judged(truth, rows, channel, **options):
    """The error over that of the neighbours' mean, and the coverage of the 95% interval."""
    x = truth.copy()
    x[rows, channel] = np.nan
    result = mvlsw.impute(x, **options)
    np.testing.assert_array_equal(result.mask, np.isnan(x))
    np.testing.assert_array_equal(result.values[~result.mask], truth[~result.mask])
    error = (result.values - truth)[rows, channel]
    rival = truth[rows, channel] - truth[rows][:, [channel - 1, channel + 1]].mean(axis=1)
    covered = np.abs(error) <= 1.96 * result.std[rows, channel]
    return np.linalg.norm(error) / np.linalg.norm(rival), covered.mean()


@pytest.mark.parametrize("truth", [X, np.random.default_rng(0).normal(size=X.shape), X * 1e-9 + 1])
def test_an_empty_channel_is_filled_better_than_by_its_neighbours_mean(truth):
    ratio, coverage = judged(truth, slice(None), 20, fill_empty=True)
    assert ratio < 0.9
    assert 0.92 < coverage < 0.98


def test_half_a_channel_is_filled_through_an_event_that_it_never_saw():
    truth = np.random.default_rng(0).normal(size=X.shape)
    truth[1200:] += 30 * X[1200:]
    ratio, coverage = judged(truth, slice(1000, None), 20)
    assert ratio < 0.9
    assert 0.92 < coverage < 0.98


def test_half_a_channel_keeps_its_own_gain_and_offset():
    rng = np.random.default_rng(0)
    truth = X * rng.uniform(0.5, 2, 40) + 10 * rng.normal(size=40)
    assert judged(truth, slice(1000, None), 20)[0] < 0.1


def test_half_a_channel_gets_error_bars_that_fit_its_own_noise():
    rng = np.random.default_rng(0)
    noise = rng.uniform(0.1, 0.6, 40)
    noise[[12, 28]] = 0.1, 0.8
    truth = X + noise * rng.normal(size=X.shape)
    for channel in (12, 28):
        assert 0.92 < judged(truth, slice(1000, None), channel)[1] < 0.98


@pytest.mark.parametrize(("gain", "offset"), [(1e3, 0), (1e-3, 0), (1, 1e5)])
def test_a_column_in_other_units_is_not_taken_for_a_neighbour(gain, offset):
    x = X[:600, :9].copy()
    x[:, 4] = gain * x[:, 4] + offset
    x[300:, 4] = np.nan
    assert np.std((mvlsw.impute(x).values[300:, 4] - offset) / gain - X[300:600, 4]) < 0.7


def test_empty_and_dead_channels_change_only_on_request():
    x = X.copy()
    x[:, 5], x[:, 15], x[800:, 25] = np.nan, 0.0, x[800, 25]
    plain = mvlsw.impute(x)
    assert (plain.empty_channels, plain.mask.any()) == ((5,), False)
    result = mvlsw.impute(x, fill_empty=True)
    assert result.empty_channels == ()
    assert result.mask.sum(axis=0)[[5, 15, 25]].tolist() == [2000, 2000, 1200]
    assert result.mask.sum() == 5200
    assert (result.values - X)[result.mask].std() < 0.25


LOST = {
    "an end": np.s_[:, 0],
    "a block": np.s_[:, 10:22],
    "every other": np.s_[:, ::2],
    "all but one": np.s_[:, 1:],
}


@pytest.mark.parametrize("lost", LOST.values(), ids=LOST)
@pytest.mark.filterwarnings("error")
def test_any_channels_may_be_lost_beside_lost_rows(lost):
    x = X[:600].astype(np.float32)
    x[lost] = x[300:304] = np.nan
    result = mvlsw.impute(x, fill_empty=True)
    assert result.values.dtype == np.float32
    assert np.mean((np.abs(result.values - X[:600]) <= 1.96 * result.std)[result.mask]) > 0.8
    assert np.isfinite(result.std).all()


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (9, 12), (70, 2), (300, 3)])
@pytest.mark.parametrize("scale", [0.0, 1e-300, 1.0, 1e300])
@pytest.mark.filterwarnings("error")
def test_small_flat_and_extreme_inputs(shape, scale):
    x = X[: shape[0], : shape[1]] * scale
    x[:, 1] = np.nan
    result = mvlsw.impute(x, fill_empty=True)
    assert np.isfinite([result.values, result.std]).all()
    assert np.abs(result.values).max() <= 5 * scale


def test_with_no_data_at_all_nothing_is_made_up():
    result = mvlsw.impute(np.full((50, 3), np.nan), fill_empty=True)
    assert (result.empty_channels, result.mask.any()) == ((0, 1, 2), False)


@pytest.mark.parametrize("name", ["PoroTomo", "OptoDAS", "Terra15"])
@pytest.mark.parametrize("share", [1, 0.5])
def test_real_recordings(shared, name, share):
    ours, rival, covered = study.scores(study.read(shared, name), share, count=5)
    assert ours.sum() <= 1.001 * rival.sum()
    assert 0.9 <= covered.mean() <= 0.98
