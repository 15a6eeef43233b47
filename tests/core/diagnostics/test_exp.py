import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from mvlsw import InputError
from mvlsw.diagnostics import ExpModel, check_whiteness, fit_arexp, fit_exp
from mvlsw.diagnostics.exp_fit import _regression
from mvlsw.diagnostics.exp_model import _exponential_taps

pytestmark = pytest.mark.filterwarnings("error")
METHODS = ["multitaper", "wavelet", "whittle", "regression"]
GENTLE = ExpModel([-3.5, 0.5, 0.25, 0.1], mean=4)


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


def test_holans_recursion_fixtures():
    taps = _exponential_taps(np.array([-0.9, 0.4, 0.3, 0.15]))
    assert_allclose(taps[1:7], [-0.9, 0.805, -0.1815, 0.1493, -0.0190, 0.0760], 0, 1e-4)
    whitening = ExpModel([0, 0.520, 0.272, 0.062]).whitening_filter()
    assert_allclose(whitening[1:5], [-0.520, -0.137, 0.056, 0.036], 0, 1e-3)


def test_the_filter_inverts_a_steep_spectrum():
    model = ExpModel([1, 5, -3, 1, 0, 0, 0.5], ar_filter=[1, -0.5])
    gains = np.abs(np.fft.rfft(model.whitening_filter(), 1024)) ** 2
    assert_allclose(gains * model.spectrum(np.fft.rfftfreq(1024)), model.innovation_variance, 3e-4)


def test_spectrum_integrates_to_the_variance():
    model = ExpModel([0.3, 0.8], ar_filter=[1, 0.5])
    variance = 1000 * model.spectrum(np.arange(-500, 500), sample_rate=1000).mean()
    assert model.simulate(100_000, seed=0).var() == pytest.approx(variance, 0.02)
    assert model.innovation_variance / variance == pytest.approx(model.unpredictable_share)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1, 1e-100])
def test_estimators_and_order(method, unit):
    model = fit_exp(GENTLE.simulate(10_001, seed=1) * unit, method=method, max_order=6)
    assert model.order in (3, 4)
    shift = np.array([2 * np.log(unit), 0, 0, 0])
    assert_allclose(model.coefficients[:4] - shift, GENTLE.coefficients, 0, 0.04)
    assert model.mean == pytest.approx(4 * unit, 0.01)


def test_cepstrum_of_an_autoregression():
    fitted = fit_exp(lfilter([1], [1, -0.9, 0.7], noise(50_000)), 12, method="whittle")
    assert_allclose(fitted.coefficients[1:5], [0.9, -0.295, -0.387, -0.158], 0, 0.015)


@pytest.mark.parametrize("length", [100, 101])
def test_regression_is_least_squares(length):
    x, j = noise(length), np.arange(1, (length - 1) // 2 + 1)
    design = np.cos(2 * np.pi * np.outer(j, range(5)) / length) * [1, 2, 2, 2, 2]
    logs = np.log(np.abs(np.fft.fft(x)[j]) ** 2 / length) + np.euler_gamma
    assert_allclose(_regression(x, 4), np.linalg.lstsq(design, logs)[0], 0, 1e-12)


def test_white_noise_has_order_zero():
    model = fit_exp(noise(2000))
    assert (model.order, model.whitening_filter().tolist()) == (0, [1])
    assert_allclose(model.predict(noise(5), 2), model.mean)


def test_forecast_error_is_the_innovation():
    x = GENTLE.simulate(200, seed=2)
    assert x[-1] - GENTLE.predict(x[:-1])[0] == pytest.approx(GENTLE.whiten(x)[-1])
    assert_allclose(ExpModel([0], ar_filter=[1, -0.5]).predict([8.0], 3), [4, 2, 1])
    x[50] = np.nan
    assert np.isnan(GENTLE.whiten(x)).sum() == len(GENTLE.whitening_filter())


def test_arexp_takes_out_a_cycle_that_exp_cannot():
    cyclic = ExpModel([0, 0.3], ar_filter=[1, *[0] * 11, -0.97])
    x, fresh = cyclic.simulate(6000, seed=3), cyclic.simulate(2000, seed=4)
    model = fit_arexp(x)
    assert_allclose(model.ar_filter, cyclic.ar_filter, 0, 0.02)
    assert model.check(fresh, alpha=0.01).white
    assert not fit_exp(x).check(fresh).white
    assert fit_arexp(noise(500)).ar_filter.tolist() == [1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "x", [np.arange(256.0), np.arange(256) % 2, np.sin(np.arange(256)), np.arange(256) == 255]
)
def test_degenerate_series_give_finite_models(method, x):
    for fit in (fit_exp, fit_arexp):
        assert np.isfinite(fit(x, method=method, max_order=8).whiten(x)).all()


@pytest.mark.parametrize("length", [101, 700, 701])
def test_whiteness_checks_hold_their_size(length):
    results = [check_whiteness(noise(length, seed)) for seed in range(300)]
    for name in ("information_p", "cumulative_p", "portmanteau_p"):
        assert 0.01 < np.mean([getattr(result, name) <= 0.05 for result in results]) < 0.1
    coloured = check_whiteness(lfilter([1], [1, -0.9, 0.7], noise(length)))
    assert max(coloured.information_p, coloured.cumulative_p, coloured.portmanteau_p) < 0.02
    assert 2 <= coloured.ar_order <= 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_exp(np.ones(100)), "constant"),
        (lambda: check_whiteness(np.ones(100)), "constant"),
        (lambda: fit_exp(np.append(noise(99), np.nan)), "fill gaps"),
        (lambda: fit_exp(noise(100), 26), "order"),
        (lambda: fit_arexp(noise(50)), "at least 80"),
        (lambda: ExpModel([]), "coefficients"),
        (lambda: ExpModel([0], ar_filter=[2, 1]), "start with 1"),
        (lambda: ExpModel([0], ar_filter=[1, -1]).simulate(10), "not stationary"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
