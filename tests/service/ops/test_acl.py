"""The ACL of docs/security.md. Every other test of the `guarded` service runs under it too."""

import pytest
import redis

from daswatch.errors import BrokerUnavailable
from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.registry import restore_registries
from tests.service.calls import Stream, noise, ok, with_stripes
from tests.service.ops.deployment import documented_acl
from tests.service.processes import RedisServer, cluster_nodes


def test_a_stream_runs_under_the_least_acl_which_bars_other_keys(guarded, name):
    stream = Stream(guarded.http, name, 16).send(with_stripes(noise(4000, 16), [3000]))
    assert stream.flush()["processed_samples"] == 4000
    assert len(stream.spans("stripe")) == 1
    for part in ("probabilities", "waterfall", "dead-letters", "labels"):
        ok(stream.get(part))
    assert "daswatch_broker_writable 1" in guarded.http.get("/metrics").text
    ok(guarded.http.delete(stream.path), 204)
    assert "ACL" not in guarded.worker.log + guarded.log
    with guarded.redis() as client, pytest.raises(redis.exceptions.NoPermissionError):
        client.get("another:application")


def test_an_acl_without_info_is_named(redis_installed, tmp_path):
    user = ["--user", "default", "on", "nopass", "~*", "+@all", "-@dangerous"]
    with RedisServer(tmp_path, *user) as server, pytest.raises(BrokerUnavailable) as refusal:
        Store(Settings(redis_url=server.url)).broker.ping()
    assert all(word in str(refusal.value) for word in ("ACL", "'info'", "security.md"))


@pytest.mark.slow
def test_the_least_acl_is_enough_in_a_cluster(redis_installed, tmp_path):
    with cluster_nodes(tmp_path, "--user", *documented_acl().split()[1:]) as servers:
        store = Store(Settings(redis_url=servers[0].url.replace("//", "//daswatch:PASSWORD@")))
        store.streams.put("well", StreamSettings(channels=2, sample_rate=10), None)
        store.broker.check_writable()
        restore_registries(store)
        assert [state.stream.id for state in store.streams.states()] == ["well"]
        store.broker.close()
