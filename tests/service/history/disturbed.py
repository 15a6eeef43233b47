"""A service of several processes, fed the same frames with and without kills and pauses."""

import hashlib
import io
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress

import h5py
import httpx
import numpy as np
from sqlalchemy import select

from daswatch.history import open_history, tables
from daswatch.history.archive.rows import joined
from daswatch.history.errors import HistoryUnavailable
from daswatch.settings import Settings
from tests.service.calls import Stream, noise, with_stripes
from tests.service.history.rig import END, START_NS
from tests.service.processes import Daswatch, RedisServer, free_port, wait_for

STREAMS, CHANNELS, ROWS = ("east", "west"), 64, 1500
# Each frame has the recorder cut a clip, and every few it appends to the archive.
SETTINGS = {
    "lease_seconds": 1,
    "retain_samples_mb": 0.5,
    "retain_probabilities_mb": 0.01,
    "retain_waterfall_mb": 0.01,
    "retain_logs_mb": 0.01,
    "retain_events": 3,
    "history_wait_mb": 64,
}


def frame(stream, number):
    x = noise(ROWS, CHANNELS, seed=2 * number + STREAMS.index(stream))
    return (100 * with_stripes(x, [300] if number > 1 else [], seed=number)).astype(np.int16)


class Service(ExitStack):
    """A broker, an API and two workers. ``storage`` holds history's URLs, if not the default."""

    def __init__(self, folder, storage, postgres=None):
        super().__init__()
        self.broker, self.postgres = self.enter_context(RedisServer(folder)), postgres
        settings = SETTINGS | storage | {"redis_url": self.broker.url, "data_dir": folder / "data"}
        self.history = self.enter_context(closing(open_history(Settings(history=True, **settings))))
        self.workers = [
            self.enter_context(Daswatch(folder / f"worker{i}", "worker", history=True, **settings))
            for i in range(2)
        ]
        self.api = self.enter_context(
            Daswatch(folder, "api", history=True, port=free_port(), **settings)
        )
        self.sent = 0
        for name in STREAMS:
            Stream(self.api.http, name, CHANNELS, geometry={"spacing": 2})

    def send(self):
        """The next frame of each stream, with a clock that drifts. It is sent until it is taken."""
        first = self.sent * ROWS
        for name in STREAMS:
            x, place = (
                frame(name, self.sent),
                {"first_sample": first, "start_time_ns": START_NS + first * 1_001_000},
            )

            def taken(name=name, x=x, place=place):
                with suppress(httpx.TransportError):
                    return Stream(self.api.http, name).post(x, **place).status_code == 202

            wait_for(taken, "the API to take a frame")
        self.sent += 1

    def disturb(self, rng, target, kill):
        """Kill or pause a process while a frame is on its way through."""
        self.send()
        time.sleep(rng.uniform(0, 0.3))
        if target == "recorder":
            process = self._writing_worker() or rng.choice(self.workers)
        else:
            others = {"api": self.api, "broker": self.broker, "database": self.postgres}
            process = others.get(target) or rng.choice(self.workers)
        tell = getattr(process, "signal_all", process.popen.send_signal)
        process.kill() if kill else tell(signal.SIGSTOP)
        if target not in ("api", "broker"):
            self.send()
        if kill:
            process.start()
            if process in self.workers:
                process.wait_for_log("took a stream")
        else:
            time.sleep(rng.uniform(0.2, 2.5))  # often past its lease, so another takes over
            tell(signal.SIGCONT)

    def _writing_worker(self):
        """A worker that is in the middle of a write to the archive, if one is soon."""
        owners = {name: Stream(self.api.http, name).state()["worker"] or "" for name in STREAMS}
        deadline = time.monotonic() + 3
        while time.monotonic() < deadline:
            with suppress(HistoryUnavailable):
                for stream in self.history.streams.all():
                    for worker in self.workers if stream.reserved_bytes else ():
                        if f"-{worker.popen.pid}-" in owners[stream.name]:
                            return worker
            time.sleep(0.005)
        return None

    def finish(self):
        """Everything that history holds, once it has caught up."""
        for name in STREAMS:
            stream = Stream(self.api.http, name)
            assert stream.flush()["processed_samples"] == self.sent * ROWS
            wait_for(lambda s=stream: s.state()["history"]["lag_seconds"] == 0, "history", 300)
            assert stream.state()["history"]["lost"] == {}
        for stream in self.history.streams.all():
            wait_for(lambda s=stream: not self.history.clips.pending(s.key), "the clips", 300)
        for worker in self.workers:
            worker.stop()  # which completes the tiers
        self.history.budget.empty_trash()
        return {
            stream.name: contents(self.history, stream) for stream in self.history.streams.all()
        }


def digest(*arrays):
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def contents(history, stream):
    """A stream's events, clips, anchors and rows of every tier, and files that nothing lists."""
    found = {event["id"]: event for _, event in history.events.changed(stream.key, 0, 10**6)}
    clips = history.clips.overlapping(stream.key, 0, END)
    for clip in clips:
        with h5py.File(io.BytesIO(history.clips.read(clip))) as file:
            raw, name = (
                file["Acquisition/Raw[0]"],
                file["Acquisition/Custom/daswatch"].attrs["event"],
            )
            found[name, clip.part] = clip.window, digest(raw["RawData"][:], raw["RawDataTime"][:])
    for name, tiers in history.series.tiers(stream.key).items():
        for tier in range(len(tiers.stops)):
            (rows,) = joined(history.series.read(stream.key, name, tier, 0, END, None))
            arrays = (rows.start, rows.stop, rows.covered, rows.time, *rows.arrays.values())
            found[name, tier] = len(rows), digest(*arrays)
    with history.database.reading() as connection:
        anchors = select(tables.anchors.c.sample, tables.anchors.c.time_ns).filter_by(
            stream=stream.key
        )
        found["anchors"] = sorted(connection.execute(anchors).all())
        groups = set(connection.scalars(select(tables.segments.c.path)))
    listed = groups | {clip.path for clip in clips}
    paths = (
        path.replace(".zarr/", ".zarr\0").partition("\0")[0]
        for path in history.files.under(stream.folder)
    )
    found["strays"] = sorted(
        {path for path in paths if path not in listed and "/.writing-" not in path}
    )
    return found


def disturbed_run(folder, storage, faults, postgres=None, seed=0):
    """History after some faults, each a target and whether to kill it, and the frames it took."""
    rng = random.Random(seed)
    with Service(folder, storage, postgres) as service:
        for _ in range(3):
            service.send()
        wait_for(lambda: Stream(service.api.http, STREAMS[0]).events(), "the first event", 600)
        for target, kill in faults:
            service.disturb(rng, target, kill)
        service.send()
        return service.finish(), service.sent


def undisturbed_run(folder, storage, frames):
    with Service(folder, storage) as service:
        for _ in range(frames):
            service.send()
            wait_for(
                lambda: Stream(service.api.http, STREAMS[0]).state()["backlog_frames"] < 8,
                "workers",
                600,
            )
        return service.finish()


def differences(one, other):
    return [
        (stream, key, one[stream].get(key), other[stream].get(key))
        for stream in STREAMS
        for key in one[stream].keys() | other[stream].keys()
        if one[stream].get(key) != other[stream].get(key)
    ]


def census(history):
    """How many events, clips and tiers there are."""
    keys = [key for found in history.values() for key in found if key not in ("anchors", "strays")]
    return Counter(
        "events" if isinstance(k, str) else "clips" if isinstance(k[1], str) else "tiers"
        for k in keys
    )
