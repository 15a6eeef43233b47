import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daswatch.formats.arrays import load_npy, load_npz
from daswatch.formats.errors import TooLargeError
from mvlsw import InputError

X = np.arange(12.0).reshape(4, 3)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def npz(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def claiming(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


@pytest.mark.parametrize(
    "array", [X, X.T, X.astype(">i2"), X[:0], np.array(["a", "bc"]), np.array(3)]
)
def test_an_array_comes_back_without_a_copy(array):
    loaded = load_npy(npy(array))
    np.testing.assert_array_equal(loaded, array, strict=True)
    assert not loaded.flags.owndata


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (npy(np.array([{}])), "pickled"),
        (npy(X + 1j), "real numbers"),
        (npy(X)[:-1], "cut short"),
        (npy(X) * 2, "one array"),
        (claiming((10**6, 10**6)), "cut short"),
        (claiming((-1, -1)) + bytes(8), "impossible"),
        (claiming((0, 10**30)), "impossible"),
        (b"1,2\n", "not an .npy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_array_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        load_npy(data)


def test_an_archive_is_measured_before_it_is_unpacked():
    data = npz(a=np.zeros(10**6), b=X)
    assert set(load_npz(data, 10**7)) == {"a", "b"}
    with pytest.raises(TooLargeError):
        load_npz(data, 10**6)


def test_a_compression_whose_output_cannot_be_bounded_is_refused():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.npy", npy(X))
    with pytest.raises(InputError, match="compression"):
        load_npz(file.getvalue())


@given(st.integers(0, 2**32))
def test_damage_gives_an_array_or_an_input_error(seed):
    random, refused = np.random.default_rng(seed), 0
    for load, data in [(load_npy, npy(X)), (load_npz, npz(a=X))] * 40:
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(len(data), size=2)] = random.integers(256, size=2)
        try:
            load(damaged.tobytes(), 10**6)
        except InputError:
            refused += 1
    assert refused
