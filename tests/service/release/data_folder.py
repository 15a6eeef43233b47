"""The stream in the stored data folders, and how it was stopped."""

import signal

import numpy as np
import psutil

from daswatch.store import keys
from tests.service.calls import Stream, noise, ok, train, two_classes, with_stripes
from tests.service.processes import wait_for

STRIPES = [700, 1300, 2100]
LENGTH = 100
VIEWS = (
    "/v1/events?open=false",
    "/v1/models/ready",
    "/v1/streams/well/labels",
    "/v1/streams/well/probabilities?source=detector&start=650&stop=850",
    "/v1/streams/well/probabilities?source=model&start=650&stop=850",
    "/v1/streams/well/samples?start=995&stop=1005",
    "/v1/streams/well/waterfall?columns=8&start=0&stop=1024",
)


def samples():
    """Three stripes, a dead channel, and one missing row."""
    x = with_stripes(noise(2400, 16), STRIPES, length=LENGTH)
    x[:, 5], x[1001] = 0, np.nan
    return x


def stop_in_mid_stream(serve):
    """Leave an event open, a frame held for one that is missing, and a frame unread. Give views."""
    x, http = samples(), serve.http
    train(http, "ready", *two_classes(400), levels=1)
    settings = {"hop": 50, "warmup": 512, "reorder_wait": 600, "start_time_ns": 10**18}
    settings |= {"geometry": {"spacing": 2}, "model": "ready", "model_channels": [0, 7, 15]}
    stream = Stream(http, "well", 16, **settings).send(x[:1000])
    stream.flush()
    stream.send(x[1000:1400], 1000).send(x[1500:1700], 1500)
    wait_for(lambda: stream.state()["backlog_frames"] == 0, "the worker")
    label = {"label": "normal", "start_sample": 400, "stop_sample": 500}
    ok(http.post(f"{stream.path}/labels", json=label), 201)
    views = {path: ok(http.get(path)) for path in VIEWS}
    assert stream.events(open=True)

    [worker] = (c for c in psutil.Process(serve.popen.pid).children() if "worker" in c.cmdline())
    worker.send_signal(signal.SIGSTOP)
    with serve.redis() as broker:
        # A worker's id holds the name of its host.
        broker.hset(keys.stream_key("well", "meta"), "worker", "worker")
        broker.delete(keys.WORKERS)
        broker.execute_command("BGREWRITEAOF")  # drops the checkpoints that were overwritten
        wait_for(lambda: not broker.info()["aof_rewrite_in_progress"], "the rewrite")
    stream.send(x[1700:1800], 1700)
    assert stream.state()["backlog_frames"] == 1
    serve.kill()
    worker.kill()
    wait_for(lambda: not (serve.settings["data_dir"] / "broker.sock").exists(), "the broker to end")
    return views
