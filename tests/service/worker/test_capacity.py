"""Back-pressure, retention, and the sharing of streams among workers."""

import signal
from collections import Counter
from itertools import count

import numpy as np
import pytest

from tests.service.calls import Stream, noise, ok, refused, trained, with_stripes
from tests.service.processes import Daswatch, RedisServer, wait_for

pytestmark = [pytest.mark.usefixtures("redis_installed"), pytest.mark.slow]


def test_a_full_backlog_is_refused_and_nothing_waiting_is_trimmed(tmp_path):
    x = noise(20_000, 32)
    with RedisServer(tmp_path) as server:
        settings = {"redis_url": server.url, "max_backlog_mb": 1, "retain_samples_mb": 0.1}
        with Daswatch(tmp_path, "api", **settings) as api:
            stream = Stream(api.http, "well", 32).send(x[:8000], rows=1000)
            answer = stream.post(x[8000:9000], first_sample=8000)
            refused(answer, 429, "backlog", "worker")
            assert answer.headers["retry-after"] == "1"
            assert ok(api.http.post(f"{stream.path}/flush?wait=0"), 202)["backlog_frames"] == 9
            with Daswatch(tmp_path, "worker", **settings):
                assert stream.flush()["backlog_bytes"] == 0
                state = stream.send(x[8000:12000], 8000).flush()
            assert (state["processed_samples"], state["samples_lost"]) == (12000, 0)
            assert state["retained"] == {"start": 11500, "stop": 12000}
            server.kill()
            answer = stream.post(x[12000:13000], first_sample=12000)
            refused(answer, 503, "broker")
            assert answer.headers["retry-after"] == "1"
            refused(api.http.get("/readyz"), 503)
            ok(api.http.get("/healthz"))


def test_a_full_broker_refuses_frames_until_the_worker_makes_room(tmp_path):
    frame = noise(1000, 32)
    with (
        RedisServer(tmp_path, "--maxmemory", "12mb") as server,
        Daswatch(tmp_path, "api", redis_url=server.url) as api,
    ):
        stream = Stream(api.http, "well", 32)
        for sent in count(0, 1000):
            if (answer := stream.post(frame, first_sample=sent)).status_code != 202:
                break
        refused(answer, 503, "memory is full")
        with Daswatch(tmp_path, "worker", redis_url=server.url):
            wait_for(lambda: stream.post(frame, first_sample=sent).status_code == 202, "room")
            state = stream.flush()
        assert (state["processed_samples"], state["samples_lost"]) == (sent + 1000, 0)
        assert state["retained"]["start"] > 0


def test_results_are_bounded_and_labels_outlive_their_samples(tmp_path):
    limits = {"samples_mb": 0.6, "probabilities_mb": 0.005, "waterfall_mb": 0.02, "events": 3}
    starts = range(2000, 30_000, 1000)
    x = with_stripes(noise(30_000, 32), starts, length=200)
    x[29_500::100] = np.nan
    retention = {f"retain_{name}": value for name, value in limits.items()}
    with Daswatch(tmp_path, "serve", history=False, **retention) as service:
        stream = Stream(service.http, "well", 32).send(x[:4000])
        stream.flush()
        for label, start, stop in [
            ("bad", 2000, 2200),
            ("normal", 2300, 2900),
            ("bad", 3000, 3200),
        ]:
            body = {"label": label, "start_sample": start, "stop_sample": stop}
            ok(service.http.post(f"{stream.path}/labels", json=body), 201)
        assert stream.send(x[4000:], 4000).flush()["retained"]["start"] > 20_000
        assert stream.rows()[0]["sample"] > 15_000
        assert ok(stream.get("waterfall"))["available"]["start"] > 15_000
        np.testing.assert_allclose([s for s, _ in stream.spans("stripe")], starts[-3:], atol=20)
        assert stream.spans("gap") == [(s, s + 1) for s in (29_700, 29_800, 29_900)]
        with service.redis() as broker:
            assert broker.xlen("daswatch:stream:{well}:frames") <= 10
        ok(service.http.put("/v1/models/taught", json={"stream": "well"}), 202)
        assert trained(service.http, "taught")["classes"] == ["bad", "normal"]


def test_workers_share_streams_and_hand_them_over(tmp_path):
    x = with_stripes(noise(6000, 32), [2990, 5000])
    with (
        RedisServer(tmp_path) as server,
        Daswatch(tmp_path, "serve", redis_url=server.url) as service,
    ):
        streams = [Stream(service.http, f"well-{i}", 32).send(x[:3000]) for i in range(6)]

        def shares():
            owners = Counter(stream.state()["worker"] for stream in streams)
            return None not in owners and sorted(owners.values())

        wait_for(lambda: shares() == [6], "one owner")
        with Daswatch(tmp_path, "worker", redis_url=server.url) as second:
            wait_for(lambda: shares() == [3, 3], "even shares")
            for stream in streams:
                stream.send(x[3000:5020], 3000)
            assert second.stop(signal.SIGINT) == 0
        wait_for(lambda: shares() == [6], "the streams to come back")
        whole = Stream(service.http, "whole", 32).send(x)
        whole.flush()
        assert len(whole.spans("stripe")) == 2
        for stream in streams:
            stream.send(x[5020:], 5020).flush()
            assert stream.results() == whole.results()


def test_the_oldest_results_give_way_in_a_broker_that_is_full_of_them(tmp_path):
    frame = noise(1000, 32)
    with RedisServer(tmp_path) as server:
        settings = {"redis_url": server.url, "retain_samples_mb": 0.01, "lease_seconds": 1}
        with Daswatch(tmp_path, "api", **settings) as api:
            stream = Stream(api.http, "well", 32, hop=1, zones=8).send(noise(100_000, 32))
            with Daswatch(tmp_path, "worker", **settings):
                stream.flush()
            with api.redis() as broker:
                broker.config_set("maxmemory", "6mb")
            refused(stream.post(frame), 503, "lower retention")
            with Daswatch(tmp_path, "worker", **settings):
                wait_for(lambda: stream.post(frame).status_code == 202, "room")
                assert stream.flush()["processed_samples"] == 101_000
            assert 0 < ok(stream.get("probabilities", limit=1))["rows"][0]["sample"] < 95_000
