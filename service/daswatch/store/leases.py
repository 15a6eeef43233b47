"""Which workers are alive, and which of them owns a stream."""

import uuid
from dataclasses import dataclass
from typing import Any

from redis.exceptions import ResponseError

from daswatch.store import keys
from daswatch.store.broker import Broker
from daswatch.store.entries import Fields, entry_order


class LeaseLost(Exception):
    """The stream has another owner now, or is gone."""


@dataclass
class Lease:
    stream_id: str
    token: str  # fences commits, and names the lease's consumer group
    cursor: str  # the last entry whose results are committed


class Leases:
    def __init__(self, broker: Broker, seconds: float) -> None:
        self._broker = broker
        self._milliseconds = int(seconds * 1000)

    def heartbeat(self, worker: str) -> list[str]:
        """Say that ``worker`` lives, and return all that do."""
        live = self._broker.run("heartbeat", [keys.WORKERS], worker, self._milliseconds)
        return [name.decode() for name in live]

    def live_workers(self) -> list[str]:
        return [name.decode() for name in self._broker.run("live_workers", [keys.WORKERS])]

    def retire(self, worker: str) -> None:
        with self._broker.client() as client:
            client.zrem(keys.WORKERS, worker)

    def acquire(self, stream_id: str, worker: str) -> Lease | None:
        token = f"lease-{uuid.uuid4().hex}"
        answer = self._broker.run_on(stream_id, "acquire", worker, token, self._milliseconds)
        return Lease(stream_id, token, answer.decode()) if answer else None

    def renew(self, lease: Lease) -> bool:
        return bool(self._broker.run_on(lease.stream_id, "renew", lease.token, self._milliseconds))

    def release(self, lease: Lease) -> None:
        self._broker.run_on(lease.stream_id, "renew", lease.token, 0)

    def report(self, lease: Lease, error: str) -> None:
        """Show in the stream's state why it cannot be run."""
        self._broker.run_on(lease.stream_id, "fail", lease.token, error)

    def checkpoint(self, lease: Lease) -> bytes | None:
        with self._broker.client() as client:
            return client.get(keys.stream_key(lease.stream_id, "checkpoint"))

    def read(self, lease: Lease, count: int, wait: float | None) -> list[tuple[str, Fields]]:
        """The next entries, waiting up to ``wait`` seconds for the first."""
        frames = keys.stream_key(lease.stream_id, "frames")
        block = None if wait is None else max(1, int(wait * 1000))
        with self._broker.client() as client:
            try:
                found: Any = client.xreadgroup(lease.token, "owner", {frames: ">"}, count, block)
            except ResponseError as error:
                if str(error).startswith(("NOGROUP", "UNBLOCKED")):
                    raise LeaseLost from None
                raise
        read = [(entry_id.decode(), fields) for entry_id, fields in found[0][1]] if found else []
        if read and entry_order(read[0][0]) <= entry_order(lease.cursor):
            raise LeaseLost  # a failover has put the group back, so it would repeat entries
        return read

    def trimmed_unread(self, lease: Lease) -> int:
        """How many entries a producer has trimmed from a stream of which nothing is committed."""
        with self._broker.client() as client:
            info = client.xinfo_stream(keys.stream_key(lease.stream_id, "frames"))
        return info["entries-added"] - info["length"]
