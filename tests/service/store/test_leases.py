import pytest

from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store import Store, keys
from daswatch.store.commits import Batch
from daswatch.store.entries import FrameEntry
from daswatch.store.leases import LeaseLost
from tests.service.calls import noise
from tests.service.processes import RedisServer, wait_for


@pytest.fixture
def store(tmp_path, redis_installed):
    with RedisServer(tmp_path) as server:
        store = Store(Settings(redis_url=server.url, lease_seconds=1, retain_samples_mb=1e-6))
        store.streams.put("well", StreamSettings(channels=2, sample_rate=10), None)
        for first in range(0, 40, 10):
            store.streams.append(store.streams.get("well"), FrameEntry(noise(10, 2), first))
        yield store
        store.broker.close()


def test_a_former_owner_can_neither_commit_nor_read(store):
    old = store.leases.acquire("well", "old")
    store.commits.commit(old, Batch(store.leases.read(old, 1, None), checkpoint=b"one"))
    in_hand = store.leases.read(old, 2, None)
    new = wait_for(lambda: store.leases.acquire("well", "new"), "the lease to run out")
    with pytest.raises(LeaseLost):
        store.commits.commit(old, Batch(in_hand, checkpoint=b"stale"))
    with pytest.raises(LeaseLost):
        store.leases.read(old, 1, None)
    assert store.leases.renew([old, new]) == [old]
    assert store.checkpoints.load(new).data == b"one"
    assert store.leases.read(new, 2, None) == in_hand


def test_a_commit_is_refused_the_second_time(store):
    lease = store.leases.acquire("well", "worker")
    batch, cursor = Batch(store.leases.read(lease, 1, None)), lease.cursor
    store.commits.commit(lease, batch)
    lease.cursor = cursor
    with pytest.raises(LeaseLost):
        store.commits.commit(lease, batch)


def test_entries_that_a_failover_gives_out_again_end_the_lease_even_if_uncommitted(store):
    lease = store.leases.acquire("well", "worker")
    first, _ = store.leases.read(lease, 2, None)
    with store.broker.client() as client:
        client.xgroup_setid(keys.stream_key("well", "frames"), lease.token, first[0])
    with pytest.raises(LeaseLost):
        store.leases.read(lease, 2, None)


def test_retention_spares_held_and_uncommitted_entries(store):
    lease, stream = store.leases.acquire("well", "worker"), store.streams.get("well")
    read = store.leases.read(lease, 4, None)
    store.commits.commit(lease, Batch(read[:3], held=[read[1][0]], checkpoint=b"holds one"))
    kept = [store.series.frame(stream, entry_id) is not None for entry_id, _ in read]
    assert kept == [False, True, True, True]
    store.commits.commit(lease, Batch([], checkpoint=b"holds none"))
    kept = [store.series.frame(stream, entry_id) is not None for entry_id, _ in read]
    assert kept == [False, False, False, True]
