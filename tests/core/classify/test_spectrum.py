from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax
from sklearn.tree import DecisionTreeRegressor

import mvlsw
from benchmarks._labelled_kinds import many_channels, missing_samples
from mvlsw.classify.parameters import decode, encode
from mvlsw.classify.spectrum import fitting
from mvlsw.classify.spectrum.features import FeatureSet, Windows
from mvlsw.classify.spectrum.head import Head
from mvlsw.classify.spectrum.novelty import misfit
from tests.core.classify.striped import QUICK, accuracy, quickly, striped
from tests.naive import classify as naive


@pytest.mark.parametrize("window", [4, 16, 256])
def test_features_match_their_definition(window):
    x = np.random.default_rng(window).normal([0, 5, 0], size=(900, 3))
    x[400:420, 1], x[447], x[254:257, 0], x[382:386, 2] = np.nan, np.inf, np.nan, np.nan
    features = FeatureSet(3, window)
    windows = Windows(features, np.zeros(3), np.ones(3))
    first = windows.next
    found = np.hstack([windows.push(frame)[0] for frame in np.split(x, [1, 130, 131, 256])]).T
    for centre in (256, 384, 448):
        expected = naive.window_features(x, centre, window, features.levels, features.filters)
        np.testing.assert_allclose(found[centre // features.hop - first], expected, atol=1e-4)


def test_a_tone_falls_in_its_own_band():
    features = FeatureSet(1, 256)
    tone = 100 + np.sin(np.pi * 10.5 / 16 * np.arange(1000))[:, None]
    powers = Windows(features, np.zeros(1), np.ones(1)).push(tone)[0][2 + features.levels :, -1][
        :16
    ]
    assert (
        features.names(["a"])[2 + features.levels + powers.argmax()] == "power in band 11 of 16, a"
    )
    assert powers[10] - np.delete(powers, [9, 10, 11]).max() > np.log(1e4)


def test_stored_trees_vote_as_they_were_grown_and_average_over_a_missing_feature():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 4)).astype(np.float32)
    targets = np.eye(3)[rng.integers(3, size=300)]
    trees = [DecisionTreeRegressor(max_depth=depth).fit(values, targets) for depth in (1, 9)]
    head = Head(*fitting._flatten([tree.tree_ for tree in trees]), np.ones((2, 4)), np.ones((5, 3)))
    expected = np.mean([tree.predict(values) for tree in trees], axis=0)
    np.testing.assert_allclose(
        np.exp(head.forest(values.T.copy()).T) - 0.04 / 3, expected, atol=1e-6
    )
    blind = np.exp(head.forest(np.full((4, 1), np.nan, np.float32)).T) - 0.04 / 3
    np.testing.assert_allclose(blind[0], targets.mean(axis=0), atol=1e-6)


def test_auto_finds_a_difference_of_level_and_names_it():
    def shifted(seed):
        x, labels = striped(seed, 1600, channels=2, strength=0, run=100)
        x[labels == "stripe", 1] += 2
        return x, labels

    model = mvlsw.train(*shifted(0), "auto", model_channels=[10, 70], window=16, levels=2)
    assert list(model.scores) == ["spectrum", "coherence", "likelihood"]
    assert model.scores[model.method] > max(model.scores.values()) - 0.004 > 0.95
    assert model.scores["coherence"] < 0.75
    assert accuracy(model, *shifted(1)) > 0.95
    named = mvlsw.train(*shifted(0), "spectrum", model_channels=[10, 70], **QUICK["spectrum"])
    assert named.important_features[0][0] == "mean, channel 70"


def test_segments_that_differ_in_pitch_survive_a_change_of_gain():
    def segments(seed, gain):
        noise = np.random.default_rng(seed).normal(size=(16, 256))
        poles = np.repeat([0.9, 1.5], 8)
        tones = [
            lfilter([1], [1, -1.8 * np.cos(a), 0.81], e) for a, e in zip(poles, noise, strict=True)
        ]
        return [gain * tone for tone in tones], ["low"] * 8 + ["high"] * 8

    model = mvlsw.train(*segments(0, 1.0), "spectrum")
    assert model.settings["window"] >= 32
    signals, labels = segments(1, 1.4)
    assert [model.classes[model.predict_proba(x).mean(axis=0).argmax()] for x in signals] == labels


def test_the_discriminant_matches_its_definition():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(0, 3, (4, 50)).astype(np.float32), rng.normal(size=(5, 3))
    values[1, :10], scaling = np.nan, rng.uniform(0.5, 2, (2, 4))
    evidence, trust = Head(*[np.empty((0, 3))] * 4, scaling, weights).linear(values)
    z = np.nan_to_num((values.T - scaling[0]) / scaling[1]).clip(-6, 6)
    expected = softmax(z @ weights[:-1] + weights[-1], axis=1)
    np.testing.assert_allclose(np.exp(evidence.T) - 0.04 / 3, expected, atol=1e-9)
    np.testing.assert_allclose(trust, [0.75**4] * 10 + [1] * 40)


def test_the_misfit_matches_its_definition():
    rng, edges = np.random.default_rng(0), np.array([0, 2, 5, 8, 9])
    values, shares = rng.normal(0, 5, (9, 40)).astype(np.float32), rng.random(40)
    values[3, :10], scaling = np.nan, rng.uniform(0.5, 2, (3, 9, 2)).astype(np.float32)
    squares = np.minimum(((values - scaling[..., :1]) / scaling[..., 1:]) ** 2, 100)
    expected = [np.nanmean(part, axis=1) for part in np.split(squares, edges[1:-1], axis=1)]
    found = misfit(values, shares, scaling, edges)
    np.testing.assert_allclose(found, np.stack(expected, axis=1) * shares, rtol=1e-4, atol=1e-6)


def test_close_pitches_are_told_apart_with_a_tenth_of_the_values_lost():
    rng = np.random.default_rng(0)
    model = quickly(*missing_samples(rng), "spectrum", window=128, features="power")
    signals, labels = missing_samples(rng)
    assert np.mean([model.predict_proba(x).mean(0).argmax() for x in signals] == labels) > 0.85


def test_a_sparse_model_finds_the_few_features_that_matter_among_many_channels():
    model = quickly(*many_channels(np.random.default_rng(0)), "spectrum", window=64, sparse=True)
    assert model.accuracy > 0.85
    assert (1, 3, 20) in model.indices
    assert any(name.endswith("channel 7") for name, _ in model.important_features)


def test_probabilities_are_calibrated_where_labels_cannot_be_sure():
    def segments(seed, count):
        rng = np.random.default_rng(seed)
        labels = np.arange(count) % 2
        levels = labels + rng.normal(
            size=count
        )  # whole occasions mislead, so the chain cannot help
        return levels[:, None, None] + rng.normal(size=(count, 64, 1)), labels

    model = mvlsw.train(
        *segments(0, 160), "spectrum", window=16, features="level", jitter=0, sparse=False
    )
    signals, labels = segments(1, 300)
    rows = np.array([model.predict_proba(x) for x in signals])
    assert rows.max(axis=2).mean() == pytest.approx(np.mean(labels == rows.argmax(2).T), abs=0.08)


def test_trees_that_do_not_fit_never_reach_a_kernel():
    good = decode(mvlsw.train(*striped(0, 800), "spectrum", **QUICK["spectrum"]).to_bytes())
    head = good.classifier.head
    for column, value in [(0, 10**6), (1, 0), (2, 10**6), (0, -1)]:
        nodes = head.nodes.copy()
        nodes[0, column] = value
        bad = replace(good.classifier, head=replace(head, nodes=nodes))
        with pytest.raises(mvlsw.FormatError):
            decode(encode(replace(good, classifier=bad)))
