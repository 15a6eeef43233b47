import json

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import mvlsw
from mvlsw.classify import check_training, training
from mvlsw.simulate import study_signal, study_training
from tests.core.classify.striped import accuracy, quickly, striped


@pytest.mark.parametrize("process", ["gaussian", "vma", "var"])
@pytest.mark.parametrize(("method", "least"), [("coherence", 0.94), ("likelihood", 0.97)])
def test_the_study_s_rapid_changes(process, method, least):
    models = [mvlsw.train(*study_training(process, seed), method) for seed in range(2)]
    scores = [accuracy(m, *study_signal(process, 1, 10 + i)) for i, m in enumerate(models * 2)]
    assert np.mean(scores) > least


def retrain(model, x, labels):
    """As the fixture was trained."""
    return (quickly if model.method == "spectrum" else mvlsw.train)([x], [labels], model.method)


def test_a_model_describes_itself(model):
    described = json.loads(json.dumps(model.describe(), allow_nan=False))
    assert described["classes"] == ["normal", "stripe"]
    assert (described["background"], described["channels"]) == ("normal", 4)
    assert np.sum(described["confusion"], axis=1).tolist() == [1200, 1200]
    assert described["accuracy"] == np.trace(described["confusion"]) / 2400 > 0.95
    assert bool(described["indices"]) == (model.method != "likelihood")
    assert bool(described["important_features"]) == (model.method != "likelihood")
    low, high = described["accuracy_interval"]
    assert 0.65 < low < described["accuracy"] <= high <= 1


def test_the_reported_settings_train_the_same_model(model):
    x, labels = striped(0)
    again = mvlsw.train([x], [labels], model.method, **model.settings)
    np.testing.assert_allclose(again.predict_proba(x), model.predict_proba(x), atol=1e-9)


@pytest.mark.parametrize("method", ["coherence", "likelihood"])
def test_accuracy_is_near_chance_where_there_is_nothing_to_learn(method):
    scores = [mvlsw.train(*striped(seed, 2400, 2, 0, 100), method).accuracy for seed in range(3)]
    assert np.mean(scores) < 0.65


def test_one_run_of_each_class_does_not_flatter_the_accuracy():
    x = np.random.default_rng(0).normal(size=(3200, 4))
    assert mvlsw.train([x], [np.arange(3200) // 200]).accuracy < 0.25


@pytest.mark.parametrize("names", [(7, -3), ("ruhig", "<b>Störung</b>"), (False, True)])
def test_labels_come_back_as_given(names):
    x, labels = striped(0)
    given = [names[int(label == "stripe")] for label in labels]
    model = mvlsw.Model.from_bytes(quickly([x.tolist()], [given]).to_bytes())
    assert model.classes == sorted(names)
    assert [(v, type(v)) for v in model.predict(x)[[100, 300]].tolist()] == [
        (name, type(name)) for name in names
    ]


def test_samples_without_a_label_teach_nothing():
    x, labels = striped(0)
    given = np.where(np.arange(len(x)) < 1600, labels.astype(object), None)
    assert quickly([x], [given]).confusion.sum() == 1600


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_scale_changes_no_verdict(model, scale):
    (x, labels), (later, _) = striped(0), striped(1)
    scaled = retrain(model, x * scale, labels)
    np.testing.assert_array_equal(scaled.predict(later * scale), model.predict(later))
    if model.method == "coherence":
        np.testing.assert_array_equal(model.predict(later * scale), model.predict(later))


def test_a_large_offset_changes_no_verdict(model):
    (x, labels), (later, _) = striped(0), striped(1)
    offsets = np.array([1e9, -2e9, 0, 3e4])
    shifted = retrain(model, x + offsets, labels)
    np.testing.assert_array_equal(shifted.predict(later + offsets), model.predict(later))


def test_the_likelihood_differences_signals_that_wander():
    def wandering(seed):
        x, labels = striped(seed)
        return x.cumsum(axis=0) + 1000 * seed, labels

    model = mvlsw.train(*zip(wandering(0), wandering(1), strict=True), "likelihood")
    assert accuracy(model, *wandering(5)) > 0.97


def test_only_the_likelihood_sees_loudness():
    x, labels = striped(0, 6000, strength=0)
    x[labels == "stripe"] *= 3
    assert mvlsw.train([x[:, 0]], [labels], "likelihood").accuracy > 0.97
    assert quickly([x], [labels], "coherence").accuracy < 0.75


def test_coarse_levels_are_found_when_they_matter():
    rng = np.random.default_rng(0)
    x, labels = striped(0, 16000, channels=3, strength=0, run=2000)
    slow = lfilter(*butter(2, 1 / 32), rng.normal(size=len(x)))
    x += 0.6 * (slow / slow.std() * (labels == "stripe"))[:, None]
    model = mvlsw.train([x], [labels], tails=30, shrinkage=0.1, switch=0.003)
    assert model.indices[-1][0] >= 5
    assert model.accuracy > 0.9


def test_twelve_levels():
    x, labels = striped(0, 40000, channels=2, run=10000)
    fixed = {"levels": 12, "indices": 12, "difference": False, "smoothing": 8, "shrinkage": 0.1}
    model = mvlsw.train([x], [labels], **fixed, tails=30, tempering=0.05, switch=0.003, lag=64)
    assert [level for level, _, _ in model.indices] == list(range(1, 13))
    assert accuracy(model, *striped(1, 40000, channels=2, run=10000)) > 0.95


def test_the_pair_that_matters_is_found_among_many_channels():
    x, labels = striped(0, channels=12, strength=0)
    x[:, [3, 10]] = striped(1, channels=2)[0]
    model = mvlsw.train([x], [labels], indices=2)
    assert {index[1:] for index in model.indices} == {(3, 10)}
    assert model.accuracy > 0.95


def test_bias_correction_is_an_option():
    model = quickly(*striped(0), bias_correct=True)
    assert mvlsw.Model.from_bytes(model.to_bytes()).settings["bias_correct"]
    assert accuracy(model, *striped(1)) > 0.9


@pytest.mark.parametrize("method", ["coherence", "likelihood"])
def test_many_short_signals_of_one_class_each(method):
    x, labels = striped(0, run=50)
    model = mvlsw.train(np.split(x, 48), np.split(labels, 48), method)
    assert accuracy(model, *striped(1)) > 0.96


def test_a_rare_class_survives_the_excerpt_of_long_data(monkeypatch):
    monkeypatch.setattr(training, "_SEARCH_ROWS", 4096)
    x, labels = striped(0, 50000, strength=0, run=50000)
    x[30000:30400], labels[30000:30400] = (part[400:] for part in striped(1, 800, run=400))
    model = mvlsw.train([x], [labels])
    assert model.confusion.sum() <= 4096
    assert accuracy(model, *striped(2)) > 0.96


def test_priors_decide_where_there_is_no_evidence():
    model = quickly(*striped(0), priors={"normal": 9, "stripe": 1})
    np.testing.assert_allclose(model.predict_proba(np.full((50, 4), np.nan)), [[0.9, 0.1]] * 50)


def test_the_background_is_named_or_the_commonest():
    x, labels = striped(0, 2200)
    renamed = np.where(labels == "normal", "steady", "burst")
    assert quickly([x], [renamed]).background == "steady"
    assert quickly([x], [renamed], background="burst").background == "burst"


@pytest.mark.parametrize("period", [300, 500, 800])
@pytest.mark.parametrize("pick", [(0, 166, 333, 499), (50, 180, 320, 470), (20, 140, 260, 380)])
def test_stripes_are_found_through_an_earthquake_never_seen(shared, pick, period):
    rng = np.random.default_rng(period + pick[0])
    x = np.load(shared / "das" / "porotomo_quake.npy")[:, pick].astype(float)
    labels = (np.arange(5000) + rng.integers(period)) % period < 150
    sigma = 1.48 * np.median(np.abs(np.diff(x, axis=0)), axis=0) / np.sqrt(2)
    x += 2 * sigma * (rng.normal(size=5000) * labels)[:, None]
    assert accuracy(mvlsw.train([x[:2500]], [labels[:2500]]), x[2500:], labels[2500:]) >= 0.9


X, LABELS = striped(0, 400)


@pytest.mark.parametrize("call", [mvlsw.train, check_training])
@pytest.mark.parametrize(
    ("signals", "labels", "options", "field", "words"),
    [
        ([], [], {}, "signals", "must be a list"),
        (None, [LABELS], {}, "signals", "must be a list"),
        ([X, X], [LABELS], {}, "labels", "2 signals and 1 arrays"),
        ([X, X], ["normal"], {}, "labels", "one label, for each signal"),
        ([X], [LABELS[1:]], {}, "labels", "400 samples and 399 labels"),
        ([X], [np.zeros((400, 2))], {}, "labels", "flat list"),
        ([X], [["a"] * 400], {}, "labels", "only one class"),
        ([X], [["a", 1] * 200], {}, "labels", "mix numbers and text"),
        ([X], [[0.5, 1] * 200], {}, "labels", "0.5 is no label"),
        ([X], [["a\n", "b"] * 200], {}, "labels", "is no label"),
        ([X], [np.where(LABELS == "normal", np.nan, 1)], {}, "labels", "nan is no label"),
        ([X], [[10**400, 1] * 200], {}, "labels", "is no label"),
        (X, LABELS[1:], {}, "labels", "one label a sample"),
        ([X], [range(400)], {}, "labels", "limit is 64"),
        ([X[:220]], [LABELS[:220]], {}, "signals", "too little training data"),
        ([X * np.nan], [LABELS], {}, "signals", "too little training data"),
        ([X, X[:, :3]], [LABELS] * 2, {}, "signals", "signal 1: it has 3 channels where 4"),
        ([[[1, 2], [3]]], [[0, 1]], {}, "signals", "ragged"),
        ([[["a", "b"]]], [[0]], {}, "signals", "real numbers"),
        ([X.T], [LABELS], {}, "signals", "at most 32"),
        ([np.broadcast_to(0.0, (10**10, 4))], [LABELS], {}, "signals", "limit"),
        ([X[:, :1]], [LABELS], {}, "signals", "two channels"),
        ([X[:, :3]], [LABELS], {"reads": "stacks"}, "signals", "4 stacks"),
        ([X], [LABELS], {"method": "svm"}, "method", "coherence"),
        ([X], [LABELS], {"levels": 13}, "levels", "from 1 to 12"),
        ([X], [LABELS], {"levels": 9}, "levels", "512 samples"),
        ([X], [LABELS], {"level": 3}, "level", "no training option"),
        ([X], [LABELS], {"difference": "yes"}, "difference", "true or false"),
        ([X], [LABELS], {"switch": float("nan")}, "switch", "number"),
        ([X], [LABELS], {"method": "likelihood", "indices": 3}, "indices", "coherence method"),
        ([X], [LABELS], {"window": 16}, "window", "spectrum method"),
        ([X], [LABELS], {"method": "auto", "window": 24}, "window", "power of two"),
        ([X], [LABELS], {"method": "auto", "window": 1024}, "window", "narrower"),
        ([X], [LABELS], {"method": "spectrum", "features": "phase"}, "features", "level, power"),
        ([X], [LABELS], {"groups": [1, 2]}, "groups", "each of the 1 signals"),
        ([X], [LABELS], {"model_channels": [1, 1, 2, 3]}, "model_channels", "4 different"),
        ([X], [LABELS], {"differentiate": "on"}, "differentiate", "true or false"),
        ([X], [LABELS], {"warnings": ["\x1b"]}, "warnings", "plain text"),
        ([X], [LABELS], {"priors": [1, 0]}, "priors", "positive number"),
        ([X], [LABELS], {"priors": {"leak": 1}}, "priors", "classes are"),
        ([X], [LABELS], {"background": "leak"}, "background", "classes are"),
    ],
)
def test_bad_input_names_the_cause(call, signals, labels, options, field, words):
    with pytest.raises(mvlsw.InputError, match=words) as caught:
        call(signals, labels, **options)
    assert caught.value.field == field
