"""Which workers are alive, and which of them owns a stream."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass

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
    woken: bool = False  # a read has met a call to look at the stream's settings
    last_read: str = ""  # the last entry that was read, which may not be committed yet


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

    def renew(self, leases: Sequence[Lease]) -> list[Lease]:
        """Extend leases, and return those that are lost."""
        stands = self._extend(leases, self._milliseconds)
        return [lease for lease, answer in zip(leases, stands, strict=True) if answer == 0]

    def release(self, lease: Lease) -> None:
        self._extend([lease], 0)

    def _extend(self, leases: Sequence[Lease], milliseconds: int) -> list[int | None]:
        metas = [keys.stream_key(lease.stream_id, "meta") for lease in leases]
        return self._broker.run_each("renew", metas, milliseconds, own=[x.token for x in leases])

    def wake(self, leases: Sequence[Lease]) -> None:
        """Make the read that is waiting on each lease, or else its next one, return at once."""
        self._broker.run_each("wake", [keys.stream_key(x.stream_id, "wake") for x in leases])

    def report(self, lease: Lease, error: str) -> None:
        """Show in the stream's state why it cannot be run."""
        self._broker.run_on(lease.stream_id, "fail", lease.token, error)

    def read(self, lease: Lease, count: int, wait: float | None) -> list[tuple[str, Fields]]:
        """The next entries, waiting up to ``wait`` seconds for the first."""
        frames, wake = (keys.stream_key(lease.stream_id, part) for part in ("frames", "wake"))
        both = {frames: ">", wake: ">"}
        block = None if wait is None else max(1, int(wait * 1000))
        with self._broker.client() as client:
            try:
                found = dict(client.xreadgroup(lease.token, "owner", both, count, block) or ())
            except ResponseError as error:
                if str(error).startswith(("NOGROUP", "UNBLOCKED")):
                    raise LeaseLost from None
                raise
        lease.woken |= wake.encode() in found
        read = [(entry_id.decode(), fields) for entry_id, fields in found.get(frames.encode(), ())]
        if read:
            if entry_order(read[0][0]) <= entry_order(lease.last_read or lease.cursor):
                raise LeaseLost  # a failover has put the group back, so it would repeat entries
            lease.last_read = read[-1][0]
        return read

    def trimmed_unread(self, lease: Lease) -> int:
        """How many entries a producer has trimmed from a stream of which nothing is committed."""
        with self._broker.client() as client:
            info = client.xinfo_stream(keys.stream_key(lease.stream_id, "frames"))
        return info["entries-added"] - info["length"]
