"""The primary changes while frames come in: behind one address, under Sentinel, in a cluster."""

import socket
import socketserver
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest
import redis

from daswatch.errors import BrokerUnavailable
from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store import Store, keys
from mvlsw import InputError
from tests.service.calls import Stream, noise, ok, refused, with_stripes
from tests.service.processes import (
    Daswatch,
    Process,
    RedisServer,
    cluster_nodes,
    free_port,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("redis_installed")

FIBRE = with_stripes(noise(6000, 32), [2990, 5000])
AT_ONCE = ("--repl-diskless-sync-delay", 0)


def client_of(server, **options):
    return redis.Redis("127.0.0.1", server.port, decode_responses=True, **options)


def in_step(replica):
    return replica.info("replication").get("master_link_status") == "up"


def send(stream, start, stop):
    """Send as a sender does, which repeats a frame after a 503."""
    for first in range(start, stop, 100):

        def accepted(first=first):
            answer = stream.post(FIBRE[first : first + 100], first_sample=first)
            assert answer.status_code in (202, 503), answer.text
            return answer.status_code == 202

        wait_for(accepted, "a frame to be accepted")


def assert_undisturbed(stream):
    whole = Stream(stream.http, "whole", 32).send(FIBRE)
    whole.flush()
    assert stream.flush()["samples_lost"] == 0
    assert len(whole.spans("stripe")) == 2
    assert stream.results() == whole.results()


@contextmanager
def one_address(port):
    """A TCP proxy. New connections go to its `.port`, and open ones stay where they are."""

    def copy(source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", proxy.port)) as server:
                threading.Thread(target=copy, args=(self.request, server), daemon=True).start()
                copy(server, self.request)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.port, proxy.daemon_threads = port, True
        threading.Thread(target=proxy.serve_forever, args=[0.05]).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


def test_a_planned_switch_over_behind_one_address(tmp_path):
    with (
        RedisServer(tmp_path / "old", *AT_ONCE) as old,
        RedisServer(tmp_path / "new", *AT_ONCE, "--replicaof", "127.0.0.1", old.port) as new,
        one_address(old.port) as proxy,
        Daswatch(tmp_path, "serve", redis_url=f"redis://127.0.0.1:{proxy.server_address[1]}") as it,
        client_of(old) as demoted,
        client_of(new) as promoted,
    ):
        stream = Stream(it.http, "well", 32)
        wait_for(lambda: in_step(promoted), "the replica")
        send(stream, 0, 3000)
        demoted.execute_command("FAILOVER")
        wait_for(lambda: in_step(demoted), "the switch-over")
        refused(it.http.get("/readyz"), 503, "replica")
        assert "daswatch_broker_writable 0" in it.http.get("/metrics").text
        proxy.port = new.port
        send(stream, 3000, 6000)
        wait_for(lambda: it.http.get("/readyz").status_code == 200, "readiness")
        assert_undisturbed(stream)


@pytest.mark.slow
def test_sentinel_failovers_lose_no_accepted_frame(tmp_path):
    secured = ("--requirepass", "p@ss", "--masterauth", "p@ss", *AT_ONCE)
    with ExitStack() as stack:
        start = stack.enter_context
        first = start(RedisServer(tmp_path / "0", *secured))
        follow = ("--replicaof", "127.0.0.1", first.port)
        second = start(RedisServer(tmp_path / "1", *secured, *follow))
        port, config = free_port(), tmp_path / "sentinel.conf"
        config.write_text(
            f"bind 127.0.0.1\nport {port}\nrequirepass watch\n"
            f"sentinel monitor wells 127.0.0.1 {first.port} 1\nsentinel auth-pass wells p@ss\n"
            "sentinel down-after-milliseconds wells 2000\nsentinel failover-timeout wells 5000\n"
        )
        wait_for(lambda: in_step(start(client_of(second, password="p@ss"))), "the replica")
        start(Process([first.command[0], config, "--sentinel"], tmp_path / "sentinel.log"))
        sentinel = start(redis.Redis("127.0.0.1", port, password="watch", decode_responses=True))
        away = start(socket.socket())  # holds a port on which nothing listens
        away.bind(("127.0.0.1", 0))
        url = (
            f"redis+sentinel://:p%40ss@127.0.0.1:{away.getsockname()[1]},127.0.0.1:{port}/wells/2"
            "?sentinel_password=watch&min_replicas=1"
        )
        service = start(Daswatch(tmp_path, "serve", redis_url=url))
        wait_for(lambda: service.http.get("/readyz").status_code == 200, "the primary")
        stream = Stream(service.http, "well", 32)
        send(stream, 0, 2000)

        def began():
            with suppress(redis.ResponseError):  # until Sentinel has seen the replica
                return sentinel.execute_command("SENTINEL", "FAILOVER", "wells")

        def primary():
            return int(sentinel.execute_command("SENTINEL", "get-master-addr-by-name", "wells")[1])

        wait_for(began, "a forced failover")
        send(stream, 2000, 3000)
        wait_for(lambda: primary() == second.port, "the promotion")
        send(stream, 3000, 4000)

        second.kill()
        wait_for(lambda: primary() == first.port, "the failover after a crash")
        refused(service.http.get("/readyz"), 503)
        second.start()
        send(stream, 4000, 6000)
        assert_undisturbed(stream)
        ok(service.http.get("/readyz"))
        assert not any(secret in service.log for secret in ("p@ss", "p%40ss", "=watch"))


@pytest.mark.parametrize(
    "rest", ["localhost:1", "/wells", "localhost:x/wells", "a,,b/wells", ":p/w@localhost/wells"]
)
def test_a_malformed_sentinel_url_is_refused_with_its_form(rest):
    with pytest.raises(InputError, match="host2:26379/service"):
        Store(Settings(redis_url=f"redis+sentinel://{rest}"))


@pytest.mark.slow
def test_a_cluster_outlives_the_node_that_its_url_names(tmp_path):
    with ExitStack() as stack:
        servers = stack.enter_context(cluster_nodes(tmp_path, "--cluster-node-timeout", 1500))
        slot = redis.crc.key_slot(keys.stream_key("well", "meta").encode())
        seed = servers[slot * 3 // 16384]
        bus = free_port()
        clustered = ("--cluster-enabled", "yes", "--cluster-port", bus)
        spare = stack.enter_context(
            RedisServer(tmp_path / "spare", *clustered, "--cluster-node-timeout", 1500)
        )
        old, new = (stack.enter_context(client_of(server)) for server in (seed, spare))
        old.config_set("repl-diskless-sync-delay", 0)
        old.execute_command("CLUSTER", "MEET", "127.0.0.1", spare.port, bus)
        seed_id = old.execute_command("CLUSTER", "MYID")

        def replicating():
            with suppress(redis.ResponseError):  # until it has heard of the seed
                return new.execute_command("CLUSTER", "REPLICATE", seed_id)

        wait_for(replicating, "the spare to join")
        wait_for(lambda: in_step(new), "the replica")
        for server in servers:
            node = stack.enter_context(client_of(server))
            wait_for(lambda n=node: "slave" in n.execute_command("CLUSTER", "NODES"), "gossip")
        store = Store(Settings(redis_url=seed.url))
        stack.callback(store.broker.close)
        store.streams.put("well", StreamSettings(channels=2, sample_rate=10), None)
        wait_for(lambda: new.dbsize() >= 2, "the stream to be replicated")
        seed.kill()

        def recovered():
            with suppress(BrokerUnavailable):
                store.broker.check_writable()
                return store.streams.control("well", "flush")

        assert wait_for(recovered, "the replica to be used", 60)
