"""A stage defined in a test is checkpointed, stored and served by the real service."""

import sys
from pathlib import Path

from daswatch.store import keys
from tests.service.calls import Stream, noise, ok, refused
from tests.service.processes import Daswatch, Process, RedisServer, environment, wait_for

ROOT = Path(__file__).resolve().parents[2]


def test_a_new_stage_needs_no_edit_to_the_store_or_the_api(tmp_path, redis_installed):
    x = noise(400, 4)
    x[120, 2] = 1000
    with RedisServer(tmp_path) as server, Daswatch(tmp_path, "api", redis_url=server.url) as api:
        command = [sys.executable, "-m", "tests.core.pipeline.toy_stage", "worker"]
        variables = environment(redis_url=server.url) | {"PYTHONPATH": str(ROOT)}
        stream = Stream(api.http, "well", 4, start_time_ns=10**18)
        # The second worker can only know of the peak from the checkpoint.
        for first, stop in ((0, 150), (150, 400)):
            with Process(command, tmp_path / "worker.log", variables):
                stream.send(x[first:stop], first)
                wait_for(lambda: stream.state()["backlog_frames"] == 0, "the worker")

        state = stream.state()
        assert ("peaks" in state["series"], "peaks" in state["sources"]) == (True, True)
        blocks = ok(stream.get("series/peaks", start=100))["blocks"]
        served = [row for block in blocks for row in block["arrays"]["values"]]
        assert served == x[100:].reshape(3, 100, 4).max(axis=1).tolist()
        assert blocks[0]["time"] == "2001-09-09T01:46:40.100000Z"
        assert [row["probabilities"] for row in stream.rows(source="peaks")] == [[0], [1], [0], [0]]
        [event] = stream.events(source="peaks")
        assert (event["kind"], event["first_channel"]) == ("clipped", 2)
        assert 'kind="clipped"' in api.http.get("/metrics").text
        refused(stream.get("series/peeks"), 404, "peaks")
        refused(stream.get("probabilities", source="peeks"), 422, "peaks")

        ok(api.http.delete(stream.path), 204)
        with api.redis() as broker:
            assert broker.keys(keys.stream_key("well", "*")) == []
