"""What the service's benchmarks share: a running service, its processes, and frames to send."""

import tempfile
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

import psutil

from benchmarks import _release
from mvlsw.simulate import Well
from tests.service.calls import Stream, noise
from tests.service.processes import Daswatch, wait_for


@contextmanager
def running(release=False, **settings):
    """`daswatch serve` on the embedded broker, with its kernels loaded: today's, or the release."""
    with tempfile.TemporaryDirectory() as folder:
        service = Daswatch(Path(folder), "serve", **settings)
        service.env = _release.environment(release) | {
            name: value for name, value in service.env.items() if name.startswith("DASWATCH_")
        }
        with service:
            stream = Stream(service.http, "warm-up", 256).send(noise(4000, 256))
            wait_for(lambda: stream.state()["backlog_frames"] == 0, "the kernels", 900)
            stream.flush()
            service.http.delete(stream.path)
            yield service


def processes(service):
    api = psutil.Process(service.popen.pid)
    named = {"worker" if "worker" in p.cmdline() else "broker": p for p in api.children()}
    return {"api": api, **named}


def cpu_seconds(service):
    """By process, with what its finished children used: the broker forks to rewrite its log."""
    return {name: sum(process.cpu_times()[:4]) for name, process in processes(service).items()}


def quiet_frames(channels, rate, rows, count):
    """Raw float32 frames of a well with no faults, to be sent round and round."""
    well = Well(channels, rate, seed=0, faults=False)
    return [well.read(rows).tobytes() for _ in range(count)]


class Sender:
    """Posts raw frames over one connection. http.client leaves the cores to the service."""

    def __init__(self, service):
        self._connection = HTTPConnection(service.url.removeprefix("http://"))

    def post(self, stream, frame, first_sample):
        path = f"{stream.path}/frames?first_sample={first_sample}"
        while True:
            self._connection.request(
                "POST", path, frame, {"Content-Type": "application/octet-stream"}
            )
            answer = self._connection.getresponse()
            text = answer.read()
            if answer.status == 202:
                return
            assert answer.status == 429, text
            time.sleep(0.05)
