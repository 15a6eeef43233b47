import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvlsw import InputError, ndwt
from mvlsw.wavelets import low_pass
from tests.naive import wavelets as naive


@pytest.mark.parametrize(
    ("stored", "name"),
    [("haar", "haar"), ("ep2", "db2"), ("ep7", "db7"), ("la8", "sym8"), ("la8", "la8")],
)
def test_matches_wavethresh(shared, stored, name):
    reference = np.load(shared / "reference" / "wavelets.npz")
    np.testing.assert_allclose(low_pass(name), reference[f"{stored}_filter"], atol=1e-9)
    details = ndwt(reference["x"], name)
    np.testing.assert_allclose(details[:, :, 0], reference[f"{stored}_detail"], atol=1e-9)


@given(st.integers(2, 70), st.integers(1, 3), st.sampled_from(["haar", "db3", "coif1"]))
def test_matches_the_definition_at_any_length(length, channels, wavelet):
    x = np.random.default_rng(length).normal(size=(length, channels))
    expected = naive.ndwt(x, low_pass(wavelet), int(np.log2(length)))
    np.testing.assert_allclose(ndwt(x, wavelet), expected, atol=1e-10)


def test_a_large_offset_costs_no_precision():
    x = np.random.default_rng(0).integers(-9, 9, size=(64, 2))
    np.testing.assert_array_equal(ndwt(x + 10**14, "sym8"), ndwt(x, "sym8"))


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        (([1.0],), "x"),
        (([1.0, np.nan],), "x"),
        ((np.ones(8), "bior2.2"), "wavelet"),
        ((np.ones(8), "haar", 4), "levels"),
        ((np.ones(8), "haar", 0), "levels"),
        ((np.ones(8), "haar", 1.5), "levels"),
    ],
)
def test_bad_input_names_the_field(arguments, field):
    with pytest.raises(InputError) as caught:
        ndwt(*arguments)
    assert caught.value.field == field
