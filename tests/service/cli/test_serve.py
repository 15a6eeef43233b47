import signal
import socket
import subprocess

import psutil
import pytest

from tests.service.calls import Stream, noise, ok, with_stripes
from tests.service.processes import DASWATCH, Daswatch, environment, wait_for

pytestmark = pytest.mark.slow


def run(*arguments, cwd, **settings):
    command = [*DASWATCH, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(**settings), cwd=cwd, capture_output=True, text=True, timeout=120
    )


def children(service):
    wait_for(lambda: service.http.get("/readyz").json().get("workers"), "a worker")
    return psutil.Process(service.popen.pid).children()


def gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def test_ctrl_c_stops_everything_and_a_restart_goes_on_where_it_was(tmp_path):
    x = with_stripes(noise(6000, 32), [2990, 3300])
    folder = tmp_path / ("a folder whose path is too long for a socket " * 3)
    with Daswatch(folder, "serve") as service:
        started = children(service)
        Stream(service.http, "well", 32).send(x[:3000])
        with service.http.stream("GET", "/v1/streams/well/live"):
            assert service.stop(signal.SIGINT) == 0
        assert len(started) == 2
        assert all(map(gone, started))
        assert "Traceback" not in service.log
    with Daswatch(folder, "serve") as service:
        well, whole = Stream(service.http, "well"), Stream(service.http, "whole", 32)
        well.send(x[3000:], 3000).flush()
        whole.send(x).flush()
        assert len(well.spans("stripe")) == 2
        assert well.results() == whole.results()


def test_killed_children_are_started_again_and_none_outlives_a_killed_parent(tmp_path):
    x = noise(2000, 8)
    with Daswatch(tmp_path, "serve", lease_seconds=1) as service:
        stream = Stream(service.http, "well", 8).send(x[:1000])
        for child in children(service):
            child.kill()
        wait_for(lambda: stream.post(x[1000:], first_sample=1000).status_code == 202, "the broker")
        state = stream.flush()
        assert (state["processed_samples"], state["samples_lost"]) == (2000, 0)
        second = run("serve", cwd=tmp_path, **service.settings)
        assert (second.returncode, "in use" in second.stderr) == (2, True)
        started = children(service)
        service.kill()
        wait_for(lambda: all(map(gone, started)), "the children to end")


def test_trouble_at_the_start_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = run("serve", "--port", taken.getsockname()[1], cwd=tmp_path)
    failures = {
        "--port": busy,
        "--redis-url": run("worker", cwd=tmp_path),
        "DASWATCH_MAX_STREAMS": run("serve", cwd=tmp_path, max_streams="many"),
    }
    for word, result in failures.items():
        assert result.returncode != 0
        assert word in result.stderr
        assert len(result.stderr.splitlines()) == 1
    assert list(tmp_path.iterdir()) == []


def test_the_demo_shows_faults_a_leak_a_tool_and_a_model(tmp_path):
    with Daswatch(tmp_path, "demo") as demo:

        def kinds():
            return {event["kind"] for event in ok(demo.http.get("/v1/events"))["events"]}

        wait_for(lambda: kinds() >= {"stripe", "disturbance", "dead_channel", "gap"}, "faults")
        assert "text/html" in demo.http.get("/").headers["content-type"]

        def events(stream, **filters):
            return ok(demo.http.get("/v1/events", params={"stream": stream, **filters}))["events"]

        def alarms():
            return ok(demo.http.get("/v1/alarms?stream=north-1"))["alarms"]

        def tool_directions():
            runs = (e for e in events("north-2") if e["last_channel"] - e["first_channel"] > 50)
            return {e["metres_per_second"] > 0 for e in runs if e["metres_per_second"]}

        wait_for(lambda: any(alarm["zone"] == "packer" for alarm in alarms()), "the leak's alarm")
        wait_for(lambda: tool_directions() == {True, False}, "the tool, down and up")
        wait_for(lambda: events("south-1", source="model", kind="knock"), "the model's knocks")
        assert ok(demo.http.get("/v1/models/knocks"))["method"] == "coherence"
        assert demo.stop(signal.SIGINT) == 0
