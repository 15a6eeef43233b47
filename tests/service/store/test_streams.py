"""Creating and deleting one stream from two sides at once."""

import pytest

from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store import Store
from tests.service.processes import RedisServer

SETTINGS = StreamSettings(channels=2, sample_rate=10)


@pytest.fixture
def stores(tmp_path, redis_installed):
    with RedisServer(tmp_path) as server:
        pair = [Store(Settings(redis_url=server.url)) for _ in range(2)]
        pair[0].streams.put("well", SETTINGS, None)
        yield pair
        for store in pair:
            store.broker.close()


def after(monkeypatch, target, method, interloper):
    """Run ``interloper`` once, straight after the next call of a method."""
    real = getattr(target, method)

    def call(*args, **options):
        monkeypatch.undo()
        answer = real(*args, **options)
        interloper()
        return answer

    monkeypatch.setattr(target, method, call)


def test_a_stream_created_during_a_deletion_is_known_to_workers(stores, monkeypatch):
    one, other = stores
    after(monkeypatch, one.broker, "run_on", lambda: other.streams.put("well", SETTINGS, None))
    one.streams.delete("well")
    assert one.streams.find("well")
    assert one.streams.loads() == {"well": 20}


def test_a_stream_whose_creation_a_deletion_crosses_is_known_to_workers(stores, monkeypatch):
    one, other = stores
    after(monkeypatch, one.broker, "run", lambda: other.streams.delete("well"))
    assert one.streams.put("well", SETTINGS, None)
    assert one.streams.loads() == {"well": 20}


def test_changing_a_stream_that_has_just_gone_leaves_no_trace(stores):
    one, other = stores
    was = one.streams.get("well")
    other.streams.delete("well")
    assert not one.streams.put("well", SETTINGS, was)
    assert one.streams.loads() == {}
