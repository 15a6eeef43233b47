"""The archive as other programs see it, and what retention leaves of it."""

from types import SimpleNamespace

import numpy as np
import pytest

from daswatch.history import database
from daswatch.history.database import DAY_MS
from daswatch.schemas import StreamSettings
from tests.service.calls import noise, with_stripes
from tests.service.history.rig import END, START_NS, TINY, event, log_blocks


def opened(archive, series, tier):
    xarray = pytest.importorskip("xarray")
    segments = sorted(archive.glob(f"*/{series}/tier{tier}/*.zarr"))
    return xarray.concat([xarray.open_zarr(path) for path in segments], "time")


def test_xarray_opens_it_with_times_depths_and_units(local_rig, tmp_path):
    one, archive = local_rig(**TINY, archive_gb=0.03), tmp_path / "data" / "archive"
    well = one.well("../Well 7", zones=2).send(with_stripes(noise(9000, 16), [5000]), rows=3000)
    values, about = (
        noise(1500, 32).reshape(-1, 2, 16),
        {"bands": [[1, 10], [10, 50]], "units": "Pa"},
    )
    well.commit(series=log_blocks(values, "energy", **about)).flush()
    (folder,) = archive.iterdir()
    assert folder.name.startswith("well-7-")

    energy = opened(archive, "energy", 0)
    assert len(list(archive.glob("*/energy/tier0/*"))) > 1
    assert energy["values"].dims == ("time", "band", "channel")
    np.testing.assert_array_equal(energy["values"], values)
    np.testing.assert_array_equal(energy.time.astype(np.int64), START_NS + 10**9 * np.arange(1500))
    np.testing.assert_allclose(energy.depth, 100.3 + 2 * np.arange(16))
    assert energy.band_high.values.tolist() == [10, 50]
    assert [energy[name].units for name in ("values", "depth", "band_low")] == ["Pa", "m", "Hz"]
    assert energy.attrs["stream"] == "../Well 7"
    coarse, cells = opened(archive, "energy", 2), values[:1488].reshape(-1, 16, 2, 16)
    np.testing.assert_allclose(coarse["values"], cells.mean(axis=1), atol=1e-6)
    np.testing.assert_array_equal(abs(coarse["values_peak"]), abs(cells).max(axis=1))

    stripe = opened(archive, "detector_rows", 1)["values_peak"].sel(
        {"class": "stripe", "zone": "0-7"}
    )
    assert abs(stripe.sample[stripe.argmax("time")] - 5000) < 200
    waterfall = opened(archive, "tiles", 0)["values"]
    levels = well.view.series.picture(range(0, 8000, int(waterfall.sample[1]))).values
    np.testing.assert_allclose(waterfall[: len(levels)], -6 + (levels - 1.0) * 32 / 254, atol=1e-4)

    moved = well.stream.settings.model_dump() | {"geometry": {"spacing": 5}}
    one.store.streams.put(well.id, StreamSettings(**moved), well.stream)
    well.record()
    np.testing.assert_array_equal(opened(archive, "energy", 0).depth, 5 * np.arange(16))


def stored_bytes(rig):
    files = rig.history.files
    folders = [stream.folder for stream in rig.history.streams.all()]
    return sum(len(files.read(path)) for folder in folders for path in files.under(folder))


def test_fine_tiers_go_first_and_the_budget_holds(rig):
    one, values = rig(**TINY, archive_gb=0.004), noise(2048, 512)
    values[100, 7] = 99
    well = one.well(channels=512)
    for first in range(0, len(values), 1024):
        well.commit(series=log_blocks(values[first : first + 1024], first=first)).record()
        assert stored_bytes(one) <= well.view.reach()["archive_bytes"] <= 4e6
    reach, series = well.view.reach()["reach"]["log"], well.view.series
    assert reach["start"] == 0 < reach["full_resolution"]["start"]
    old, new = (
        series.log("log", start, start + 200_000, 200, peaks=True) for start in (0, 1_848_000)
    )
    assert old.step > new.step == 1000
    assert old.arrays["values"].max() == 99
    np.testing.assert_array_equal(new.arrays["values"], values[-200:])
    assert next(series.blocks("log", 0, END)).start == reach["full_resolution"]["start"]


def with_clips(one):
    return [e["severity_db"] for e in one.events() if e["clip"]]


def test_the_mildest_clips_go_first_and_reviewed_ones_stay(rig):
    one = rig(archive_gb=0.004)
    well = one.well(channels=64).send(noise(4000, 64), rows=4000, record=False)
    for number, severity in enumerate([3.0, 20.0, 5.0, 25.0, 8.0, 22.0, 4.0, 21.0]):
        clipped = event("well", number, 1500 + number, last_channel=63, severity_db=severity)
        well.commit([clipped]).record()
        if number == 0:
            one.records.events.review("well:e0", "false")
    kept = with_clips(one)
    assert {3.0, 25.0, 22.0} <= set(kept) <= {3.0, 20.0, 25.0, 22.0, 21.0}
    assert stored_bytes(one) <= 4e6

    smaller = rig(archive_gb=0.0007)
    smaller.history.budget.make_room()
    assert with_clips(one) == [3.0]
    well = smaller.well().commit([event("well", 9, 2000, last_channel=63)]).record(failing=True)
    assert "reviewed clips take 0.6" in well.view.reach()["error"]
    assert well.view.reach()["lost"] == {"clips": {"count": 1, "start": 1000, "stop": 3050}}


def test_all_but_reviewed_and_open_events_go_with_age(rig, monkeypatch):
    one = rig(**TINY, history_days=10)
    well = one.well().send(noise(4000, 16), rows=4000, record=False)
    well.commit([event("well", i, 1500 + i, open=i == 2) for i in range(3)]).flush()
    one.records.events.review("well:e0", "real")
    key, now = one.history.streams.all()[0].key, database.time.time_ns()

    def expire(days):
        later = SimpleNamespace(
            time_ns=lambda: now + days * DAY_MS * 10**6, monotonic=database.time.monotonic
        )
        with monkeypatch.context() as patched:
            patched.setattr(database, "time", later)
            assert one.history.retention.expire(key)
        one.history.budget.empty_trash()
        return [e["id"] for e in one.events() if e["clip"]], one.history.series.tiers(key)[
            "tiles"
        ].oldest

    assert expire(9) == (["well:e0", "well:e1", "well:e2"], 0)
    assert expire(11) == (["well:e0", "well:e2"], None)
    assert (
        len(one.events()) == len(one.history.files.under(one.history.streams.all()[0].folder)) == 2
    )
    well.send(noise(4000, 16), 4000, 4000).flush()
    assert 3000 < one.history.series.tiers(key)["tiles"].oldest <= 4000
