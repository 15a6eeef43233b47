import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvlsw import InputError
from mvlsw.detectors.model.examples import examples_from, zones_labelled
from mvlsw.detectors.model.stacks import Stacker
from mvlsw.results import Zone
from tests.naive import classify as naive

ZONES = [Zone("upper", 0, 21), Zone("lower", 22, 39), Zone("overlap", 10, 30), Zone("thin", 4, 5)]


def fibre():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 40)) * np.exp(2 * rng.normal(size=40)) + 1e4
    x[:, 3], x[100:300, 7], x[:, 22:26], x[350, 30] = 5.0, np.nan, 0.0, np.nan
    return x


EXPECTED = np.stack([naive.stacks(fibre(), z.first_channel, z.last_channel) for z in ZONES], 1)


@given(st.lists(st.integers(0, 400), max_size=6).map(sorted))
def test_stacks_match_the_definition_for_any_cuts(cuts):
    stacker = Stacker(40, ZONES)
    found = np.concatenate([stacker.update(frame) for frame in np.split(fibre(), cuts)])
    np.testing.assert_allclose(found, EXPECTED, atol=1e-9)


def test_a_loud_channel_does_not_speak_for_its_stack():
    rng = np.random.default_rng(0)
    common = rng.normal(size=(1000, 1))
    x = (common + rng.normal(size=(1000, 32))) * np.exp(rng.normal(size=32))
    x[:, 2] = 1e4 * rng.normal(size=1000)
    stack = Stacker(32, [Zone("all", 0, 31)]).update(x)[16:, 0, 0]
    assert np.corrcoef(stack, np.diff(common[15:, 0]))[0, 1] > 0.85


def test_a_short_example_has_stacks_from_its_second_sample():
    signals, labels = examples_from(fibre()[:10], ZONES[:1], 3)
    assert np.isfinite(signals[0]).all(axis=1).tolist() == [False] + [True] * 9
    assert labels[0].tolist() == [3] * 10


@pytest.mark.parametrize(
    ("first", "last", "places"),
    [(None, None, [0, 1]), (0, 24, [0]), (11, 35, [0, 1]), (20, 25, [1]), (30, None, [1])],
)
def test_a_label_takes_the_zones_that_it_mostly_covers(first, last, places):
    assert zones_labelled(ZONES[:2], first, last) == places


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((fibre(), ZONES, "leak", 50, 60), "no zone"),
        ((fibre(), ZONES, np.zeros(3)), "one label a sample"),
        ((fibre()[:, :30], ZONES, "leak"), "40 channels"),
        ((fibre()[:0], ZONES, "leak"), "no samples"),
    ],
)
def test_bad_examples_name_the_cause(arguments, words):
    with pytest.raises(InputError, match=words):
        examples_from(*arguments)
