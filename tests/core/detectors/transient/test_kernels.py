import numpy as np
import pytest
from numpy.testing import assert_allclose

from mvlsw.detectors.transient.bands import (
    BANDS,
    CELL,
    SUPPORT,
    WHITE_POWER,
    WHITE_TIME,
    band_coefficients,
)
from mvlsw.detectors.transient.cells import REACH, VIEW, blank, make_cells
from mvlsw.detectors.transient.channels.bank import ChannelBank
from mvlsw.detectors.transient.disturbances.cusum import DISTURBED
from mvlsw.detectors.transient.disturbances.tracker import DisturbanceTracker
from mvlsw.detectors.transient.events import EventReporter
from mvlsw.detectors.transient.parameters import Durations
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.rows import RowMaker
from mvlsw.detectors.transient.stripes.bursts import find_bursts, make_search
from mvlsw.detectors.transient.stripes.extent import best_run
from mvlsw.detectors.transient.stripes.spans import SpanBank
from mvlsw.detectors.transient.stripes.tracker import Piece
from mvlsw.zones import make_zones
from tests.naive import detector as naive

COUNT = 5  # cells


def partition_of(channels):
    return Partition(channels, make_zones(channels))


def blank_cells(partition, count):
    cells = make_cells(partition, count)
    blank(cells, 0, count)
    return cells


def measured(x, filled=None, powers=True):
    """Run the cascade against a random baseline. Returns (partition, level, cells, powers)."""
    partition = partition_of(x.shape[1])
    bank, cells = ChannelBank(partition, 10**6, 1000, 1000, 1), blank_cells(partition, COUNT)
    level = np.random.default_rng(1).uniform(2e3, 5e4, bank.state.baseline.shape)
    bank.state.baseline[:], bank.state.age[:] = level, 100
    bank.measure([(x, filled)], 0, cells, 0, dry_run=powers)
    return partition, level, cells, cells.power


def samples(channels):
    return np.random.default_rng(channels).integers(-200, 200, (COUNT * CELL, channels))


@pytest.mark.parametrize(
    ("channels", "dtype", "offset"),
    [(1, "f4", 0), (19, "i2", 30_000), (51, "i4", 2 * 10**9), (290, "f8", 10**13)],
)
def test_powers_and_stacks_follow_their_definitions(channels, dtype, offset):
    x = samples(channels)
    partition, level, cells, powers = measured((x + offset).astype(dtype))
    d = naive.coefficients(x.astype(float))
    assert_allclose(powers, naive.cell_powers(d), rtol=1e-4)
    assert_allclose(cells.stacks, naive.stacks(d, level, partition.block_edges), atol=1e-4)


def test_missing_infinite_and_filled_samples_spoil_only_the_coefficients_that_read_them():
    x, filled = samples(40).astype(float), np.zeros((COUNT * CELL, 40), bool)
    x[70, 3], x[90, 20], x[100], filled[140, 5:30] = np.nan, -np.inf, np.nan, True
    partition, level, cells, powers = measured(x, filled)
    d = naive.coefficients(np.where(filled | np.isinf(x), np.nan, x))
    assert_allclose(powers, naive.cell_powers(d), rtol=1e-4)
    assert_allclose(cells.stacks, naive.stacks(d, level, partition.block_edges), atol=1e-4)


def test_lost_rows_give_the_same_stacks_with_and_without_a_missing_channel():
    x = samples(600).astype(float)
    x[[70, 71, 130]] = x[:, 50] = np.nan
    partition, level, cells, powers = measured(x)
    d = naive.coefficients(x)
    assert_allclose(powers, naive.cell_powers(d), rtol=1e-4)
    assert_allclose(cells.stacks, naive.stacks(d, level, partition.block_edges), atol=1e-4)


def test_a_channel_scores_by_its_best_band_less_a_penalty():
    x = 10.0 * samples(20)
    _, level, cells, _ = measured(x, powers=False)
    d = naive.coefficients(x)[:, :CELL]
    counts, variance = np.isfinite(d).sum(axis=1), 2 / CELL * WHITE_TIME[:, None]
    scores = naive.rise(naive.cell_powers(d)[0], counts, level, variance, 100)
    assert_allclose(cells.llr[0], scores[:-1].max(axis=0) - 2, rtol=1e-3)


def test_the_band_tables_and_the_plain_cascade_match_the_filters():
    assert SUPPORT.tolist() == [len(taps) for taps in naive.FILTERS]
    assert_allclose(WHITE_POWER, [taps @ taps for taps in naive.FILTERS])
    times = [np.sum((np.correlate(f, f, "full") / (f @ f)) ** 2) for f in naive.FILTERS]
    assert_allclose(WHITE_TIME, times, rtol=0.01)
    x = samples(3).astype(float)
    assert_allclose(band_coefficients(np.diff(x, axis=0, prepend=np.nan)), naive.coefficients(x))


@pytest.mark.parametrize("channels", [3, 14, 200])
def test_each_span_gets_its_common_power_and_scatter(channels):
    partition, rng = partition_of(channels), np.random.default_rng(0)
    cells, bank = blank_cells(partition, REACH), SpanBank(partition, 100, 100)
    shape = cells.stacks.shape[1:]
    cells.stacks[0] = np.where(rng.random(shape) < 0.1, np.nan, 5 * rng.standard_cauchy(shape))
    powers, _ = bank.series(cells, 1)
    for band in range(BANDS):
        for span, (first, stop) in enumerate(partition.spans):
            blocks = cells.stacks[0, band, first:stop].astype(float)
            expected = naive.common_and_scatter(blocks, 1 + partition.blocks)
            assert_allclose(powers[:, band, span].T, expected, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_burst_is_the_run_of_most_evidence(seed):
    partition, rng = partition_of(8), np.random.default_rng(seed)
    cells, search = blank_cells(partition, 2 * REACH + 1), make_search(1)
    excess = rng.chisquare(1, VIEW)
    excess[90:130] = rng.uniform(4, 9, 40)
    cells.excess[:, 0, 0], cells.screening[:, 0], cells.independence[:] = (
        excess.reshape(-1, CELL),
        20,
        0.6,
    )
    cells.stacks[:] = rng.normal(size=(len(cells.stacks), 1, 1, CELL))
    find_bursts(cells, REACH, partition.spans, 24, search)
    start, stop, evidence = naive.best_run(naive.stripe_evidence(excess, 0.6))
    assert np.flatnonzero(search.evidence).tolist() == list(range(start, stop - 1))
    assert search.evidence.max() == pytest.approx(evidence, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_extent_is_the_best_run_with_a_bonus_for_the_ends(seed):
    scores = np.random.default_rng(seed).normal(0, 5, 16)
    assert best_run(scores) == naive.best_run(scores + 3 * np.isin(np.arange(16), [0, 15]))[:2]


@pytest.mark.parametrize("channels", [1, 2, 50])
def test_channel_evidence_and_totals(channels):
    partition = partition_of(channels)
    cells = blank_cells(partition, 31)
    cells.llr[:] = np.random.default_rng(0).normal(3, 10, cells.llr.shape)
    cells.power[:] = np.random.default_rng(1).uniform(0, 9, cells.power.shape)
    reporter = EventReporter(partition, 1.0, "")
    tracker = DisturbanceTracker(partition, reporter, Durations.at(10_000))
    highest = tracker.update(
        cells, range(30), np.zeros((30, partition.blocks), "u1"), range(960), 24.0
    )
    evidence = naive.channel_evidence(cells.llr[:30], 24)
    by_zone = np.maximum.reduceat(evidence, partition.zone_channels[:, 0], axis=1)
    assert_allclose(highest, by_zone, atol=1e-4)
    totals = tracker.state()["totals"][0][:, :channels]
    assert totals[DISTURBED].any()
    assert np.array_equal(totals[DISTURBED], (evidence >= 24).sum(axis=0))
    assert_allclose(totals[:BANDS], cells.power[:30].sum(axis=0), rtol=1e-5)


@pytest.mark.parametrize("hop", [1, 7, 32, 50, 1000])
def test_rows_hold_the_highest_evidence_of_their_hop(hop):
    partition, rng = partition_of(64), np.random.default_rng(0)
    stripes, disturbances = (
        rng.uniform(0, 30, (6, n)).astype("f4") for n in (len(partition.spans), 8)
    )
    maker = RowMaker(partition, hop)
    rows = maker.add(0, 64, (stripes[:2], disturbances[:2]), [Piece(40, 45, 3, 8, 60.0)], 24.0)
    rows += maker.add(64, 180, (stripes[2:], disturbances[2:]), [], 24.0)
    rows += maker.finish(180, 180, 24.0)
    by_block = np.zeros((6, 16))
    for (first, stop), values in zip(partition.spans, stripes.T, strict=True):
        by_block[:, first:stop] = np.maximum(by_block[:, first:stop], values[:, None])
    by_sample = np.repeat(by_block.reshape(6, 8, 2).max(axis=2), CELL, axis=0)[:180]
    by_sample[40:45, 1:4] = 60
    expected = naive.rows(by_sample, np.repeat(disturbances, CELL, axis=0)[:180], hop, 24)
    assert_allclose(np.concatenate([part.values for part in rows]), expected, atol=1e-5)
