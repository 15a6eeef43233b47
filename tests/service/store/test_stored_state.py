"""A broker's contents as the first release wrote them must open, whole, in every later one.

``python -m tests.service.store.test_stored_state`` writes the fixture of a new format version. The
fixtures of released versions are never written again.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from daswatch.store import keys
from tests.service.calls import (
    Stream,
    noise,
    ok,
    refused,
    train,
    trained,
    two_classes,
    with_stripes,
)
from tests.service.processes import Daswatch, RedisServer, wait_for

FIXTURES = Path(__file__).resolve().parents[2] / "fixtures"
SAMPLES = (50 * with_stripes(noise(2400, 16), [700, 2100], length=100)).astype(np.int16)
VIEWS = (
    "/v1/events",
    "/v1/models/ready",
    "/v1/streams/well/dead-letters",
    "/v1/streams/well/labels",
    "/v1/streams/well/probabilities?source=detector&start=650&stop=850",
    "/v1/streams/well/probabilities?source=model&start=650&stop=850",
    "/v1/streams/well/samples?start=995&stop=1005",
    "/v1/streams/well/waterfall?columns=8&start=0",
)


def within(stored, now):
    """Whether ``now`` has all that ``stored`` has. A later release may add members."""
    if isinstance(stored, dict):
        return all(name in now and within(value, now[name]) for name, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(now) and all(map(within, stored, now))
    return now == pytest.approx(stored) if isinstance(stored, float) else now == stored


@pytest.mark.parametrize("version", range(1, keys.FORMAT + 1))
def test_stored_state_opens_and_goes_on(tmp_path, redis_installed, version):
    shutil.copy(FIXTURES / f"broker-v{version}.rdb", tmp_path / "dump.rdb")
    with (
        RedisServer(tmp_path, "--appendonly", "no") as server,
        Daswatch(tmp_path, "api", redis_url=server.url) as api,
    ):
        for path, stored in json.loads((FIXTURES / f"broker-v{version}.json").read_text()).items():
            assert within(stored, ok(api.http.get(path))), path
        with Daswatch(tmp_path, "worker", redis_url=server.url):
            stream = Stream(api.http, "well").send(SAMPLES[1400:1500], 1400)
            state = stream.send(SAMPLES[1800:], 1800).flush()
            assert (state["processed_samples"], state["samples_lost"]) == (2400, 0)
            np.testing.assert_allclose(
                [e["start_sample"] for e in stream.events(kind="stripe")], [700, 2100], atol=20
            )
            assert [row["sample"] for row in stream.rows()] == list(range(0, 2400, 50))
            ok(api.http.put("/v1/models/taught", json={"stream": "well"}), 202)
            assert [trained(api.http, n)["status"] for n in ("queued", "taught")] == ["ready"] * 2


def test_state_from_a_later_release_is_refused_by_name(tmp_path, redis_installed):
    with (
        RedisServer(tmp_path) as server,
        Daswatch(tmp_path, "api", redis_url=server.url) as api,
        api.redis() as broker,
    ):
        stream = Stream(api.http, "well", 4)
        broker.hset(keys.stream_key("well", "meta"), "format", keys.FORMAT + 1)
        refused(stream.post(noise(5, 4)), 422, f"version {keys.FORMAT + 1}", "upgrade")


def write_fixture(folder):
    """A stream in mid-run, with a frame held for reordering, another unread, and a job queued."""
    x, labels = two_classes(400)
    with (
        RedisServer(folder) as server,
        Daswatch(folder, "api", redis_url=server.url) as api,
        api.redis() as broker,
    ):
        with Daswatch(folder, "worker", redis_url=server.url):
            train(api.http, "ready", x, labels, levels=1)
            stream = Stream(
                api.http,
                "well",
                16,
                hop=50,
                warmup=512,
                reorder_wait=600,
                start_time_ns=10**18,
                geometry={"spacing": 2},
                model="ready",
                model_channels=[0, 7, 15],
            )
            broker.xadd(keys.stream_key("well", "frames"), {"v": 1, "data": "odd"})
            stream.send(SAMPLES[:1000]).flush()
            holed = SAMPLES[1000:1010].astype(np.float32)
            holed[1] = np.nan
            stream.send(holed, 1000).send(SAMPLES[1010:1400], 1010).send(SAMPLES[1500:1700], 1500)
            wait_for(lambda: stream.state()["backlog_frames"] == 0, "the worker")
        for label, start in (("normal", 400), ("bad", 700)):
            body = {"label": label, "start_sample": start, "stop_sample": start + 100}
            ok(api.http.post(f"{stream.path}/labels", json=body), 201)
        stream.send(SAMPLES[1700:1800], 1700)
        job = {"signals": [x.round(2).tolist()], "labels": [labels.tolist()], "levels": 1}
        ok(api.http.put("/v1/models/queued", json=job), 202)
        views = {path: ok(api.http.get(path)) for path in VIEWS}
        broker.hset(keys.stream_key("well", "meta"), "worker", "worker")
        broker.save()
    (FIXTURES / f"broker-v{keys.FORMAT}.json").write_text(json.dumps(views) + "\n")
    shutil.copy(folder / "dump.rdb", FIXTURES / f"broker-v{keys.FORMAT}.rdb")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_fixture(Path(scratch))
