import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mvlsw import ndwt
from mvlsw.wavelets.online import Delay, HaarCascade
from tests.naive import classify as naive

CUTS = st.lists(st.integers(0, 100), max_size=8).map(sorted)


@given(st.integers(0, 40), CUTS)
def test_a_delay_shifts_rows_for_any_cuts(rows, cuts):
    x = np.arange(200.0).reshape(100, 2)
    delay = Delay(rows, 2)
    out = [delay.push(frame) for frame in np.split(x, cuts)]
    expected = np.concatenate([np.full((rows, 2), np.nan), x])
    np.testing.assert_array_equal(np.concatenate([*out, delay.held()]), expected)


@given(CUTS)
def test_the_cascade_matches_the_definition_for_any_cuts(cuts):
    x = np.random.default_rng(0).normal(size=(100, 3))
    x[50, 1] = np.nan
    cascade = HaarCascade(4, 3)
    details, smooths = zip(*(cascade.push(frame) for frame in np.split(x, cuts)), strict=True)
    expected = [naive.haar(x, level) for level in (1, 2, 3, 4)]
    np.testing.assert_allclose(np.hstack(details), [d for d, _ in expected], atol=1e-12)
    np.testing.assert_allclose(np.vstack(smooths), expected[-1][1], atol=1e-12)


def test_the_cascade_is_the_batch_transform_delayed():
    x = np.random.default_rng(1).normal(size=(128, 2))
    online, batch = HaarCascade(5, 2).push(x)[0], ndwt(x, levels=5)
    for level in range(5):
        late = 2 ** (level + 1) - 1
        np.testing.assert_allclose(online[level, late:], batch[level, :-late], atol=1e-12)
