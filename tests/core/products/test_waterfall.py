import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mvlsw.products.waterfall.reducer import Waterfall
from mvlsw.products.waterfall.tiles import (
    FILLED,
    GAP,
    HIGH_DB,
    LOW_DB,
    Tile,
    bin_edges,
    column_step,
    join_tiles,
)
from tests.core.pipeline.driving import Stream, counted, edges, noise
from tests.naive.waterfall import waterfall as naive_waterfall


def picture(x, rate=1000, cuts=(), columns=10**6, **options):
    waterfall = Waterfall(x.shape[1], rate, **options)
    tiles = [tile for a, b in edges(len(x), cuts) for tile in waterfall.update(x[a:b])]
    return join_tiles(tiles + waterfall.flush(), 0, len(x), columns)


def decibels(tile):
    return LOW_DB + (tile.values - 1.0) * (HIGH_DB - LOW_DB) / 254


def test_it_matches_the_naive_version():
    x = noise(4000, 30)
    x[2500] += 6
    x[3000:3200, 5:9] *= 8
    expected = naive_waterfall(x, 10, bin_edges(30, 7), learning=200, memory=6000)
    assert_allclose(
        decibels(picture(x, step=10, max_bins=7)), expected.clip(LOW_DB, HIGH_DB), atol=0.1
    )


@given(st.lists(st.integers(1, 999)))
def test_cuts_do_not_matter(cuts):
    x = noise(1003, 37)
    x[100:455, 3] = np.nan
    assert_array_equal(picture(x, cuts=cuts).values, picture(x).values)


@pytest.mark.parametrize("scale", [1e-15, 1e12])
def test_units_offsets_and_channel_levels_do_not_matter(scale):
    x = noise(3000, 64).astype(np.float64)
    other = (x * np.geomspace(1, 1000, 64) + 1e9) * scale
    assert_allclose(decibels(picture(other)), decibels(picture(x)), atol=0.3)


@pytest.mark.parametrize(("rate", "channels"), [(100, 500), (1000, 48), (10_000, 512)])
@pytest.mark.parametrize("pool", [1, 16])
def test_a_stripe_of_one_sample_stands_out(rate, channels, pool):
    step = column_step(rate, channels)
    x, at = noise(320 * step, channels), 250 * step + 1
    x[at, channels // 2 :] += 5
    tile = picture(x * np.geomspace(1, 1000, channels, dtype=np.float32), rate, columns=320 // pool)
    levels = decibels(tile)
    half, column = levels.shape[1] // 2, at // tile.step
    others = np.delete(levels, column, axis=0)[64 // pool :]
    assert np.median(levels[column, half:]) > np.median(others, axis=1).max() + 6
    assert np.median(levels[column, :half]) < np.median(others) + 3


def test_a_slow_local_swell_shows_and_is_not_learnt_away():
    x = noise(8000, 16)
    x[4000:, 8:] += 10 * np.sin(np.arange(4000) * 0.02, dtype=np.float32)[:, None]
    levels = decibels(picture(x, step=10))
    assert np.median(levels[700:, 8:]) > 15
    assert np.median(levels[700:, :8]) < 2


def test_a_channel_with_no_signal_is_blank_until_it_has_one():
    x = noise(4000, 4)
    x[:, 0], x[:2000, 1], x[:2000, 2] = 7, np.nan, 0
    tile = picture(x, step=10)
    assert not tile.values[:, 0].any()
    assert not tile.values[:200, :3].any()
    assert_allclose(np.median(decibels(tile)[220:, 1:], axis=0), 0.5, atol=1.5)


@pytest.mark.parametrize("rate", [1, 100, 399, 3217.8, 100_000])
@pytest.mark.parametrize("channels", [1, 1024, 65_536])
def test_it_takes_at_most_25_kb_a_second(rate, channels):
    assert (len(bin_edges(channels)) - 1) * rate / column_step(rate, channels) <= 25_000


def test_filled_samples_and_gaps_are_marked():
    x = noise(3000, 250)
    x[505, 2] = x[1005:1095] = x[2000:2100] = np.nan
    x[2100:] += 1000
    stream = Stream(1000, 250, waterfall=True, max_gap=None).send(*counted(x, 333, 10**9)).flush()
    tile = join_tiles(stream.output.tiles, 10**9, 10**9 + 3000, 300)
    expected = np.zeros(300)
    expected[50], expected[100:110], expected[200:210] = FILLED, GAP, GAP
    assert_array_equal(tile.marks, expected)
    assert np.median(decibels(tile)[210:], axis=1).max() < 4  # the step across the gap is no signal


@given(st.lists(st.integers(1, 199)), st.integers(0, 600), st.integers(1, 400), st.integers(1, 50))
def test_joining_takes_the_highest_and_marks_what_is_absent(cuts, start, length, columns):
    rng = np.random.default_rng(0)
    values, marks = rng.integers(1, 256, (200, 3), np.uint8), rng.integers(0, 2, 200, np.uint8)
    tiles = [Tile(4 * a, 4, values[a:b], marks[a:b]) for a, b in edges(200, cuts)][::2]
    joined = join_tiles(tiles[::-1], start, start + length, columns)
    assert len(joined.values) <= columns
    assert joined.start % joined.step == 0
    assert joined.start <= start < start + length <= joined.stop
    present = {t.start // 4 + i for t in tiles for i in range(len(t.values))}
    asked = set(range(start // 4, (start + length - 1) // 4 + 1))
    for i, first in enumerate(range(joined.start, joined.stop, joined.step)):
        inside = set(range(first // 4, (first + joined.step) // 4))
        have = sorted(inside & present)
        assert_array_equal(joined.values[i], values[have].max(axis=0, initial=0))
        assert joined.marks[i] == marks[have].any() + GAP * bool(inside & asked - present)


def test_joining_nothing_gives_no_columns():
    assert len(join_tiles([], 0, 100, 10).values) == 0
