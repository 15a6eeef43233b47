import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

import mvlsw
from mvlsw.classify import examples as reading
from mvlsw.classify.assessment import HeldOut, Scoring
from mvlsw.classify.folds import Folds
from mvlsw.classify.inputs import check_inputs
from tests.core.classify.striped import METHODS, QUICK, accuracy, quickly, striped


def examples_of(signals, labels, stacks=False):
    return reading.read_examples(check_inputs(signals, labels, None, stacks))


@pytest.mark.parametrize("method", METHODS)
def test_sorted_noise_scores_near_chance_and_says_so(method):
    noise, labels = np.random.default_rng(0).normal(size=(40, 60, 2)), np.arange(40) // 20
    model = mvlsw.train(noise, labels, method, **QUICK[method] if method == "spectrum" else {})
    assert model.accuracy_interval[0] < 0.5
    assert "near chance" in model.warnings[0]


def test_a_recording_s_own_character_is_not_taken_for_its_class():
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(24, 200, 2)) + 10 * rng.normal(size=(24, 1, 2))
    assert quickly(signals, np.arange(24) % 2, "spectrum").accuracy < 0.75


@given(st.lists(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 90)), min_size=1), max_size=9))
def test_every_half_has_every_class_and_no_unit_is_split(recordings):
    labels = [
        np.repeat(*zip(*runs, strict=True)) for runs in [*recordings, [(0, 32), (1, 32), (2, 32)]]
    ]
    examples = examples_of([np.zeros((len(each), 1)) for each in labels], labels)
    folds = Folds(examples)
    assert len({*zip(folds.units, folds.numbers, strict=True)}) == len(set(folds.units))
    for half in (0, 1):
        part = examples.take(np.flatnonzero(folds.numbers // 2 == half))
        inner = Folds(part)
        assert all(len(rows) for fold in inner.used for rows in inner.training_rows(fold, 50))


def test_whole_recordings_are_held_out_and_the_zones_of_one_stay_together():
    pairs = [striped(seed, 800 + seed) for seed in range(6)]
    examples = examples_of(*zip(*pairs, strict=True))
    assert len({*zip(examples.signals, Folds(examples).numbers, strict=True)}) == 6
    x, labels = striped(0)
    zones = Folds(examples_of([x, -x, 2 * x], [labels] * 3, stacks=True)).numbers.reshape(3, -1)
    assert (zones == zones[0]).all()
    assert set(zones[0]) == {0, 1, 2, 3}


def test_the_interval_counts_segments_and_not_samples():
    examples = examples_of(np.zeros((20, 500, 1)), np.arange(20) % 2)
    verdicts = np.where(examples.signals < 3, 1 - examples.codes, examples.codes)
    _, assessment = Scoring(examples, Folds(examples)).assess(
        {"one": HeldOut(verdicts, [0, 0])}, []
    )
    right, wrong = np.array([17, 3]) / 1.6
    np.testing.assert_allclose(
        assessment.interval, beta.ppf([0.025, 0.975], right + 0.5, wrong + 0.5)
    )


def test_each_half_is_scored_by_the_method_that_did_best_within_the_other():
    examples = examples_of(np.zeros((8, 50, 1)), np.arange(8) % 2)
    methods = {
        "unlucky": HeldOut(1 - examples.codes, [0.1, 0.5]),
        "lucky": HeldOut(examples.codes, [0.2, 0.4]),
    }
    best, assessment = Scoring(examples, Folds(examples)).assess(methods, [])
    assert (best, assessment.scores) == ("lucky", {"unlucky": 0, "lucky": 1})
    assert assessment.confusion.tolist() == [[100, 100], [100, 100]]


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_noise_scores_a_half_on_average_and_the_interval_holds_that(order):
    rng, labels = np.random.default_rng(0), np.arange(40) // 20
    labels = labels if order == "sorted" else rng.permutation(labels)
    models = [quickly(rng.normal(size=(40, 24, 2)), labels, "likelihood") for _ in range(24)]
    assert np.mean([model.accuracy for model in models]) == pytest.approx(0.5, abs=0.05)
    assert sum(m.accuracy_interval[0] < 0.5 < m.accuracy_interval[1] for m in models) >= 21


def test_warnings_of_one_occasion_and_of_a_range_labelled_twice():
    x, labels = striped(0)
    assert quickly([x], [labels]).warnings == []
    assert "'stripe' rests on one occasion" in quickly([x[:600]], [labels[:600]]).warnings[0]
    copied = quickly([x[:200], x[400:600], x[200:400], x[210:390]], ["a", "a", "b", "b"])
    assert "labelled twice, as 'b'" in copied.warnings[0]
    assert "'b' rests on one occasion" in copied.warnings[1]
    assert "as 'a' and as 'b'" in quickly([x[:200], x[:200]], ["a", "b"]).warnings[0]


def test_one_label_for_a_segment_is_that_label_for_each_sample():
    x, labels = striped(0)
    signals = np.split(x, 12)
    expected = quickly(signals, np.split(labels, 12)).to_bytes()
    assert quickly(signals, labels[::200]).to_bytes() == expected
    assert quickly([*signals, x], [*labels[::200], None]).confusion.sum() == 2400


def test_thousands_of_segments_are_read_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(reading, "_MOST_ROWS", 8000)
    x, labels = striped(0, 40000, run=1000)
    signals = np.split(x, 40) * 100  # 128 MB, if they were copied
    quickly([x[:1600]], [labels[:1600]])
    tracemalloc.start()
    model = quickly(signals, labels[::1000].tolist() * 100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16e6
    assert accuracy(model, *striped(1)) > 0.95
