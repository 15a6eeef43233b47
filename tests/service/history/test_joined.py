"""With the broker keeping next to nothing, readers answer as they would if it kept everything."""

from itertools import groupby

import numpy as np
import pytest

from daswatch.store.series import WATERFALL
from mvlsw import InputError
from tests.service.calls import noise, with_stripes
from tests.service.history.rig import END, START_NS, TINY, log_blocks

SAMPLES = (100 * with_stripes(noise(30_000, 16), range(3000, 29_000, 4100))).astype(np.int16)


def play(well):
    """With a flush in mid-column, a gap that is filled, and one that is not."""
    well.send(SAMPLES[:9003], rows=3001).flush().send(SAMPLES[9003:14_000], 9003, 2500)
    well.send(SAMPLES[14_010:20_000], 14_010, 3000).send(SAMPLES[20_777:], 20_777, 3000)
    return well


def renamed(results, old, new):
    events = [e | {"id": e["id"].replace(old, new), "stream": new} for e in results["events"]]
    return results | {"events": events}


def test_history_and_the_broker_join_without_a_seam(rig):
    whole = play(rig(history=False).well("whole"))
    joined = play(rig(**TINY).well("joined"))
    assert renamed(joined.results(), "joined", "whole") == whole.results()
    joined.flush(), whole.flush()
    assert renamed(joined.results(), "joined", "whole") == whole.results()
    assert len(whole.results()["events"]) >= 9
    assert joined.store.series.ends("joined", WATERFALL)[0].start > 20_000
    assert len(joined.store.events.search("joined")) <= 4

    grid = range(0, 30_000, 2048)
    (classes, highest), expected = (
        w.view.series.highest("detector", grid) for w in (joined, whole)
    )
    assert classes == expected[0]
    assert (highest >= expected[1]).all()  # a pooled row may reach into the next column
    np.testing.assert_array_equal(highest.max(axis=0), expected[1].max(axis=0))

    reach = joined.view.reach()
    assert (reach["state"], reach["lost"], reach["lag_seconds"]) == ("recording", {}, 0)
    since = {"start": 0, "start_time": "2023-11-14T22:13:20.000000Z", "seconds": 30.0}
    assert reach["reach"][WATERFALL] == since | {"full_resolution": since}
    assert reach["reach"]["samples"]["seconds"] < 10 < reach["reach"]["clips"]["seconds"]
    assert whole.view.reach()["state"] == "off"


def test_a_new_series_gets_tiers_that_keep_its_means_and_peaks(rig):
    values = noise(2100, 32).reshape(-1, 2, 16)
    values[777, 1, 3], values[1500, 0, 9], values[40:44, :, 5] = 50, -70, np.nan
    well = rig(**TINY).well()
    well.commit(series=log_blocks(values[:1000])).record()
    well.commit(series=log_blocks(values[1200:2000], first=1200)).record()
    well.commit(series=log_blocks(values[2000:], first=2000))  # not recorded yet
    values[1000:1200] = np.nan
    series = well.view.series
    np.testing.assert_array_equal(series.log("log", 0, END, 4000).arrays["values"], values)
    rows = np.concatenate([block.arrays["values"] for block in series.blocks("log", 0, END)])
    np.testing.assert_array_equal(rows, np.delete(values, np.s_[1000:1200], axis=0))

    means, peaks = (series.log("log", 0, END, 20, range(2, 12), p) for p in (False, True))
    assert (means.start, means.stop, means.step) == (0, 2_100_000, 128_000)
    cells = [values[i : i + 128, :, 2:12] for i in range(0, 2100, 128)]
    with pytest.warns(RuntimeWarning):  # one cell lies within the gap
        expected = np.array([np.nanmean(cell, axis=0) for cell in cells])
    known = np.delete(np.arange(10), 3)  # with NaN in only some of its rows, a mean is close
    np.testing.assert_allclose(means.arrays["values"][..., known], expected[..., known], atol=1e-6)
    np.testing.assert_allclose(means.arrays["values"], expected, atol=0.05)
    assert (peaks.arrays["values"][6, 1, 1], peaks.arrays["values"][11, 0, 7]) == (50, -70)


def test_rows_keep_the_zones_that_they_were_made_with(local_rig):
    well = local_rig(**TINY).well(zones=2).send(SAMPLES[:5000], rows=2500)
    changed = well.stream.settings.model_copy(update={"zones": 4})
    well.store.streams.put("well", changed, well.stream)
    blocks = list(
        well.send(SAMPLES[5000:12_000], 5000, 3500).flush().view.series.rows("detector", 0, END)
    )
    assert [len(zones) for zones, _ in groupby(block.zones for block in blocks)] == [2, 4]
    assert [block.start for block in blocks] == [0, *(block.stop for block in blocks[:-1])]
    classes, highest = well.view.series.highest("detector", range(0, 12_000, 2048))
    assert (highest[:, classes.index("stripe")] > 0.9).tolist() == [0, 1, 0, 1, 0, 1]


def test_a_leap_of_the_counter_takes_no_room(rig):
    well, far = rig(**TINY).well(), 2**40
    well.send(SAMPLES[:6000], rows=3000).send(SAMPLES[6000:15_000], far, 1500).flush()
    view = well.view
    assert view.series.extent(WATERFALL).stop >= far + 9000
    tile = view.series.picture(range(0, far + 9000, view.series.extent(WATERFALL).step << 29))
    assert tile.values[0].all()
    assert tile.values[-1].all()
    assert not tile.values[1:-1].any()
    assert sum(len(block.values) for block in view.series.rows("detector", 0, END)) < 500
    assert view.reach()["archive_bytes"] < 10e6


def test_times_stay_right_after_the_pipeline_has_forgotten_its_anchors(rig):
    def time_of(sample):  # 0.4% slow, and set forward by an hour on the way
        return START_NS + round(sample * 1.004e6) + 3600 * 10**9 * (sample >= 9000)

    well, seen = rig(**TINY).well(channels=4, start_time_ns=None), {}
    for start in range(0, 36_000, 200):
        well.send(noise(200, 4, start), start, record=start % 10_000 == 0, time_of=time_of)
        seen[start + 7] = well.view.clock.time_at(start + 7)
    assert len(well.view.state.status["pipeline"]["clock"]) == 128
    for _ in range(2):  # with the latest anchors in the broker, and then in history
        clock = well.view.clock
        assert clock.times(range(7, 36_000, 200)) == list(seen.values())
        for sample in list(seen)[::23]:
            assert (
                clock.sample_at(seen[sample]) == clock.sample_at(seen[sample], end=True) == sample
            )
        well.record()
    assert clock.sample_at(time_of(8999) + 10**12) == 9000
    assert clock.sample_at(0) == 0


def test_columns_that_come_during_a_round_are_timed_by_the_later_clock(local_rig, monkeypatch):
    def time_of(sample):
        return START_NS + sample * 1_010_000

    one = local_rig()
    well = one.well(start_time_ns=None).send(SAMPLES[:2000], record=False, time_of=time_of)
    earlier = well.view.state
    well.send(SAMPLES[2000:5000], 2000, record=False, time_of=time_of)
    with monkeypatch.context() as patched:
        patched.setattr(one.store.streams, "state", lambda _: earlier)
        well.step()
    key = well.record().rig.history.streams.all()[0].key
    archived = list(one.history.series.read(key, WATERFALL, 0, 0, END, False))
    assert archived[-1].stop[-1] > 4000
    clock = well.view.clock
    for rows in archived:
        assert rows.time.tolist() == [clock.time_at(int(sample)) for sample in rows.start]


def test_a_stream_with_no_clock_says_so(local_rig):
    well = local_rig(**TINY).well(start_time_ns=None).send(SAMPLES[:9000], rows=3000).flush()
    assert [block.start_time_ns for block in well.view.series.rows("detector", 0, 100)] == [None]
    assert well.view.reach()["reach"][WATERFALL]["seconds"] == 9
    with pytest.raises(InputError, match="no clock"):
        well.view.clock.sample_at(START_NS)
