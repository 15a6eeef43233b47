"""Reading a broker's URL, which names one server or the Sentinels that know the primary."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from mvlsw import InputError

OPTIONS: dict[str, Any] = {
    "protocol": 2,
    "socket_connect_timeout": 2,
    "socket_timeout": 10,
    "socket_read_size": 1 << 18,
    "max_connections": 4096,
    # No silent retries: a command whose answer was lost may have run.
    "retry": Retry(NoBackoff(), 0),
}
_SENTINEL = "+sentinel"
_SENTINEL_PORT = 26379
_SENTINEL_SECONDS = 1.0


@dataclass(frozen=True)
class Server:
    """A client of one server. It opens no socket until it is used."""

    client: redis.Redis
    min_replicas: int  # how many must have a frame before it counts as accepted


def server_at(url: str) -> Server:
    by_sentinel = url.partition("://")[0].endswith(_SENTINEL)
    try:
        return _found_by_sentinel(url) if by_sentinel else _direct(url)
    except (ValueError, TypeError):
        form = (
            "redis+sentinel://:password@host1:26379,host2:26379/service"
            if by_sentinel
            else "redis://:password@host:port/0"
        )
        raise InputError(
            f"the Redis URL cannot be read: write it as {form}, with special characters in the "
            "password percent-encoded, and only options that redis-py knows",
            "redis_url",
        ) from None


def _options(url: str) -> tuple[dict[str, Any], int]:
    parts = urlsplit(url)
    # A raw /, ? or # in a password ends the address early, and would reach another server.
    if parts.scheme != "unix" and (
        not parts.hostname or "@" in parts.path + parts.query + parts.fragment
    ):
        raise ValueError("no host")
    options = OPTIONS | parse_url(url)
    min_replicas = int(options.pop("min_replicas", 0))
    if min_replicas < 0:
        raise ValueError("min_replicas")
    return options, min_replicas


def _direct(url: str) -> Server:
    options, min_replicas = _options(url)
    return _checked(redis.ConnectionPool(**options), min_replicas)


def _found_by_sentinel(url: str) -> Server:
    parts = urlsplit(url)
    login, at, hosts = parts.netloc.rpartition("@")
    service, _, database = parts.path.removeprefix("/").partition("/")
    sentinels = [urlsplit(f"//{host}") for host in hosts.split(",")]
    if not (service and all(one.hostname for one in sentinels)) or "@" in service + parts.fragment:
        raise ValueError("no service, or no host")
    scheme = parts.scheme.removesuffix(_SENTINEL)
    options, min_replicas = _options(f"{scheme}://{login}{at}primary/{database}?{parts.query}")
    del options["host"]
    options.pop("connection_class", None)
    tls = {"ssl": True} if scheme == "rediss" else {}
    of_sentinels = {
        **tls,
        **{name: value for name, value in options.items() if name.startswith("ssl_")},
        **{name: options[name] for name in ("protocol", "retry")},
        **{name: options.pop(f"sentinel_{name}", None) for name in ("username", "password")},
        "socket_connect_timeout": _SENTINEL_SECONDS,
        "socket_timeout": _SENTINEL_SECONDS,
    }
    addresses = [(str(one.hostname), one.port or _SENTINEL_PORT) for one in sentinels]
    manager = redis.Sentinel(addresses, sentinel_kwargs=of_sentinels)
    pool = redis.SentinelConnectionPool(unquote(service), manager, **tls, **options)
    return _checked(pool, min_replicas)


def _checked(pool: redis.ConnectionPool, min_replicas: int) -> Server:
    pool.make_connection()  # refuses an option that redis-py does not know
    return Server(redis.Redis.from_pool(pool), min_replicas)
