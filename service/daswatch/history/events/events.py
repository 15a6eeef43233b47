"""Recording events, reviewing them, and reading them back."""

import json
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, exists, func, select, update

from daswatch.describe import iso_time
from daswatch.errors import NotFound
from daswatch.history.database import Database, insert, now_ms
from daswatch.history.events.filters import Filter, Place, name_of
from daswatch.history.events.rows import LENGTH_CLASSES, event_row, facet_row
from daswatch.history.events.search import search
from daswatch.history.streams import Claim, Streams, change_stream, register
from daswatch.history.tables import clips, events, facets, reviews
from daswatch.store.streams import Stream

Event = dict[str, Any]
_NAMES_AT_ONCE = 2000
_REVIEW = ("verdict", "label", "comment", "author")


def _rows(connection: Connection, stream: int, channels: int, new: Sequence[Event]) -> list[Event]:
    """The rows of some events. Their facets are added."""
    kinds = [facet_row(stream, channels, event) for event in new]
    distinct = list({facet["key"]: facet for facet in kinds}.values())
    connection.execute(insert(connection, facets).on_conflict_do_nothing(), distinct)
    now = now_ms()
    return [event_row(facet, e) | {"written_ms": now} for facet, e in zip(kinds, new, strict=True)]


def _shown(row: Row[Any]) -> Event:
    review = None
    if row.verdict is not None:
        review = {name: getattr(row, name) for name in _REVIEW}
        review["time"] = iso_time(row.written_ms * 1_000_000)
    return json.loads(row.body) | {"review": review, "clip": bool(row.clip)}


class Events:
    def __init__(self, database: Database, streams: Streams) -> None:
        self._database = database
        self._streams = streams

    def record(self, claim: Claim, channels: int, changed: Sequence[Event], cursor: int) -> None:
        """Store the latest version of some events, and move the cursor, in one transaction."""
        with self._streams.writing(claim) as (connection, stream):
            rows = _rows(connection, claim.key, channels, changed)
            for number, (row, event) in enumerate(zip(rows, changed, strict=True), 1):
                # A gap has no samples to keep.
                pending = event["source"] != "gaps" or None
                row.update(change=stream.changes + number, clip_pending=pending)
            new = insert(connection, events)
            replacing = {name: new.excluded[name] for name in rows[0].keys() - {"stream", "name"}}
            connection.execute(
                new.on_conflict_do_update(index_elements=["stream", "name"], set_=replacing), rows
            )
            change_stream(connection, claim.key, cursor=cursor, changes=stream.changes + len(rows))

    def changed(self, stream: int, after: int, limit: int = 1000) -> list[tuple[int, Event]]:
        """The events whose latest change has a number above ``after``, in order, with it.

        A stream's changes are numbered from 1, and become visible in order.
        """
        found = (
            select(events.c.change, events.c.body)
            .where(events.c.stream == stream, events.c.change > after)
            .order_by(events.c.change)
        )
        with self._database.reading() as connection:
            return [(n, json.loads(body)) for n, body in connection.execute(found.limit(limit))]

    def still_open(self, stream: int) -> list[Event]:
        found = select(events.c.body).filter_by(stream=stream, length_class=LENGTH_CLASSES[-1])
        with self._database.reading() as connection:
            return [json.loads(body) for body in connection.scalars(found)]

    def oldest(self, stream: int) -> int | None:
        found = select(func.min(events.c.start_sample)).where(events.c.stream == stream)
        with self._database.reading() as connection:
            return connection.scalar(found)

    def search(self, stream: int, wanted: Filter, limit: int) -> list[Place]:
        with self._database.reading() as connection:
            return search(connection, stream, wanted, limit)

    def fetch(self, stream: int, names: Sequence[str]) -> dict[str, Event]:
        """Those of some events that are recorded, by name, with ``review`` and ``clip``."""
        columns = (reviews.c[name] for name in (*_REVIEW, "written_ms"))
        clip = exists().where(clips.c.event == events.c.key).label("clip")
        found = (
            select(events.c.name, events.c.body, clip, *columns)
            .outerjoin(reviews, reviews.c.key == events.c.review)
            .where(events.c.stream == stream)
        )
        with self._database.reading() as connection:
            return {
                row.name: _shown(row)
                for first in range(0, len(names), _NAMES_AT_ONCE)
                for row in connection.execute(
                    found.where(events.c.name.in_(names[first : first + _NAMES_AT_ONCE]))
                ).all()
            }

    def review(self, stream: Stream, event: Event, **review: str | None) -> None:
        """Give a review, or withdraw it with no verdict. An event not yet recorded is added."""
        with self._database.writing() as connection:
            row = register(connection, stream.id, stream.created_ms)
            if row.deleted_ms is not None:
                raise NotFound(f"stream {stream.id!r} has been deleted", "event_id")
            # Change 0 hides it from consumers until the recorder has stored it in its turn.
            (new,) = _rows(connection, row.key, stream.settings.channels, [event])
            connection.execute(
                insert(connection, events).on_conflict_do_nothing(), new | {"change": 0}
            )
            key = connection.execute(
                select(events.c.key).filter_by(stream=row.key, name=name_of(event["id"]))
            ).scalar_one()
            given = reviews.insert().values(
                stream=row.key, event=key, written_ms=now_ms(), **review
            )
            review_key = connection.execute(given.returning(reviews.c.key)).scalar_one()
            verdict = review["verdict"]
            connection.execute(
                update(events)
                .filter_by(key=key)
                .values(verdict=verdict, review=review_key if verdict else None)
            )
            connection.execute(update(clips).filter_by(event=key).values(reviewed=bool(verdict)))
