import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvlsw.classify.chain import Chain
from mvlsw.classify.density.coherence import OnlineCoherence
from mvlsw.classify.density.densities import Densities, Scorer
from mvlsw.wavelets import inner_products
from tests.naive import classify as naive

INDICES = [(1, 0, 1), (1, 1, 2), (2, 0, 2), (4, 0, 1)]
CUTS = st.lists(st.integers(0, 150), max_size=6).map(sorted)


def centred(online, x, cuts=()):
    frames = [*np.split(x, cuts), np.full((online.delay, x.shape[1]), np.nan)]
    return np.hstack([online.push(frame) for frame in frames])[:, online.delay :]


@given(st.integers(1, 20), CUTS)
def test_coherence_matches_the_definition(smoothing, cuts):
    x = np.random.default_rng(smoothing).normal(size=(150, 3))
    x[60:90, 1], x[100, 0] = np.nan, np.inf
    with np.errstate(invalid="ignore"):
        expected = naive.coherence(x, INDICES, smoothing).clip(-0.9999, 0.9999)
    found = centred(OnlineCoherence(3, INDICES, smoothing), x, cuts)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_corrected_coherence_matches_the_definition():
    x = np.random.default_rng(0).normal(size=(150, 3))
    expected = naive.coherence(x, INDICES, 20, np.linalg.inv(inner_products(5)))
    found = centred(OnlineCoherence(3, INDICES, 20, corrected_levels=5), x)
    np.testing.assert_allclose(found, expected.clip(-0.99, 0.99), atol=1e-9)


def test_coherence_forgets_a_spike_exactly():
    x = np.random.default_rng(0).normal(size=(600, 3))
    spiked = x.copy()
    spiked[100] = 1e15
    clean, after = (centred(OnlineCoherence(3, INDICES, 8), each) for each in (x, spiked))
    assert after[0, 100] > 0.999
    np.testing.assert_array_equal(after[:, 130:], clean[:, 130:])


def test_a_flat_channel_is_missing_and_silence_has_no_coherence():
    x = np.random.default_rng(0).normal(size=(150, 3))
    x[:, 2] = 7.0
    found = centred(OnlineCoherence(3, INDICES, 8), x)
    assert np.isnan(found).all(axis=1).tolist() == [False, True, True, False]
    assert not centred(OnlineCoherence(3, INDICES, 8), np.ones((150, 3)))[:, 10:-10].any()


@pytest.mark.parametrize("given_features", [0, 5])
@pytest.mark.parametrize("missing", [0.0, 0.002, 0.3])
def test_densities_match_scipy(given_features, missing):
    rng = np.random.default_rng(0)
    means, roots = rng.normal(size=(3, 7)), rng.normal(size=(3, 7, 14))
    covariances = roots @ roots.transpose(0, 2, 1)
    features = np.where(rng.random((7, 300)) < missing, np.nan, 3 * rng.normal(size=(7, 300)))
    features[:, 200] = np.nan
    scorer = Scorer(Densities(means, covariances, np.zeros((3, 7))), given_features, 6.0)
    evidence, _ = scorer.score(features)
    expected = np.array(
        [
            [naive.log_density(row, mean, covariance, given_features, 6.0) for row in features.T]
            for mean, covariance in zip(means, covariances, strict=True)
        ]
    )
    np.testing.assert_allclose(evidence - evidence[0], expected - expected[0], atol=1e-9)


def test_the_misfit_ignores_a_class_s_own_direction():
    densities = Densities(np.zeros((2, 2)), np.array([np.eye(2)] * 2), np.array([[0.0, 0], [5, 0]]))
    _, misfit = Scorer(densities, 0, 30).score(np.array([[4.0], [2.0]]))
    np.testing.assert_allclose(misfit[:, 0], [(16 + 4) / 2, 4 / 2])


@given(st.integers(0, 30), CUTS)
def test_the_chain_matches_forward_backward(lag, cuts):
    evidence = 3 * np.random.default_rng(lag).normal(size=(3, 150))
    priors, block = np.array([0.5, 0.3, 0.2]), lag // 2 + 1
    chain, rows = Chain(priors, 0.02, 0.5, lag), []
    for frame in np.split(evidence, cuts, axis=1):
        chain.push(frame.copy())
        rows.append(chain.release())
    horizons = np.minimum((np.arange(150) // block + 1) * block - 1 + lag, 149)
    expected = naive.smooth_chain(0.5 * evidence.T, priors, 0.02, horizons)
    np.testing.assert_allclose(np.vstack([*rows, chain.release(final=True)]), expected, atol=1e-10)
