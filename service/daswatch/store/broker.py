"""The connection to one Redis or Valkey server, or to a cluster of them."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError, OutOfMemoryError, RedisClusterException
from redis.retry import Retry

from daswatch.errors import BrokerUnavailable
from daswatch.store import keys
from mvlsw import InputError

_OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_connect_timeout": 2,
    "socket_timeout": 10,
    "socket_read_size": 1 << 18,
    "max_connections": 4096,
}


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


def _check_url(url: str) -> None:
    """A raw /, ? or # in a password ends the address early, and would reach another server."""
    parts = urlsplit(url)
    if parts.scheme != "unix" and (
        not parts.hostname or "@" in parts.path + parts.query + parts.fragment
    ):
        raise ValueError("no host")


class Broker:
    """Connects on first use, and finds out for itself whether the server is part of a cluster."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._lock = threading.Lock()
        self._client: Any = None
        try:
            _check_url(url)
            # No silent retries: a command whose answer was lost may have run.
            self._single = redis.Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_OPTIONS)
            self._single.connection_pool.make_connection()  # checks the options; opens no socket
        except (ValueError, TypeError):
            raise InputError(
                "the Redis URL cannot be read: write it as redis://:password@host:port/0, with "
                "special characters in the password percent-encoded, and only options that "
                "redis-py knows",
                "redis_url",
            ) from None

    def _connect(self) -> Any:
        info: Any = self._single.info()
        if int(str(info["redis_version"]).split(".")[0]) < 7:
            raise BrokerUnavailable(
                f"the broker is Redis {info['redis_version']}: use Redis 7 or later, or Valkey"
            )
        if not info.get("cluster_enabled"):
            return self._single
        self._single.close()
        return redis.RedisCluster.from_url(
            self._url, retry=Retry(NoBackoff(), 0), dynamic_startup_nodes=False, **_OPTIONS
        )

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Lend the client, turning its failures into :class:`BrokerUnavailable`."""
        try:
            if self._client is None:
                client = self._connect()
                with self._lock:
                    self._client = self._client or client
            yield self._client
        except OutOfMemoryError:
            raise BrokerUnavailable(
                "the broker's memory is full: try again shortly, and raise its limit or lower "
                "retention if this lasts"
            ) from None
        except (redis.RedisError, RedisClusterException) as error:
            raise BrokerUnavailable(f"the broker is not available: {error}") from error

    def run(self, name: str, script_keys: Sequence[str], *args: Any) -> Any:
        """Run the script ``lua/<name>.lua``."""
        text, digest = _script(name)
        with self.client() as client:
            try:
                return client.evalsha(digest, len(script_keys), *script_keys, *args)
            except NoScriptError:
                return client.eval(text, len(script_keys), *script_keys, *args)

    def run_on(self, stream: str, name: str, *args: Any, series: Sequence[str] = ()) -> Any:
        """Run a script that has a stream's keys as ``key.<part>``, and ``series_key(1)`` on."""
        series_keys = [keys.series_key(stream, one) for one in series]
        return self.run(name, [*keys.stream_keys(stream), *series_keys], *args)

    def _nodes(self, *sections: str) -> list[dict[str, Any]]:
        with self.client() as client:
            if client is self._single:
                return [client.info(*sections)]
            return [client.info(*sections, target_nodes=node) for node in client.get_primaries()]

    def ping(self) -> None:
        with self.client() as client:
            client.exists(keys.STREAMS)

    def memory_share(self) -> float:
        """The share of its memory limit that the fullest node uses; 0 where there is no limit."""
        nodes = [node for node in self._nodes("memory") if node.get("maxmemory")]
        return max((node["used_memory"] / node["maxmemory"] for node in nodes), default=0.0)

    def largest_value(self) -> int:
        """The most bytes that the server takes as one value."""
        name, found = "proto-max-bulk-len", {}
        with self.client() as client, suppress(redis.ResponseError):  # CONFIG may be barred
            found = client.config_get(name)
        return int(found.get(name, 512 << 20))

    def risks(self) -> list[str]:
        """The ways in which the server's own configuration could lose accepted frames."""
        nodes = self._nodes("memory", "persistence")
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
