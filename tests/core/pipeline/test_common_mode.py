import numpy as np
import pytest

from mvlsw.pipeline.conditioning.common_mode import remove_common_mode

LEVELS = 10 ** np.random.default_rng(0).uniform(-1, 1, 100)
GAINS = {
    "as the noise": LEVELS,
    "equal": np.ones(100),
    "of its own": LEVELS * np.random.default_rng(1).uniform(0.5, 1.5, 100),
}


def fibre():
    return np.random.default_rng(2).normal(size=(600, 100)) * LEVELS + 1000 * np.arange(100)


@pytest.mark.parametrize(
    ("gains", "length"), [("as the noise", 1), ("equal", 2), *[(name, 48) for name in GAINS]]
)
def test_the_signal_under_a_stripe_is_kept(gains, length):
    x = fibre()
    striped = x.copy()
    striped[300 : 300 + length] += 10 * np.outer(np.cos(np.arange(length)), GAINS[gains])
    cleaned = remove_common_mode(striped, 300, 300 + length, 0, 99)
    # Each channel's level is known to about 4% from the rows nearby, which bounds what can be done.
    assert np.linalg.norm((cleaned - x) / LEVELS) < 0.06 * np.linalg.norm((striped - x) / LEVELS)


def test_a_loud_slow_signal_is_not_taken_for_the_stripe():
    rng = np.random.default_rng(3)
    wave = 10 * np.sin(np.arange(600)[:, None] / 20 + rng.uniform(0, 7, 100))
    x = wave + rng.normal(size=(600, 100))
    striped = x.copy()
    striped[300:348] += 5 * rng.normal(size=(48, 1))
    assert (remove_common_mode(striped, 300, 348, 0, 99) - x)[300:348].std() < 1


def test_only_live_values_inside_the_box_change():
    x = fibre().astype(np.float32)
    x[300:320] += 10 * LEVELS
    x[:, 20], x[305, 30], x[:, 31] = 7, np.nan, np.nan
    x.flags.writeable = False
    cleaned = remove_common_mode(x, 300, 320, 10, 59)
    expected = np.zeros(x.shape, bool)
    expected[300:320, 10:60] = True
    expected[:, [20, 31]] = expected[305, 30] = False
    assert cleaned.dtype == np.float32
    assert np.array_equal(~np.isclose(cleaned, x, rtol=0, atol=0, equal_nan=True), expected)


@pytest.mark.parametrize(
    "box", [(-5, 0, 0, 99), (700, 800, 0, 99), (10, 20, 5, 5), (10, 20, 200, 300)]
)
def test_a_box_with_nothing_in_common_changes_nothing(box):
    x = fibre().astype(np.int32)
    assert np.array_equal(remove_common_mode(x, *box), x)


def test_a_box_that_is_the_whole_array():
    x = fibre()
    striped = x + 10 * np.outer(np.sin(np.arange(600)), LEVELS)
    assert ((remove_common_mode(striped, -10, 1000, 0, 500) - x) / LEVELS).std(axis=0).max() < 0.35
