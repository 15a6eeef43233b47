"""The connection to a Redis or Valkey server, to a cluster, or to the primary behind Sentinel."""

import hashlib
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import redis
from redis.exceptions import (
    MasterDownError,
    NoPermissionError,
    NoScriptError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisClusterException,
)
from redis.sentinel import MasterNotFoundError

from daswatch.errors import BrokerUnavailable
from daswatch.store import keys
from daswatch.store.broker.address import OPTIONS, server_at
from daswatch.store.broker.append_log import full_disk

_REPLICA_WAIT_MS = 2000
_ASK_SENTINEL_SECONDS = 0.5
# A script that declares no flags may write, so a server that takes no writes refuses to start it.
_WRITE_PROBE = "#!lua\nreturn 1"


@cache
def _script(name: str) -> tuple[str, str]:
    """Return a script's text, with the shared prelude put in after its first line, and its hash."""
    folder = files("daswatch.store") / "lua"
    shebang, body = (folder / f"{name}.lua").read_text().split("\n", 1)
    parts = ", ".join(f"{part} = KEYS[{i}]" for i, part in enumerate(keys.STREAM_PARTS, 1))
    prelude = (folder / "prelude.lua").read_text()
    head = f"local key, key_count = {{{parts}}}, {len(keys.STREAM_PARTS)}"
    text = f"{shebang}\n{head}\n{prelude}\n{body}"
    return text, hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()


class Broker:
    """Connects on first use, and finds out for itself whether the server is part of a cluster.

    ``data_dir`` is the folder of an embedded broker.
    """

    def __init__(self, url: str, data_dir: Path | None = None) -> None:
        self.data_dir = data_dir
        self._url = url
        self._lock = threading.Lock()
        self._client: Any = None
        server = server_at(url)
        self._single, self._min_replicas = server.client, server.min_replicas
        self._ask_sentinel_at = 0.0

    def _connect(self) -> Any:
        info: Any = self._single.info()
        if int(str(info["redis_version"]).split(".")[0]) < 7:
            raise BrokerUnavailable(
                f"the broker is Redis {info['redis_version']}: use Redis 7 or later, or Valkey"
            )
        if not info.get("cluster_enabled"):
            return self._single
        if self._min_replicas:
            raise BrokerUnavailable("the broker is a cluster: take min_replicas out of its URL")
        self._single.close()
        return redis.RedisCluster.from_url(self._url, dynamic_startup_nodes=False, **OPTIONS)

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Lend the client, turning its failures into :class:`BrokerUnavailable`."""
        try:
            if self._client is None:
                client = self._connect()
                with self._lock:
                    self._client = self._client or client
            self._follow_sentinel()
            yield self._client
        except (redis.RedisError, RedisClusterException) as error:
            if isinstance(error, ReadOnlyError | MasterDownError):
                self._leave_replica()
            raise BrokerUnavailable(self._explain(error)) from error

    def _explain(self, error: Exception) -> str:
        if isinstance(error, OutOfMemoryError):
            return (
                "the broker's memory is full: try again shortly, and raise its limit or lower "
                "retention if this lasts"
            )
        if isinstance(error, NoPermissionError):
            return f"the broker's ACL is too narrow: {error}. docs/security.md has one that works"
        if isinstance(error, MasterNotFoundError):
            return (
                "the broker is not available: no Sentinel names a sound primary. Check the "
                "Sentinels, and the URL's service name and sentinel_password"
            )
        disk = self.data_dir and full_disk(self.data_dir)
        return f"the broker is not available: {disk or error}"

    def _follow_sentinel(self) -> None:
        """Leave a former primary early: it takes writes for some seconds more, and loses them."""
        pool = self._single.connection_pool
        if isinstance(pool, redis.SentinelConnectionPool):
            if (now := time.monotonic()) < self._ask_sentinel_at:
                return
            self._ask_sentinel_at = now + _ASK_SENTINEL_SECONDS
            try:
                pool.get_master_address()  # closes the idle connections if it has changed
            except redis.ConnectionError:
                # The primary may well be sound, so Sentinels that are away must not slow it down.
                self._ask_sentinel_at = time.monotonic() + 20 * _ASK_SENTINEL_SECONDS

    def _leave_replica(self) -> None:
        """Open connections stay with a demoted primary, though its address leads to the new one."""
        if isinstance(self._client, redis.RedisCluster):
            with suppress(redis.RedisError, RedisClusterException):
                self._client.nodes_manager.initialize()
        else:
            self._single.connection_pool.disconnect(inuse_connections=False)

    def run(
        self, name: str, script_keys: Sequence[str | bytes], *args: Any, replicated: bool = False
    ) -> Any:
        """Run the script ``lua/<name>.lua``. If ``replicated``, wait for ``min_replicas`` too."""
        text, digest = _script(name)
        arguments = (len(script_keys), *script_keys, *args)
        with self.client() as client:
            execute = client.execute_command
            if replicated and self._min_replicas:
                execute = self._execute_replicated
            try:
                return execute("EVALSHA", digest, *arguments)
            except NoScriptError:
                return execute("EVAL", text, *arguments)

    def _execute_replicated(self, *command: Any) -> Any:
        both = self._single.pipeline(transaction=False)  # WAIT counts its own connection's writes
        both.execute_command(*command)
        both.wait(self._min_replicas, _REPLICA_WAIT_MS)
        answers = both.execute(raise_on_error=False)  # its own error would quote the samples
        if failure := next((one for one in answers if isinstance(one, Exception)), None):
            raise failure
        if answers[1] < self._min_replicas:
            raise BrokerUnavailable(
                f"{answers[1]} of the broker's replicas confirmed the frame, and min_replicas is "
                f"{self._min_replicas}: send it again shortly, and check the replicas"
            )
        return answers[0]

    def run_on(
        self,
        stream: str,
        name: str,
        *args: Any,
        series: Sequence[str] = (),
    ) -> Any:
        """Run a script that has a stream's keys as ``key.<part>``, and ``series_key(1)`` on."""
        script_keys: list[str | bytes] = [*keys.stream_keys(stream)]
        script_keys += [keys.series_key(stream, one) for one in series]
        return self.run(name, script_keys, *args)

    def run_each(
        self, name: str, script_keys: Sequence[str], *shared: Any, own: Sequence[Any] = ()
    ) -> list[Any]:
        """Run a script that answers for each of its keys. ``own`` has an argument for each.

        In a cluster it runs on one key at a time, and a node that is away answers None.
        """
        with self.client() as client:
            is_single = client is self._single
        if is_single:
            return self.run(name, script_keys, *own, *shared) if script_keys else []
        answers = [None] * len(script_keys)
        for i, key in enumerate(script_keys):
            with suppress(BrokerUnavailable):
                answers[i] = self.run(name, [key], *own[i : i + 1], *shared)[0]
        return answers

    def _on_primaries(self, *command: Any) -> list[Any]:
        with self.client() as client:
            if client is self._single:
                return [client.execute_command(*command)]
            nodes = client.get_primaries()
            return [client.execute_command(*command, target_nodes=node) for node in nodes]

    def check_writable(self) -> None:
        """Raise BrokerUnavailable if a frame would be refused now. Nothing is written."""
        self._on_primaries("EVAL", _WRITE_PROBE, 0)
        if self._min_replicas:
            replicas = self._on_primaries("INFO", "replication")[0]["connected_slaves"]
            if replicas < self._min_replicas:
                raise BrokerUnavailable(
                    f"the broker has {replicas} replicas, and min_replicas is {self._min_replicas}"
                )

    def ping(self) -> None:
        with self.client() as client:
            client.exists(keys.STREAMS)

    def memory_share(self) -> float:
        """The share of its memory limit that the fullest node uses; 0 where there is no limit."""
        nodes = [node for node in self._on_primaries("INFO", "memory") if node.get("maxmemory")]
        return max((node["used_memory"] / node["maxmemory"] for node in nodes), default=0.0)

    def risks(self) -> list[str]:
        """The ways in which the server's own configuration could lose accepted frames."""
        nodes = self._on_primaries("INFO", "memory", "persistence")
        found = []
        if not all(node.get("aof_enabled") for node in nodes):
            found.append("appendonly is off, so its restart loses accepted frames")
        if any(str(node.get("maxmemory_policy")).startswith("allkeys") for node in nodes):
            found.append("it may evict any key: set maxmemory-policy noeviction")
        return found

    def close(self) -> None:
        self._single.close()
        if self._client is not None:
            self._client.close()
