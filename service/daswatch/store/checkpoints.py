"""A stream's checkpoint, and the committed entries that follow it.

Results are committed with every batch, and the checkpoint only now and then. A worker that takes
the stream restores the checkpoint and runs the entries since once more.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from daswatch.store import keys
from daswatch.store.broker import Broker
from daswatch.store.entries import Fields
from daswatch.store.leases import Lease, LeaseLost

# In pieces, no checkpoint is too large for a broker, or keeps it from other work for long.
_PIECE_BYTES = 1_000_000
_PIECES_AT_ONCE = 8
_ENTRIES_AT_ONCE = 4


class Checkpoint(NamedTuple):
    data: bytes | None
    cursor: str | None  # its last entry; None if that is the lease's, as in release c584d22
    new_events: set[str]  # the ids of the events that were first stored after it


class Checkpoints:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    def load(self, lease: Lease) -> Checkpoint:
        meta, first, rest, new_events = (
            keys.stream_key(lease.stream_id, part)
            for part in ("meta", "checkpoint", "checkpoint_pieces", "new_events")
        )
        with self._broker.client() as client:
            pieces = [client.get(first)]
            while page := client.lrange(rest, len(pieces) - 1, len(pieces) - 2 + _PIECES_AT_ONCE):
                pieces += page
            ids = {event_id.decode() for event_id in client.smembers(new_events)}
            token, cursor = client.hmget(meta, "group", "checkpoint_cursor")
        if token != lease.token.encode():
            raise LeaseLost  # the next owner may have replaced some of the pieces
        return Checkpoint(pieces[0] and b"".join(pieces), cursor and cursor.decode(), ids)

    def stage(self, lease: Lease, data: bytes) -> tuple[memoryview, int]:
        """Store all pieces but the first, for the next commit to take up.

        Returns that first piece, which goes with the commit, and the number of the others.
        """
        view = memoryview(data)
        rest = [view[i : i + _PIECE_BYTES] for i in range(_PIECE_BYTES, len(data), _PIECE_BYTES)]
        for staged in range(0, len(rest), _PIECES_AT_ONCE):
            pieces = rest[staged : staged + _PIECES_AT_ONCE]
            if not self._broker.run_on(lease.stream_id, "stage", lease.token, *pieces):
                raise LeaseLost
        return view[:_PIECE_BYTES], len(rest)

    def entries_after(self, lease: Lease, cursor: str) -> Iterator[tuple[str, Fields]]:
        """The committed entries that follow ``cursor``."""
        frames = keys.stream_key(lease.stream_id, "frames")
        while cursor != lease.cursor:
            with self._broker.client() as client:
                page: Any = client.xrange(frames, f"({cursor}", lease.cursor, _ENTRIES_AT_ONCE)
            if not page:
                return
            for entry_id, fields in page:
                cursor = entry_id.decode()
                yield cursor, fields
