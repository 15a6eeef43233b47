import numpy as np
import pytest

import mvlsw
from tests.core.classify.striped import quickly, striped


def flagged(model, x):
    return (model.predict_unknown(x) > 0.5).mean()


def test_the_trained_classes_are_not_unknown(model):
    assert flagged(model, striped(1, 100_000, run=130)[0]) < 0.001


def test_a_new_pattern_between_channels_is_unknown_just_where_it_lies(model):
    x, labels = striped(1)
    x[1000:1400] = striped(2, 800, run=400)[0][400:] * [1, -1, 1, -1]
    verdicts = model.predict(x, unknown="unknown")
    assert (verdicts[1040:1400] == "unknown").all()
    outside = np.r_[:970, 1460 : len(x)]
    assert (verdicts[outside] == labels[outside]).mean() > 0.95
    assert "unknown" not in model.predict(x)


def test_a_travelling_tone_is_unknown(model):
    tone = 10 * np.sin(np.arange(2000)[:, None] + [0, 1, 2, 3])
    assert flagged(model, striped(1, 2000, strength=0)[0] + tone) > 0.95


@pytest.mark.parametrize("gain", [0.01, 10])
def test_only_coherence_is_blind_to_a_new_loudness(model, gain):
    share = flagged(model, gain * striped(1, strength=0)[0])
    assert share > 0.95 if model.method != "coherence" else share == 0


def test_a_stronger_stripe_is_still_a_stripe_to_coherence():
    x, labels = striped(1, strength=20)
    verdicts = mvlsw.train(*striped(0)).predict(x, unknown="unknown")
    assert (verdicts[labels == "stripe"] == "stripe").mean() > 0.98


def test_numbers_stay_numbers_beside_a_name_for_unknown():
    x, labels = striped(0)
    model = quickly([x], [(labels == "stripe").astype(int)])
    assert model.predict(x, unknown="?")[[100, 300]].tolist() == [0, 1]
