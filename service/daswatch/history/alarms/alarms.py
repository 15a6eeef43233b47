"""The stored alarms. An alarm, the cursor that it follows from and its messages commit together."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, select, update

from daswatch.errors import NotFound
from daswatch.history.alarms.outbox import Message, Outbox, enqueue
from daswatch.history.alarms.rules import Rules
from daswatch.history.alarms.tables import alarm_progress, alarms
from daswatch.history.database import Database, insert
from daswatch.history.streams import lock_stream, register
from daswatch.history.tables import streams
from daswatch.store.streams import Stream, unknown_stream

Alarm = dict[str, Any]
_LISTED = (
    select(alarms.c.key, alarms.c.stream, alarms.c.body)
    .join(streams)
    .where(streams.c.deleted_ms.is_(None))
)


@dataclass(frozen=True)
class Stored:
    """A stream's alarms that are not cleared, and how far its rules have got, at one version."""

    stream: int
    version: int
    cursor: int
    states: dict[str, Any]
    bodies: dict[str, str]  # by id
    changes: int  # the last change to events that the database has
    recorded: int  # the last of the broker's changes that those include

    def alarms(self) -> list[Alarm]:
        return [json.loads(body) for body in self.bodies.values()]


class Alarms:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.rules = Rules(database)
        self.outbox = Outbox(database)

    def news(self) -> dict[str, tuple[int, int]]:
        """By stream id, numbers that change when an event is recorded."""
        found = select(streams.c.name, streams.c.key, streams.c.changes).filter_by(deleted_ms=None)
        with self._database.reading() as connection:
            rows = connection.execute(found.order_by(streams.c.key))
            return {name: (key, changes) for name, key, changes in rows}

    def load(self, stream: Stream) -> Stored:
        progress = alarm_progress.c
        found = (
            select(streams, progress.version, progress.cursor.label("read"), progress.states)
            .join(alarm_progress)
            .where(streams.c.name == stream.id, streams.c.created_ms == int(stream.created_ms))
        )
        with self._database.reading() as connection:
            if (row := connection.execute(found).first()) and row.deleted_ms is None:
                live = select(alarms.c.id, alarms.c.body).where(
                    alarms.c.stream == row.key, alarms.c.state.in_(["active", "shelved"])
                )
                bodies = {
                    one.id: one.body for one in connection.execute(live.order_by(alarms.c.key))
                }
                states = json.loads(row.states)
                return Stored(
                    row.key, row.version, row.read, states, bodies, row.changes, row.cursor
                )
        with self._database.writing() as connection:
            row = register(connection, stream.id, stream.created_ms)
            if row.deleted_ms is not None:
                raise unknown_stream(stream.id)
            first = {"stream": row.key, "version": 0, "cursor": 0, "states": "{}"}
            connection.execute(insert(connection, alarm_progress).on_conflict_do_nothing(), first)
        return self.load(stream)

    def save(
        self,
        was: Stored,
        cursor: int,
        states: dict[str, Any],
        latest: Sequence[Alarm],
        messages: Sequence[Message],
    ) -> bool:
        """Store what has changed. False, with nothing stored, if ``was`` is out of date."""
        changed = [alarm for alarm in latest if json.dumps(alarm) != was.bodies.get(alarm["id"])]
        if (cursor, states) == (was.cursor, was.states) and not changed:
            return True
        with self._database.writing() as connection:
            if lock_stream(connection, was.stream).deleted_ms is not None:
                return False
            moved = (
                update(alarm_progress)
                .filter_by(stream=was.stream, version=was.version)
                .values(version=was.version + 1, cursor=cursor, states=json.dumps(states))
            )
            if not connection.execute(moved).rowcount:
                return False
            for alarm in changed:
                _write(connection, was.stream, alarm)
            enqueue(connection, messages)
        return True

    def change(self, alarm_id: str, edit: Callable[[Alarm], Sequence[Message]]) -> Alarm:
        """Let ``edit`` change an alarm in place, and store it with the messages that it returns."""
        with self._database.writing() as connection:
            stream = _find(connection, alarm_id).stream
            lock_stream(connection, stream)
            alarm = json.loads(_find(connection, alarm_id).body)
            enqueue(connection, edit(alarm))
            _write(connection, stream, alarm)
            moved = update(alarm_progress).filter_by(stream=stream)
            connection.execute(moved.values(version=alarm_progress.c.version + 1))
        return alarm

    def get(self, alarm_id: str) -> Alarm:
        with self._database.reading() as connection:
            return json.loads(_find(connection, alarm_id).body)

    def search(
        self, limit: int | None, before: int | None = None, stream: str | None = None, **equal: Any
    ) -> list[tuple[int, Alarm]]:
        """Alarms with their keys, the newest first. ``equal`` gives values of columns, or None."""
        found = _LISTED.where(*(alarms.c[k] == v for k, v in equal.items() if v is not None))
        if stream is not None:
            found = found.where(streams.c.name == stream)
        if before is not None:
            found = found.where(alarms.c.key < before)
        with self._database.reading() as connection:
            rows = connection.execute(found.order_by(alarms.c.key.desc()).limit(limit))
            return [(row.key, json.loads(row.body)) for row in rows]


def _find(connection: Connection, alarm_id: str) -> Any:
    row = connection.execute(_LISTED.where(alarms.c.id == alarm_id)).first()
    if row is None:
        raise NotFound(f"there is no alarm {alarm_id!r}: GET /v1/alarms lists them", "alarm_id")
    return row


def _write(connection: Connection, stream: int, alarm: Alarm) -> None:
    values = {name: alarm[name] for name in ("state", "acknowledged")} | {"body": json.dumps(alarm)}
    new = insert(connection, alarms).values(
        id=alarm["id"], stream=stream, rule=alarm["rule"], **values
    )
    connection.execute(new.on_conflict_do_update(index_elements=["id"], set_=values))
