"""A worker and a recorder that run in this process, a step at a time, on real stores."""

import io

import h5py
import numpy as np

from daswatch.recorder.stream import StreamRecorder
from daswatch.records import EventQuery, Records
from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.commits import Batch
from daswatch.store.entries import FrameEntry
from daswatch.worker.processor import Processor
from mvlsw.pipeline import Output
from mvlsw.results import SeriesBlock

START_NS = 1_700_000_000_000_000_000
END = 2**54
# The broker keeps next to nothing, so that answers have to come from history.
TINY = {
    "retain_samples_mb": 0.01,
    "retain_probabilities_mb": 0.002,
    "retain_waterfall_mb": 0.002,
    "retain_logs_mb": 0.002,
    "retain_events": 2,
}


class Rig:
    def __init__(self, **settings):
        self.settings = Settings(**settings)
        self.store = Store(self.settings)
        self.records = Records(self.store, self.settings)
        self.history = self.records.history

    def well(self, id="well", channels=16, sample_rate=1000.0, **settings):
        """Create a stream, or take over the one that exists."""
        if not self.store.streams.find(id):
            given = {"start_time_ns": START_NS, "geometry": {"first_depth": 100.3, "spacing": 2}}
            wanted = StreamSettings(channels=channels, sample_rate=sample_rate, **given | settings)
            self.store.streams.put(id, wanted, None)
        return Well(self, id)

    def events(self, limit=1000, **query):
        found, cursor = [], None
        while True:
            page = self.records.events.search(EventQuery(**query), cursor, limit)
            found += page.events
            if not (cursor := page.next):
                return found

    def close(self):
        self.records.close()
        self.store.broker.close()


class Well:
    def __init__(self, rig, id):
        self.rig, self.store, self.id = rig, rig.store, id
        self.lease = self.store.leases.acquire(id, "worker")
        self.processor = Processor(self.store, self.lease, 1)
        self.recorder = rig.history and self.new_recorder()

    @property
    def stream(self):
        return self.store.streams.get(self.id)

    @property
    def view(self):
        return self.rig.records.stream(self.store.streams.state(self.id))

    def new_recorder(self):
        rig = self.rig
        return StreamRecorder(rig.store, rig.records, rig.settings, self.id, self.stream.created_ms)

    def send(self, x, first=0, rows=1000, record=True, time_of=lambda sample: None):
        for start in range(0, len(x), rows):
            frame = FrameEntry(x[start : start + rows], first + start, time_of(first + start))
            self.store.streams.append(self.stream, frame)
            self.work()
            if record and self.recorder:
                self.step()
        return self

    def step(self, is_last=False):
        counters = self.store.recording.counters([self.id])[self.id]
        if due := self.recorder.next_round(counters, is_last):
            self.recorder.run(due)

    def work(self):
        """With a checkpoint each time, so that the broker retains no more than its limit."""
        read = self.store.leases.read(self.lease, 100, None)
        if batch := self.processor.process(read, checkpoint=True):
            self.store.commits.commit(self.lease, batch)

    def commit(self, events=(), series=()):
        """Commit results that no pipeline made."""
        state = self.store.streams.state(self.id)
        status = state.status or {"pipeline": self.processor.pipeline.status(), "model": None}
        batch = Batch([], Output(series=list(series)), list(events), status=status)
        batch.checkpoint = self.processor.pipeline.checkpoint()
        self.store.commits.commit(self.lease, batch)
        return self

    def flush(self):
        self.store.streams.control(self.id, "flush")
        self.work()
        return self.record() if self.recorder else self

    def record(self, failing=False):
        """Record all there is, with a recorder that has just started. Nothing may go wrong."""
        self.recorder = self.new_recorder()
        for _ in range(100):
            self.step(is_last=True)
            error = self.view.reach()["error"]
            if error or not self.recorder.schedule.has_work:
                break
        assert bool(error) == failing, error
        return self

    def results(self):
        """All that a reader can get, whatever blocks it came in."""
        view = self.view
        rows = [
            (
                block.start + i * block.hop,
                block.start_time_ns + i * block.hop * 10**6,
                values.tobytes(),
            )
            for block in view.series.rows("detector", 0, END)
            for i, values in enumerate(block.values)
        ]
        start, stop, finest = view.series.extent("tiles")
        pictures = []
        for zoom in (1, 2, 8, 64):
            step = finest * zoom
            tile = view.series.picture(range(start // step * step, stop, step))
            pictures.append((tile.values.tobytes(), tile.marks.tobytes()))
        events = [event | {"clip": None} for event in self.rig.events(stream=self.id)]
        return {"rows": rows, "pictures": pictures, "events": events}


def event(stream, number, start, length=50, **members):
    """An event as the worker commits it."""
    return {
        "id": f"{stream}:e{number}",
        "stream": stream,
        "kind": "stripe",
        "source": "detector",
        "open": False,
        "start_sample": start,
        "stop_sample": start + length,
        "first_channel": 0,
        "last_channel": 15,
        "zones": [],
        "score": 0.9,
        "severity_db": 10.0,
        "peak_sample": start,
        "detail": {},
    } | members


def log_blocks(values, name="log", first=0, **attributes):
    """A log with a row a second, from row ``first`` on."""
    for i in range(0, len(values), 37):
        part, start = values[i : i + 37], (first + i) * 1000
        place = (start, start + 1000 * len(part), 1000)
        yield SeriesBlock(name, *place, {"values": part}, attributes, START_NS + start * 10**6)


def clip_samples(rig, event_id, part=None):
    """The first sample and the samples of each part of an event's clip."""
    with h5py.File(io.BytesIO(rig.records.events.clip(event_id, part))) as file:
        parts = [group["RawData"] for name, group in file["Acquisition"].items() if "Raw" in name]
        return [(int(data.attrs["StartIndex"]), np.array(data)) for data in parts]
