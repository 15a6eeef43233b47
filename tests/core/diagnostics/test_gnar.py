import numpy as np
import pytest
from numpy.testing import assert_allclose

from mvlsw import InputError
from mvlsw.diagnostics import GnarModel, Network, fit_gnar, select_gnar
from tests.naive import diagnostics as naive

pytestmark = pytest.mark.filterwarnings("error")
FIBRE = Network.chain(8)
MODEL = GnarModel(FIBRE, [0.3, -0.2], [[0.3, 0.1], []])


@pytest.fixture(scope="module")
def r(shared):
    return np.load(shared / "reference/gnar.npz")


@pytest.mark.parametrize("case", ["global", "pernode", "missing"])
def test_matches_r(r, case):
    x, network = r["x_missing" if case == "missing" else "x"], Network(r["adjacency"])
    fit = fit_gnar(x, network, [2, 1], global_alpha=case != "pernode", standardise=False)
    ours = {
        "coef": fit.coefficients,
        "stderr": fit.standard_errors,
        "pvalue": fit.p_values,
        "bic": fit.bic,
        "aic": fit.aic,
        "n_rows": fit.rows,
        "predict": fit.pruned().predict(x)[0],
        "predict_allcoefs": fit.model.predict(x)[0],
    }
    for name, value in ours.items():
        assert_allclose(value, r[f"{case}_{name}"], 0, 1e-8, err_msg=name)
    for stage in (1, 2):
        assert_allclose(network.weights(stage).toarray(), r[f"weights_stage{stage}"])


def test_weights_follow_lengths_and_direction():
    lengths = np.zeros((5, 5))
    lengths[[0, 0, 1, 2, 2], [1, 2, 3, 3, 4]] = 1, 3, 5, 1, 9
    network = Network(lengths)
    assert_allclose(network.weights(1).toarray()[0], [0, 0.75, 0.25, 0, 0])
    assert_allclose(network.weights(2).toarray()[0], [0, 0, 0, 0.75, 0.25])
    assert not network.weights(1).toarray()[3].any()
    assert (
        Network.chain(6, links=[(0, 5), (1, 0)]).weights(1).toarray()[0, [1, 5]].tolist()
        == [0.5] * 2
    )


def test_sides_and_gaps_against_a_dense_regression():
    x = MODEL.simulate(80, seed=0)
    x[np.random.default_rng(0).random(x.shape) < 0.15] = np.nan
    fit = fit_gnar(x, Network.chain(8, sides=True), [2, 1], standardise=False)
    assert_allclose(fit.coefficients, naive.sided_chain_regression(x, [2, 1]), 0, 1e-12)
    residuals = fit.model.residuals(x)
    assert np.isfinite(residuals).sum() == fit.rows
    assert np.nansum(residuals**2) / (fit.rows - 8) == pytest.approx(fit.model.sigma[0] ** 2)


def test_sides_keep_the_direction_of_travel():
    fibre = Network.chain(8, sides=True)
    x = GnarModel(fibre, [0], [[[0.9, 0]]]).simulate(3000, seed=1)
    assert np.corrcoef(x[1:, 4], x[:-1, 3])[0, 1] > 0.3
    fit = fit_gnar(x, fibre, [1], standardise=False)
    assert_allclose(fit.coefficients, [0, 0.9, 0], 0, 0.04)


@pytest.mark.parametrize("global_alpha", [True, False])
def test_units_offsets_and_dead_channels(global_alpha):
    x, units = MODEL.simulate(500, seed=2), 10.0 ** np.arange(-80, 80, 20)
    x[:, 3], x[:, 6] = 0, np.nan
    plain = fit_gnar(x, FIBRE, global_alpha=global_alpha)
    scaled = fit_gnar((x + 9) * units, FIBRE, global_alpha=global_alpha)
    assert_allclose(scaled.coefficients, plain.coefficients, 0, 1e-10)
    assert np.isfinite(plain.bic)
    forecast = plain.model.predict(x[:-1])[0]
    assert_allclose(
        scaled.model.predict((x[:-1] + 9) * units)[0, :6] / units[:6] - 9, forecast[:6], 0, 1e-9
    )
    live = [0, 1, 2, 4, 5, 7]
    assert_allclose((x[-1] - forecast)[live], plain.model.residuals(x)[-1, live], 0, 1e-12)


def test_forecasts_feed_back_and_bridge_missing_rows():
    x = MODEL.simulate(50, seed=3)
    assert_allclose(
        MODEL.predict(x, 3)[2], MODEL.predict(np.vstack([x, np.full((2, 8), np.nan)]))[0]
    )


def test_order_selection():
    x = MODEL.simulate(2000, seed=4)
    best = select_gnar(x, FIBRE)
    assert (best.stages, best.global_alpha) == ((2, 0), True)
    varied = GnarModel(FIBRE, [np.linspace(-0.5, 0.5, 8)], [[0.3]]).simulate(1000, seed=5)
    best = select_gnar(varied, FIBRE)
    assert (best.stages, best.global_alpha) == ((1,), False)
    assert select_gnar(x[:, :1], Network.chain(1)).stages == (0, 0)


def test_more_channels_than_rows_and_repeated_channels():
    fibre = Network.chain(2000)
    model = GnarModel(fibre, [0.2], [[0.5]])
    assert model.spectral_radius() == pytest.approx(0.7, abs=1e-3)
    assert select_gnar(model.simulate(40, seed=6), fibre, max_lag=1, standardise=False).stages == (
        1,
    )
    repeated = fit_gnar(np.tile(MODEL.simulate(200, seed=7)[:, :1], 8), FIBRE)
    assert np.isfinite([*repeated.coefficients, repeated.bic]).all()


def test_a_resonant_model_simulates_though_it_fails_the_simple_condition():
    model = GnarModel(FIBRE, [1.3, -0.9], [[0.05], []])
    assert model.spectral_radius() == pytest.approx(0.9**0.5)
    assert model.simulate(500, seed=0).std() < 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network(np.ones((2, 3))), "square"),
        (lambda: Network([[0, -1], [1, 0]]), "negative"),
        (lambda: Network.chain(3, links=[(0, 3)]), "links"),
        (lambda: GnarModel(FIBRE, [0.1, 0.2], [[0.1]]), "alpha"),
        (lambda: GnarModel(FIBRE, [0.1], [0.1]), "beta"),
        (lambda: GnarModel(FIBRE, [0.6], [[0.6]]).simulate(5), "not stationary"),
        (lambda: fit_gnar(np.ones((50, 8)), FIBRE), "constant"),
        (lambda: fit_gnar(np.eye(50, 7), FIBRE), "7 channels"),
        (lambda: fit_gnar(np.eye(2, 8), FIBRE), "too few"),
        (lambda: fit_gnar(np.eye(50, 8), FIBRE, [8]), "fewer stages"),
        (lambda: fit_gnar(np.eye(50, 8), FIBRE, 2), "stages"),
        (lambda: MODEL.predict(np.zeros((1, 8))), "looks back 2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
