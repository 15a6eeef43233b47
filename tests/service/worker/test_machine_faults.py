"""Trouble that is not the entry's own: frames wait, `error` says why, and nothing is set aside."""

import json
import resource
import sys
from pathlib import Path

import pytest

from daswatch.store import keys
from mvlsw._jit import cache_folders
from tests.service.calls import Stream, noise, ok, refused, train, two_classes, with_stripes
from tests.service.processes import Daswatch, Process, RedisServer, environment, wait_for


@pytest.fixture(scope="module")
def api(redis_installed, tmp_path_factory):
    """With `.worker`, whose pipelines have the failing stage, and `.broker`, a client."""
    folder = tmp_path_factory.mktemp("machine")
    command = [sys.executable, Path(__file__).with_name("failing_stage.py"), "worker"]
    with (
        RedisServer(folder) as server,
        Process(command, folder / "worker.log", environment(redis_url=server.url)) as worker,
        Daswatch(folder, "api", redis_url=server.url) as api,
        api.redis() as api.broker,
    ):
        api.worker = worker
        yield api


def totals(state):
    return state["processed_samples"], state["samples_lost"], state["dead_letters"], state["error"]


def test_frames_wait_while_a_stage_raises_and_are_run_once_it_stops(api):
    broken = api.worker.log_path.with_name("broken")
    broken.touch()
    x = noise(2000, 8)
    x[1250, 3] = 999
    stream = Stream(api.http, "raises", 8)
    with api.broker.pipeline() as together:  # so that the failing frame is in mid-batch
        for first in range(0, 2000, 100):
            fields = {"v": 1, "first_sample": first, "data": x[first : first + 100].tobytes()}
            together.xadd(keys.stream_key("raises", "frames"), fields)
        failing = together.execute()[12].decode()
    error = wait_for(lambda: stream.state()["error"], "the error")
    assert f"entry {failing}: OSError: [Errno 28] No space left on device" in error
    state = stream.state()
    assert (state["backlog_frames"], state["dead_letters"]) == (8, 0)
    assert f'_error_info{{reason="{error}",stream="raises"}} 1' in api.http.get("/metrics").text
    broken.unlink()
    assert totals(stream.flush()) == (2000, 0, 0, None)


def test_a_backlog_of_large_frames_stops_at_the_one_that_fails_and_gives_the_same_results(api):
    broken = api.worker.log_path.with_name("broken")
    x = with_stripes(noise(60_000, 256), [5000, 30_000])
    x[43_000, 3] = 999
    calm = Stream(api.http, "calm-large", 256).send(x, rows=2000)
    calm.flush()
    broken.touch()
    stream = Stream(api.http, "large", 256)
    with api.broker.pipeline() as together:  # so that each batch is read while another is run
        for first in range(0, len(x), 2000):
            fields = {"v": 1, "first_sample": first, "data": x[first : first + 2000].tobytes()}
            together.xadd(keys.stream_key("large", "frames"), fields)
        failing = together.execute()[21].decode()
    assert f"entry {failing}: OSError" in wait_for(lambda: stream.state()["error"], "the error")
    assert stream.state()["backlog_frames"] == 9
    broken.unlink()
    assert totals(stream.flush()) == (len(x), 0, 0, None)
    assert len(stream.spans("stripe")) == 2
    assert stream.spans("stripe") == calm.spans("stripe")
    assert stream.rows() == calm.rows()


def test_entries_that_a_later_release_wrote_wait_for_an_upgrade(api):
    x = noise(200, 8)
    frame = {"v": 1, "first_sample": 0, "data": x.tobytes(), "backlog_mark": 6528}
    later = {
        "v": frame | {"v": 2},
        "dtype": frame | {"dtype": "float16"},
        "control": {"v": 1, "control": "calibrate", "backlog_mark": ""},
    }
    streams = {field: Stream(api.http, f"later-{field}", 8) for field in later}
    for field, stream in streams.items():
        key = keys.stream_key(stream.id, "frames")
        entry_id = api.broker.xadd(key, later[field])
        stream.send(x)
        error = wait_for(lambda stream=stream: stream.state()["error"], "the error")
        assert f"later release wrote it, with {field} = " in error
        assert (stream.state()["backlog_frames"], stream.state()["dead_letters"]) == (2, 0)
        api.broker.xdel(key, entry_id)  # how docs/operators.md says to give one up
    assert [totals(stream.flush()) for stream in streams.values()] == [(200, 0, 0, None)] * 3


def test_a_setting_from_a_later_release_affects_only_its_stream(api):
    Stream(api.http, "plain", 8)
    stream, meta = Stream(api.http, "newer", 8), keys.stream_key("newer", "meta")
    settings = json.loads(api.broker.hget(meta, "settings")) | {"gauge_mode": "wide"}
    api.broker.hset(meta, "settings", json.dumps(settings))
    refused(stream.post(noise(10, 8)), 422, "'gauge_mode'", "upgrade")
    errors = {one["id"]: one["error"] for one in ok(api.http.get("/v1/streams"))["streams"]}
    assert errors["plain"] is None
    assert "'gauge_mode'" in errors["newer"]
    metrics = api.http.get("/metrics").text
    assert 'stream_error{stream="newer"} 1' in metrics
    assert 'stream_error{stream="plain"} 0' in metrics
    ok(api.http.delete(stream.path), 204)


def test_metrics_count_the_events_of_any_stage(api):
    Stream(api.http, "kinds", 8)
    api.broker.hset(keys.stream_key("kinds", "meta"), "events:toy:hum", 3)
    metrics = api.http.get("/metrics").text
    assert 'events_total{kind="hum",source="toy",stream="kinds"} 3' in metrics
    assert 'events_total{kind="level_shift",source="detector",stream="kinds"} 0' in metrics


def test_a_running_worker_restores_a_lost_registry(api):
    stream = Stream(api.http, "unlisted", 8)
    wait_for(lambda: stream.state()["worker"], "a worker")
    api.broker.delete(keys.STREAMS)
    wait_for(lambda: api.broker.hexists(keys.STREAMS, "unlisted"), "the registry", 30)
    assert totals(stream.send(noise(500, 8)).flush()) == (500, 0, 0, None)


def test_a_new_worker_gets_past_lost_registries_an_emptied_cache_and_a_full_disk(api, tmp_path):
    x = noise(2000, 8)
    expected = Stream(api.http, "calm", 8).send(x)
    expected.flush()  # its kernels are in the cache now
    train(api.http, "pair", *two_classes(600, channels=2), levels=1)
    api.worker.stop()
    stream = Stream(api.http, "wéll {7}*", 8).send(x)
    api.broker.delete(keys.STREAMS, keys.MODELS)

    cache = tmp_path / "mvlsw"
    cache.mkdir()
    emptied = []
    for file in (file for folder in cache_folders() for file in folder.glob("*.nb[ic]")):
        if file.suffix == ".nbi" and ".waterfall." in file.name:  # the quickest to compile
            (cache / file.name).touch()
            emptied.append(file)
        elif not (cache / file.name).exists():
            (cache / file.name).symlink_to(file)
    assert emptied
    worker = Daswatch(tmp_path, "worker", redis_url=api.redis_url)
    worker.env["NUMBA_CACHE_DIR"] = str(tmp_path)
    with worker:
        resource.prlimit(worker.popen.pid, resource.RLIMIT_FSIZE, (0, 0))
        assert totals(stream.flush()) == (2000, 0, 0, None)
    assert stream.rows() == expected.rows()
    assert [model["name"] for model in ok(api.http.get("/v1/models"))["models"]] == ["pair"]
