"""Results are committed with each batch and the checkpoint seldom, so a new owner replays."""

from contextlib import closing

import numpy as np
import pytest

from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store import Store, keys
from daswatch.store.commits import Batch
from daswatch.store.entries import FrameEntry
from daswatch.store.leases import LeaseLost
from daswatch.store.series import pack_block
from daswatch.worker.processor import Processor
from mvlsw.pipeline.stage import Stage
from mvlsw.pipeline.stages import STAGES
from mvlsw.results import Event
from tests.service.calls import noise, with_stripes
from tests.service.processes import RedisServer


@pytest.fixture(scope="module")
def store(tmp_path_factory, redis_installed):
    """It retains only what it must, and takes no value of more than a mebibyte."""
    options = ("--appendonly", "no", "--proto-max-bulk-len", "1mb")
    with RedisServer(tmp_path_factory.mktemp("replay"), *options) as server:
        store = Store(Settings(redis_url=server.url, retain_samples_mb=1e-6))
        with closing(store.broker):
            yield store


class Owner:
    """A worker's part, a step at a time."""

    def __init__(self, store, id, channels=16, **settings):
        self.store, self.id, self.checkpoints = store, id, []
        store.streams.put(id, StreamSettings(channels=channels, sample_rate=1000, **settings), None)
        self.restart()

    def restart(self):
        self.lease = self.store.leases.acquire(self.id, "worker")
        self.processor = Processor(self.store, self.lease, 1)

    def work(self, checkpoint=False):
        read = self.store.leases.read(self.lease, 100, None)
        if batch := self.processor.process(read, checkpoint):
            self.store.commits.commit(self.lease, batch)
            self.checkpoints += [len(batch.checkpoint)] if batch.checkpoint else []

    def send(self, x, starts, rows=100):
        for first in starts:
            frame = FrameEntry(x[first : first + rows], first)
            self.store.streams.append(self.store.streams.get(self.id), frame)
            self.work()

    def control(self, name):
        self.store.streams.control(self.id, name)
        self.work()

    def change(self, **changes):
        was = self.store.streams.get(self.id)
        self.store.streams.put(self.id, was.settings.model_copy(update=changes), was)
        self.work()

    def entries(self):
        with self.store.broker.client() as client:
            return [id for id, _ in client.xrange(keys.stream_key(self.id, "frames"))]

    def events(self):
        found = self.store.events.fetch(self.id, [e.id for e in self.store.events.search(self.id)])
        return [e | {"id": e["id"].removeprefix(self.id), "stream": ""} for e in found]

    def results(self):
        blocks = {
            name: [pack_block(block) for block in self.store.series.after(self.id, name, 0)]
            for name in self.store.streams.series_names(self.id)
        }
        feed = [item.type for item in self.store.events.feed_after(self.id, "0-0", 10_000)]
        return blocks, self.events(), feed, self.store.streams.state(self.id).status


def test_a_restart_after_any_step_changes_no_result(store, name):
    x = with_stripes(noise(4000, 16), [1480, 3050])
    x[1800:2300, 4:8] *= 8
    frames = [first for first in range(0, 4000, 100) if first != 2000]
    frames[12], frames[13] = frames[13], frames[12]
    steps = [lambda owner, first=first: owner.send(x, [first]) for first in frames]
    steps.insert(16, lambda owner: owner.change(sensitivity=0.6))
    steps.insert(24, lambda owner: owner.control("release"))
    steps.insert(27, lambda owner: owner.control("reset"))
    steps.append(lambda owner: owner.control("flush"))
    calm, shaken = Owner(store, name), Owner(store, f"{name}-2")
    for step in steps:
        step(calm)
        step(shaken)
        shaken.restart()
    assert {event["kind"] for event in calm.events()} >= {"stripe", "disturbance", "gap"}
    assert len(shaken.checkpoints) < len(steps) / 8
    assert shaken.results() == calm.results()


def test_the_warm_up_is_in_no_checkpoint_and_its_frames_stay_until_there_is_one(store, name):
    x = noise(9000, 256)
    owner = Owner(store, name, 256, warmup=8192)
    owner.send(x, range(0, 8000, 100))
    owner.work(checkpoint=True)
    assert len(owner.checkpoints) == 1
    assert len(owner.entries()) == 79
    owner.send(x, range(8000, 9000, 100))
    owner.work(checkpoint=True)
    assert max(owner.checkpoints) < x.nbytes / 4
    assert owner.entries() == []


@pytest.mark.parametrize("scale", [1, 0], ids=["live", "dead"])
def test_frames_do_not_pile_up(store, name, scale):
    x = scale * noise(60_000, 16)
    x[:, 0] = noise(len(x), 1)[:, 0]  # or else the rows would be taken for dropouts
    owner, most = Owner(store, name), 0
    for first in range(0, len(x), 1000):
        owner.send(x, [first], rows=1000)
        most = max(most, len(owner.entries()))
    assert 1 < most * x[:1000].nbytes / max(owner.checkpoints) < 12


def test_a_checkpoint_may_be_larger_than_any_value_and_is_replaced_whole(store, name):
    store.streams.put(name, StreamSettings(channels=2, sample_rate=10), None)
    random = np.random.default_rng(0)
    for size in (10, 9_500_000, 2_000_000, 3_000_001, 10):
        lease, data = store.leases.acquire(name, "worker"), random.bytes(size)
        store.commits.commit(lease, Batch([], checkpoint=data))
        store.checkpoints.stage(lease, random.bytes(2_500_000))  # and then its worker dies
        assert store.checkpoints.load(store.leases.acquire(name, "worker")).data == data
        with pytest.raises(LeaseLost):
            store.checkpoints.stage(lease, bytes(2_000_000))


def test_frames_deleted_before_their_replay_repeat_no_result(store, name):
    x = noise(3000, 16)
    owner = Owner(store, name, hop=50)
    owner.send(x, range(0, 1500, 100))
    owner.work(checkpoint=True)
    owner.send(x, range(1500, 2000, 100))
    with store.broker.client() as client:
        client.xtrim(keys.stream_key(name, "frames"), 0, approximate=False)
    owner.restart()
    owner.send(x, range(2000, 3000, 100))
    owner.control("flush")
    blocks = list(store.series.rows(name, "detector", 0, 3000))
    starts = [block.start + i * block.hop for block in blocks for i in range(len(block.values))]
    assert starts == sorted(set(starts))
    assert starts[-20:] == list(range(2000, 3000, 50))
    assert not any(event["open"] for event in owner.events())


class Moody(Stage):
    """From sample 100 on it reports what ``opinions`` says: whether each event is open."""

    name = "moody"
    opinions = None

    @classmethod
    def build(cls, context):
        return cls()

    def update(self, x, filled, output):
        for id, is_open in self.opinions.items() if (x == 7).any() else ():
            output.events.append(Event(id, "hum", "moody", 100, 200, 0, 1, 0.9, is_open))

    def state(self):
        return {}


def test_a_replay_that_goes_otherwise_leaves_no_event_open_for_ever(store, name, monkeypatch):
    monkeypatch.setattr("mvlsw.pipeline.stages.STAGES", [*STAGES, Moody])
    x = noise(200, 16)
    x[150, 0] = 7
    monkeypatch.setattr(Moody, "opinions", {"same": True, "ended": True, "forgotten": True})
    owner = Owner(store, name)
    owner.send(x, [0, 100])
    monkeypatch.setattr(Moody, "opinions", {"same": True, "ended": False, "new": True})
    owner.restart()
    owner.work()
    is_open = {event["id"]: event["open"] for event in owner.events()}
    assert is_open == {":same": True, ":ended": False, ":forgotten": False, ":new": True}
