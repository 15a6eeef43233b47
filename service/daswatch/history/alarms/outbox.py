"""Messages that wait for delivery, and how each destination has fared."""

import json
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, exists, func, or_, select, update

from daswatch.history.alarms.tables import destinations, outbox
from daswatch.history.database import Database, insert, now_ms

Message = tuple[str, dict[str, Any]]  # a destination, and the payload

_earlier = outbox.alias("earlier")
# An alarm's messages reach a destination in order, and a disabled destination gets only tests.
_MAY_BE_SENT = (
    ~exists().where(
        _earlier.c.destination == outbox.c.destination,
        _earlier.c.alarm == outbox.c.alarm,
        _earlier.c.key < outbox.c.key,
    ),
    or_(
        outbox.c.alarm.is_(None),
        ~exists().where(destinations.c.name == outbox.c.destination, destinations.c.disabled),
    ),
)


class Delivery(NamedTuple):
    id: str
    destination: str
    alarm: str | None  # None for a test, which is tried once
    payload: str
    attempts: int  # before this one


class Status(NamedTuple):
    """How a destination has fared."""

    disabled: bool = False
    delivered: int = 0
    failures: int = 0
    delivered_ms: int | None = None
    error: str | None = None
    test: str | None = None
    test_error: str | None = None
    waiting: int = 0
    oldest_ms: int | None = None


def enqueue(connection: Connection, messages: Sequence[Message]) -> list[str]:
    """Add messages within the caller's transaction. Returns their ids."""
    now = now_ms()
    rows = [
        {
            "id": f"msg_{uuid.uuid4().hex}",
            "destination": destination,
            "alarm": payload["data"].get("id"),
            "payload": json.dumps(payload),
        }
        for destination, payload in messages
    ]
    if rows:
        connection.execute(outbox.insert().values(attempts=0, written_ms=now, due_ms=now), rows)
    return [row["id"] for row in rows]


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, message: Message) -> str:
        with self._database.writing() as connection:
            return enqueue(connection, [message])[0]

    def due(self) -> Sequence[str]:
        """The destinations that have a message to be sent now."""
        found = select(outbox.c.destination).where(outbox.c.due_ms <= now_ms(), *_MAY_BE_SENT)
        with self._database.reading() as connection:
            return connection.scalars(found.distinct()).all()

    def claim(self, destination: str, seconds: float) -> Delivery | None:
        """Take the message that has been due longest. No other worker gets it for ``seconds``."""
        found = (
            select(*(outbox.c[name] for name in Delivery._fields))
            .where(outbox.c.destination == destination, outbox.c.due_ms <= now_ms(), *_MAY_BE_SENT)
            .order_by(outbox.c.alarm.is_not(None), outbox.c.due_ms, outbox.c.key)
            .limit(1)
        )
        with self._database.writing() as connection:
            if not (row := connection.execute(found.with_for_update(skip_locked=True)).first()):
                return None
            _postpone(connection, row.id, seconds, attempts=row.attempts + 1, error=None)
        return Delivery(*row)

    def delivered(self, delivery: Delivery) -> None:
        """Forget a message. The destination is back, so those that failed there are due at once."""
        with self._database.writing() as connection:
            count = destinations.c.delivered + 1
            _note(
                connection, delivery, None, disabled=False, delivered=count, delivered_ms=now_ms()
            )
            connection.execute(delete(outbox).filter_by(id=delivery.id))
            failed = (outbox.c.destination == delivery.destination, outbox.c.error.is_not(None))
            connection.execute(update(outbox).where(*failed).values(due_ms=now_ms()))

    def failed(self, delivery: Delivery, error: str, pause: float, disable: bool) -> None:
        with self._database.writing() as connection:
            more = {"disabled": True} if disable else {}
            _note(connection, delivery, error, failures=destinations.c.failures + 1, **more)
            if delivery.alarm is None:
                connection.execute(delete(outbox).filter_by(id=delivery.id))
            else:
                _postpone(connection, delivery.id, pause, error=error)

    def discard(self, destination: str) -> None:
        """Give up the messages that wait for a destination, and forget how it has fared."""
        with self._database.writing() as connection:
            connection.execute(delete(destinations).filter_by(name=destination))
            connection.execute(delete(outbox).filter_by(destination=destination))

    def statuses(self) -> dict[str, Status]:
        """Of each destination that has been tried, or has messages waiting."""
        waiting = select(outbox.c.destination, func.count(), func.min(outbox.c.written_ms))
        with self._database.reading() as connection:
            found = {row.name: Status(*row[1:]) for row in connection.execute(select(destinations))}
            for name, count, oldest in connection.execute(waiting.group_by(outbox.c.destination)):
                found[name] = found.get(name, Status())._replace(waiting=count, oldest_ms=oldest)
        return found


def _postpone(connection: Connection, message_id: str, seconds: float, **values: Any) -> None:
    due = now_ms() + round(1000 * seconds)
    connection.execute(update(outbox).filter_by(id=message_id).values(due_ms=due, **values))


def _note(connection: Connection, delivery: Delivery, error: str | None, **values: Any) -> None:
    new = {"name": delivery.destination, "disabled": False, "delivered": 0, "failures": 0}
    connection.execute(insert(connection, destinations).on_conflict_do_nothing(), new)
    if delivery.alarm is None:
        values |= {"test": delivery.id, "test_error": error}
    changed = update(destinations).filter_by(name=delivery.destination)
    connection.execute(changed.values(error=error, **values))
