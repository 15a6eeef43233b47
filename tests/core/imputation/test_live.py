import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mvlsw import InputError
from mvlsw._state import pack, unpack
from mvlsw.imputation.live import GapFiller
from tests.naive.imputation import run_lengths


def waves(rows, channels, seed=0, noise=0.01):
    rng = np.random.default_rng(seed)
    phase = 0.8 * np.arange(rows)[:, None] + 0.3 * np.arange(channels)
    return (np.sin(phase) + noise * rng.standard_normal((rows, channels))).astype(np.float32)


def join(pieces, channels):
    """Values, the mask of filled values and the mask of rows that came as a long gap."""
    position = 0
    values, filled, blank = [], [], []
    for piece in pieces:
        assert piece.start == position
        assert piece.length > 0
        position += piece.length
        shape = (piece.length, channels)
        values.append(np.full(shape, np.nan) if piece.values is None else piece.values)
        filled.append(np.zeros(shape, bool) if piece.filled is None else piece.filled)
        blank.append(np.full(piece.length, piece.values is None))
    return np.concatenate(values), np.concatenate(filled), np.concatenate(blank)


def fill(x, max_gap):
    filler = GapFiller(x.shape[1], max_gap)
    return join(filler.update(x) + filler.flush(), x.shape[1])


holes = st.lists(
    st.tuples(
        st.integers(0, 499),
        st.sampled_from([1, 1, 2, 5, 6, 30, 41, 130]),
        st.sampled_from([slice(None), slice(None), slice(0, 1), slice(1, 3), slice(2, 4)]),
        st.sampled_from([np.nan, np.nan, np.inf, -np.inf]),
    ),
    max_size=14,
)
max_gaps = st.sampled_from([0, 1, 5, 40, 10**9])


@settings(max_examples=150)
@given(holes, st.lists(st.integers(0, 500), max_size=30), max_gaps, st.sampled_from([0, 100]))
def test_cuts_skips_batches_and_restarts_change_nothing(holes, cuts, max_gap, batch):
    x = waves(500, 4)
    for start, length, channels, value in holes:
        x[start : start + length, channels] = value
    x.flags.writeable = False
    missing = ~np.isfinite(x)

    filler, pieces, seen = GapFiller(4, max_gap, batch), [], 0
    for frame in np.split(x, sorted(cuts)):
        pieces += filler.update(frame) if np.isfinite(frame).any() else filler.skip(len(frame))
        seen += len(frame)
        assert seen - sum(piece.length for piece in pieces) <= max(filler.delay, batch)
        state = unpack("filler", 1, pack("filler", 1, filler.state()))
        filler = GapFiller(4, max_gap, batch)
        filler.restore(state)
    values, filled, blank = join(pieces + filler.flush(), 4)

    for got, whole in zip((values, filled, blank), fill(x, max_gap), strict=True):
        np.testing.assert_array_equal(got, whole)
    np.testing.assert_array_equal(values[~missing], x[~missing])
    np.testing.assert_array_equal(filled, missing & (run_lengths(missing) <= max_gap))
    np.testing.assert_array_equal(np.isnan(values), missing & ~filled)
    np.testing.assert_array_equal(blank, np.isnan(values).all(axis=1))
    assert not np.isinf(values).any()


@settings(max_examples=60)
@given(holes, max_gaps, st.booleans())
def test_lost_rows_are_filled_as_each_channel_alone_would_be(holes, max_gap, one_is_out):
    x = waves(500, 19, noise=0.1)
    x[:, 3], x[:, 17] = 7, np.nan if one_is_out else 0
    for start, length, _, _ in holes:
        x[start : start + length] = np.nan
    by_channel = np.where(np.isnan(x), np.inf, x)  # only NaN takes the way for whole rows
    by_channel[:, 17] = x[:, 17]
    for got, expected in zip(fill(x, max_gap), fill(by_channel, max_gap), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-4)


def test_a_batch_joins_the_rows_between_short_gaps():
    x, filler = waves(400, 3), GapFiller(3, 5, batch=1000)
    assert len(filler.update(x[:100])) == 1
    for start in (101, 201, 301):
        assert filler.skip(1) + filler.update(x[start : start + 99]) == []
    (piece,) = filler.catch_up()
    assert np.flatnonzero(piece.filled.all(axis=1)).tolist() == [0, 100, 200]
    assert (piece.start, piece.length, filler.catch_up()) == (100, 300, [])


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.float32, np.float64])
def test_clean_rows_pass_at_once_and_uncopied(dtype):
    x = (100 * waves(50, 3)).astype(dtype)
    (piece,) = GapFiller(3, 10).update(x)
    assert piece.values is x
    assert piece.filled is None


def test_a_channel_that_stays_out_holds_nothing_back():
    x = waves(300, 5)
    x[:, 2] = np.nan
    filler = GapFiller(5, 20)
    assert sum(piece.length for piece in filler.update(x[:100])) == 100
    frame = x[100:]
    (piece,) = filler.update(frame)
    assert piece.values is frame


def test_an_enormous_gap_costs_nothing_and_time_is_kept():
    x = waves(200, 3)
    filler = GapFiller(3, 50)
    pieces = filler.update(x) + filler.skip(10**12) + filler.update(x)
    assert [(p.start, p.length, p.values is None) for p in pieces] == [
        (0, 200, False),
        (200, 10**12, True),
        (10**12 + 200, 200, False),
    ]


def test_wide_integers_survive_beside_a_gap():
    x = (2**30 + 1000 * waves(300, 2).astype(float)).astype(np.int32)
    filler = GapFiller(2, 5)
    values, filled, _ = join(filler.update(x[:200]) + filler.skip(1) + filler.update(x[201:]), 2)
    np.testing.assert_array_equal(values[~filled], x[~filled])
    np.testing.assert_allclose(values[200], x[200], atol=50, rtol=0)


@pytest.mark.parametrize("scale", [1e-30, 1e-9, 1e30])
def test_units_do_not_matter(scale):
    x = waves(400, 4)
    x[200:203] = x[300:320, 1] = np.nan
    np.testing.assert_allclose(
        fill(x * np.float32(scale), 30)[0] / scale, fill(x, 30)[0], atol=1e-3
    )


def test_constant_channels_stay_constant():
    x = np.tile(np.float32([0, 7.5, -3e4]), (300, 1))
    y = x.copy()
    y[[0, 1, 150, 299]] = y[200:210, 1] = np.nan
    np.testing.assert_array_equal(fill(y, 10)[0], x)


def test_a_lone_channel_borrows_from_its_neighbours():
    rng = np.random.default_rng(1)
    x = rng.standard_normal((400, 1)) + 0.1 * rng.standard_normal((400, 5))
    y = x.copy()
    y[200:260, 2] = np.nan
    assert np.std(fill(y, 100)[0][200:260, 2] - x[200:260, 2]) < 0.2


def test_real_fibre_is_filled_far_better_than_by_a_line(shared):
    x = np.load(shared / "das" / "porotomo_quake.npy")[:, 300:332]
    lost = np.random.default_rng(0).random(len(x)) < 0.05
    values = fill(np.where(lost[:, None], np.nan, x), 20)[0]
    t = np.arange(len(x))
    line = np.column_stack([np.interp(t, t[~lost], column[~lost]) for column in x.T])
    assert np.std(values - x) < 0.3 * np.std(line - x)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="max_gap"):
        GapFiller(3, -1)
    with pytest.raises(InputError, match=r"\(time, 3\)"):
        GapFiller(3, 1).update(np.zeros((5, 4)))
    with pytest.raises(InputError, match="skip"):
        GapFiller(3, 1).skip(-1)
