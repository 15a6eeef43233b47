import io

import h5py
import numpy as np
import pytest

from daswatch.errors import NotFound
from daswatch.formats import open_recording
from daswatch.history.errors import HistoryOff
from tests.service.calls import noise, with_stripes
from tests.service.history.rig import START_NS, TINY, clip_samples, event

QUIET = (100 * noise(40_000, 16)).astype(np.int16)


@pytest.mark.parametrize("dtype", ["int16", "float64"])
def test_a_stripe_outlives_its_samples_bit_for_bit(rig, tmp_path, dtype):
    x = (100 * with_stripes(noise(16_000, 16), [4000], length=100)).astype(dtype)
    rig(**TINY).well().send(x, rows=2000).flush()
    restarted = rig(**TINY)
    view, (stripe,) = restarted.well().view, restarted.events(kinds=["stripe"])
    assert stripe["clip"]
    assert view.state.retained[0] > 8000

    start, stop = stripe["start_sample"] - 1000, stripe["stop_sample"] + 1000
    (tmp_path / "clip.h5").write_bytes(restarted.records.events.clip(stripe["id"]))
    with open_recording(tmp_path / "clip.h5") as clip:
        assert clip.read().tobytes() == x[start:stop].tobytes()
        assert (clip.sample_rate, clip.start_time_ns) == (1000, START_NS + start * 10**6)
        np.testing.assert_allclose(clip.depths, 100.3 + 2 * np.arange(16))

    assert view.samples.held(4000, 4100) == view.samples.held(None, 4100) == (start, stop)
    assert view.samples.held(0, None) == view.samples.held(None, None) == view.state.retained
    assert view.samples.held(100, 200) == view.state.retained
    assert view.samples.as_sent(3500, 4500, range(3, 9)).tobytes() == x[3500:4500, 3:9].tobytes()
    wider = view.samples.read(start - 5, 16_000, range(16))
    known = ~np.isnan(wider[:, 0])
    assert known.sum() == stop - start + 16_000 - view.state.retained[0]
    np.testing.assert_array_equal(wider[known], x[start - 5 :][known])


def test_a_long_event_keeps_its_onset_and_its_latest_peak(rig):
    one = rig(**TINY, max_clip_mb=0.25)  # 4,096 samples
    well = one.well().send(QUIET[:4000], rows=2000)
    for stop in range(6000, 40_001, 2000):
        peak = 3100 if stop < 10_000 else 9500 if stop < 26_000 else 25_000
        growing = event("well", 1, 3000, stop - 3500, open=stop < 40_000, peak_sample=peak)
        well.send(QUIET[stop - 2000 : stop], stop - 2000, 2000, record=False)
        well.commit([growing]).step()
    (onset_start, onset), (peak_start, peak) = clip_samples(one, "well:e1")
    assert (onset_start, len(onset), peak_start, len(peak)) == (2000, 2024, 24_488, 1024)
    assert onset.tobytes() == QUIET[2000:4024].tobytes()
    assert peak.tobytes() == QUIET[24_488:25_512].tobytes()
    assert [start for start, _ in clip_samples(one, "well:e1", "peak")] == [24_488]
    one.history.budget.empty_trash()
    assert len(one.history.files.under(f"{one.history.streams.all()[0].folder}/clips")) == 2
    assert well.view.state.retained[0] > 30_000


def test_a_narrow_event_gets_its_zones_and_a_gap_becomes_nan(local_rig):
    one, x = local_rig(), (100 * noise(6000, 128)).astype(np.int16)
    well = one.well(channels=128, zones=2, reorder_wait=0)
    well.send(x[:3000], rows=3000).send(x[3100:], 3100, 3000).flush()
    narrow = {"first_channel": 70, "last_channel": 72}
    well.commit([event("well", 1, 1200, **narrow), event("well", 2, 2800, **narrow)]).record()
    assert one.records.events.clip_parts("well:e1") == [
        {"part": "onset", "start": 200, "stop": 2250, "first_channel": 54, "last_channel": 127}
    ]
    assert well.view.samples.held(1200, 1250, range(128)) == (0, 6000)
    ((start, holed),) = clip_samples(one, "well:e2")
    expected = x[start : start + len(holed), 54:].astype(np.float32)
    expected[3000 - start : 3100 - start] = np.nan
    np.testing.assert_array_equal(holed, expected, strict=True)
    (gap,) = one.events(kinds=["gap"])
    with pytest.raises(NotFound, match="a gap has no samples"):
        one.records.events.clip(gap["id"])
    with pytest.raises(HistoryOff, match="DASWATCH_DATABASE_URL"):
        local_rig(history=False).records.events.clip("well:e1")


def test_an_event_that_is_reported_late_keeps_what_there_is(local_rig):
    one = local_rig(**TINY, max_clip_mb=0.25)
    well = one.well().send(QUIET[:20_000], rows=4000)
    well.commit([event("well", 1, 1000, 18_000, kind="level_shift", open=True)]).record()
    ((start, samples),) = clip_samples(one, "well:e1", "first_seen")
    assert start > 15_000
    assert samples.tobytes() == QUIET[start : start + len(samples)].tobytes()
    assert well.view.reach()["lost"] == {}
    with h5py.File(io.BytesIO(one.records.events.clip("well:e1"))) as file:
        assert file["Acquisition/Custom/daswatch"].attrs["event"] == "well:e1"
