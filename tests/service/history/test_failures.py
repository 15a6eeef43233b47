"""History that is away, full, slow or taken over costs no frame, and never claims what it lacks."""

import signal
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from daswatch.errors import NotFound
from daswatch.history import database
from daswatch.history.archive import files
from daswatch.history.errors import HistoryUnavailable
from daswatch.records import EventQuery
from mvlsw import InputError
from tests.service.calls import noise, with_stripes
from tests.service.history.rig import END, TINY, clip_samples, event, log_blocks
from tests.service.processes import wait_for

SAMPLES = with_stripes(noise(20_000, 16), range(3000, 19_000, 3000))
VALUES = noise(600, 16)


def logged(well):
    return well.view.series.log("log", 0, END, 1000).arrays["values"]


def test_trimming_waits_for_a_full_disk_and_nothing_is_lost(local_rig, monkeypatch):
    one = local_rig(**TINY)
    well = one.well()
    with monkeypatch.context() as patched:
        patched.setattr(files.Folder, "_usage", lambda _: (10**11, 10**9))
        well.send(SAMPLES, rows=4000).record(failing=True)
        reach = well.view.reach()
        assert (reach["state"], reach["archive_bytes"]) == ("failing", 0)
        assert "disk is full" in reach["error"]
        assert well.view.state.retained == (0, 20_000)
        assert len(one.history.events.changed(one.history.streams.all()[0].key, 0)) == 6
        before = well.results()
    well.record()
    assert well.results() == before
    assert well.view.reach()["lost"] == {}
    assert well.view.state.retained[0] > 10_000
    for stripe in one.events():
        ((start, samples),) = clip_samples(one, stripe["id"])
        assert samples.tobytes() == SAMPLES[start : start + len(samples)].tobytes()


def test_what_passes_the_limit_on_waiting_is_reported(local_rig):
    one = local_rig(**TINY, history_wait_mb=0.02)
    well = one.well().commit([event("well", 0, 10, open=True)]).record()
    well.commit([event("well", 0, 10)]).send(SAMPLES, rows=1000, record=False)
    well.commit(series=log_blocks(VALUES)).record()
    lost, found = well.view.reach()["lost"], one.events()
    assert lost["events"] == {"count": 3, "start": 10, "stop": pytest.approx(6000, abs=20)}
    assert [e["start_sample"] for e in found] == pytest.approx(
        [10, 9000, 12_000, 15_000, 18_000], abs=20
    )
    assert (found[0]["open"], found[0]["detail"]) == (False, {"end_unknown": True})
    assert lost["clips"]["count"] == 5
    assert well.view.series.extent("log").start == lost["log"]["stop"] > lost["log"]["start"] == 0
    np.testing.assert_array_equal(logged(well), VALUES[lost["log"]["stop"] // 1000 :])


def test_a_crash_at_any_write_leaves_each_row_once_and_no_stray_file(local_rig, monkeypatch):
    one, write = local_rig(**TINY), files.Folder._write
    well = one.well()
    for step in range(12):
        left = iter(range(step // 2 + 1, -1, -1))

        def failing(*arguments, left=left, after=step % 2):
            is_last = next(left, 0) <= 1
            if after or not is_last:
                write(*arguments)
            if is_last:
                raise HistoryUnavailable("cut off")

        well.commit(series=log_blocks(VALUES[50 * step : 50 * step + 50], first=50 * step))
        with monkeypatch.context() as patched:
            patched.setattr(files.Folder, "_write", failing)
            well.recorder = well.new_recorder()
            well.step(is_last=True)
        np.testing.assert_array_equal(logged(well), VALUES[: 50 * step + 50])
    np.testing.assert_array_equal(logged(well.record()), VALUES)
    one.history.budget.empty_trash()
    groups = list((one.settings.data_dir / "archive").glob("*/log/tier*/*"))
    assert sorted(group.parent.name for group in groups) == ["tier0", "tier1", "tier2"]


def test_a_recorder_that_was_paused_cannot_overwrite_its_successor(rig):
    one = rig(**TINY)
    well = one.well().commit(series=log_blocks(VALUES[:100])).record()
    claim, _ = one.history.streams.claim(well.stream)
    (chunk,) = [
        p for p in one.history.files.under(claim.folder) if "tier0" in p and "values/c" in p
    ]
    stale, pauses = one.history.files.read(chunk), []

    def confirm():
        one.history.streams.confirm(claim)
        while pauses:  # just after it was told that it may write
            pauses.pop()()

    write = one.history.files.writer(claim.folder, confirm)
    pauses.append(lambda: well.commit(series=log_blocks(VALUES[100:], first=100)).record())
    if isinstance(one.history.files, files.Folder):
        confirm()  # a folder's writer does not ask again
    with pytest.raises(HistoryUnavailable):
        write({chunk: stale})
    with pytest.raises(HistoryUnavailable, match="another recorder"):
        one.history.events.record(claim, 16, [event("well", 1, 0)], 1)
    np.testing.assert_array_equal(logged(well), VALUES)


@pytest.mark.parametrize("damage", ["deleted", "cut short"])
def test_a_lost_file_is_never_read_as_zeros_and_recording_goes_on(local_rig, damage):
    one = local_rig(**TINY)
    well = one.well().commit(series=log_blocks(VALUES[:300])).record()
    (chunk,) = (one.settings.data_dir / "archive").glob("*/log/tier0/*/values/c*")
    chunk.unlink() if damage == "deleted" else chunk.write_bytes(chunk.read_bytes()[:100])
    view = well.view
    assert np.isnan(view.series.log("log", 0, 200_000, 1000).arrays["values"]).all()
    assert view.partial
    well.commit(series=log_blocks(VALUES[300:], first=300)).record(failing=True)
    assert "missing or damaged" in well.view.reach()["error"]
    found = well.record().view.series.log("log", 300_000, END, 1000)
    np.testing.assert_array_equal(found.arrays["values"], VALUES[300:])


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["killed", "paused"])
def test_a_stopped_database_loses_nothing_and_readers_say_so(local_rig, postgres, fault):
    one = local_rig(**TINY, database_url=postgres.new_database())
    well = one.well().send(SAMPLES[:14_000], rows=2000).record()
    first = one.events()[0]
    postgres.kill() if fault == "killed" else postgres.signal_all(signal.SIGSTOP)
    try:
        well.send(SAMPLES[14_000:], 14_000, 2000, record=False).record(failing=True)
        page = one.records.events.search(EventQuery())
        assert page.partial
        assert 2 <= len(page.events) < 6
        with pytest.raises(HistoryUnavailable, match="database is not available"):
            one.records.events.get(first["id"])
    finally:
        postgres.start() if fault == "killed" else postgres.signal_all(signal.SIGCONT)
    wait_for(lambda: not one.records.events.search(EventQuery()).partial, "the database")
    assert well.record().view.reach()["lost"] == {}
    assert [e["clip"] for e in one.events()] == [True] * 6


def test_a_deleted_stream_leaves_nothing_even_if_history_was_away(rig, tmp_path):
    one, name = rig(**TINY), "a:b%"
    one.well("other").commit([event("other", 1, 0)]).record()
    old = one.well(name).send(SAMPLES[:8000], rows=4000).flush()
    one.records.events.review(one.events(stream=name)[0]["id"], "real")
    folder = one.history.streams.find(old.stream).folder
    (tmp_path / "file").touch()
    rig(database_url=f"sqlite:///{tmp_path}/file/away").records.delete_stream(name)
    with pytest.raises(NotFound):
        one.events(stream=name)

    new = one.well(name).commit([event(name, 1, 0)]).record()
    assert one.history.files.under(folder)
    assert [e["id"] for e in one.events()] == [f"{name}:e1", "other:e1"]
    assert new.view.series.extent("tiles") is None
    one.records.finish_deletions(60)
    assert one.history.files.under(folder) == []
    one.records.delete_stream(name)
    with one.history.database.reading() as connection:
        counts = [
            connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()
            for table in ("events", "facets", "reviews", "clips", "segments", "series", "anchors")
        ]
    assert counts == [1, 1, 0, 0, 0, 0, 1]  # the other stream's


def test_history_outlives_a_broker_that_lost_everything(local_rig):
    one = local_rig()
    one.well().commit([event("well", 1, 0)], log_blocks(VALUES)).record()
    with one.store.broker.client() as client:
        client.flushall()
    one.records.finish_deletions(60)
    (stream,) = one.history.streams.all()
    assert one.history.files.under(stream.folder)
    assert one.history.events.oldest(stream.key) == 0


def test_a_database_from_a_later_release_is_left_alone(local_rig):
    one = local_rig()
    one.well().record()
    with closing(sqlite3.connect(one.settings.data_dir / database.FILE_NAME)) as file, file:
        file.execute("UPDATE alembic_version SET version_num = '9999'")
    assert "upgrade daswatch" in local_rig().well().record(failing=True).view.reach()["error"]


@pytest.mark.parametrize(
    "setting",
    [
        {"database_url": "mysql://user:hunter2@127.0.0.1/name"},
        {"database_url": "postgresql://user:hunter2@x@127.0.0.1/name"},
        {"database_url": "sqlite://"},
        {"archive_url": "ftp://user:hunter2@127.0.0.1/name"},
        {"archive_url": "s3://key:hunter2/x@bucket?endpoint=http://127.0.0.1:1"},
    ],
)
def test_a_bad_url_is_refused_without_its_secret(local_rig, setting):
    with pytest.raises(InputError, match="URL cannot be read") as refusal:
        local_rig(**setting)
    assert "hunter2" not in str(refusal.value)
