"""Reading events, by query and as a live feed."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from daswatch.store import keys
from daswatch.store.broker import Broker


class Summary(NamedTuple):
    """What a query needs to filter and order an event without fetching it."""

    start_sample: int
    id: str
    source: str
    kind: str

    @classmethod
    def parse(cls, members: Sequence[bytes]) -> list["Summary"]:
        return [cls(*fields) for fields in json.loads(b"[" + b",".join(members) + b"]")]


class FeedItem(NamedTuple):
    id: str
    type: str  # "event", with its JSON; or "probabilities", with the source and range of the rows
    data: str


class Events:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    def search(
        self,
        stream_id: str,
        *,
        kinds: Collection[str] = (),
        source: str | None = None,
        is_open: bool | None = None,
        start: int | None = None,
        stop: int | None = None,
    ) -> list[Summary]:
        """The events that overlap ``start`` to ``stop``, in order. An open one has no end yet."""
        lowest = "+inf" if is_open else "-inf" if start is None else f"({start}"
        highest = "(+inf" if is_open is False else "+inf"
        with self._broker.client() as client:
            members = client.zrangebyscore(
                keys.stream_key(stream_id, "event_index"), lowest, highest
            )
        return sorted(
            summary
            for summary in Summary.parse(members)
            if (not kinds or summary.kind in kinds)
            and source in (None, summary.source)
            and (stop is None or summary.start_sample < stop)
        )

    def fetch(self, stream_id: str, ids: Sequence[str]) -> list[dict[str, Any]]:
        """Those of the events that are still retained."""
        if not ids:
            return []
        with self._broker.client() as client:
            found = client.hmget(keys.stream_key(stream_id, "events"), ids)
        return [json.loads(event) for event in found if event is not None]

    def changed(
        self, stream_id: str, after: int, count: int = -1
    ) -> list[tuple[int, dict[str, Any]]]:
        """The events whose latest change has a number above ``after``, in order, with it."""
        key = keys.stream_key(stream_id, "event_changes")
        with self._broker.client() as client:
            found = client.zrangebyscore(key, f"({after}", "+inf", 0, count, withscores=True)
        numbers = {event_id.decode(): int(number) for event_id, number in found}
        return [(numbers[event["id"]], event) for event in self.fetch(stream_id, list(numbers))]

    def feed_end(self, stream_id: str) -> str:
        with self._broker.client() as client:
            last = client.xrevrange(keys.stream_key(stream_id, "feed"), count=1)
        return last[0][0].decode() if last else "0-0"

    def feed_reaches(self, stream_id: str, item_id: str) -> bool:
        """Whether the feed still has all that followed an item."""
        with self._broker.client() as client:
            key = keys.stream_key(stream_id, "feed")
            return item_id == "0-0" or bool(client.xrange(key, "-", item_id, count=1))

    def feed_after(self, stream_id: str, item_id: str, count: int) -> list[FeedItem]:
        with self._broker.client() as client:
            found = client.xrange(keys.stream_key(stream_id, "feed"), f"({item_id}", count=count)
        return [
            FeedItem(found_id.decode(), name.decode(), value.decode())
            for found_id, fields in found
            for name, value in fields.items()
        ]
