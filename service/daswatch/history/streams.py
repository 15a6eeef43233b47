"""History's list of streams, and the claim that makes one recorder a stream's only writer."""

import hashlib
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, select, update

from daswatch.history.database import Database, insert, now_ms
from daswatch.history.errors import ClaimLost
from daswatch.history.tables import streams
from daswatch.store.streams import Stream


@dataclass(frozen=True)
class Claim:
    """The right to write a stream's history. A later claim ends it."""

    key: int
    folder: str
    token: str


def path_name(name: str) -> str:
    """A name as one safe part of a path. A hash keeps apart those that would come out alike.

    >>> path_name("band_energy"), path_name("../Well 7")
    ('band_energy', 'well-7-16983daa')
    """
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,47}", name):
        return name
    readable = "-".join(re.findall("[a-z0-9]+", name.lower()))[:40] or "x"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def lock_stream(connection: Connection, key: int) -> Row[Any]:
    """Every transaction that changes a stream's history takes this lock first."""
    found = select(streams).where(streams.c.key == key).with_for_update(key_share=True)
    return connection.execute(found).one()


def register(connection: Connection, name: str, created_ms: str) -> Row[Any]:
    """A stream's row, locked. It is added if there is none."""
    identity = {"name": name, "created_ms": int(created_ms)}
    zeros = dict.fromkeys(("cursor", "changes", "series_bytes", "clip_bytes", "reserved_bytes"), 0)
    new = {**identity, **zeros, "folder": f"{path_name(name)}-{created_ms}", "purged": False}
    connection.execute(insert(connection, streams).on_conflict_do_nothing(), new)
    key = connection.execute(select(streams.c.key).filter_by(**identity)).scalar_one()
    return lock_stream(connection, key)


def change_stream(connection: Connection, key: int, **values: Any) -> None:
    connection.execute(update(streams).where(streams.c.key == key).values(**values))


class Streams:
    def __init__(self, database: Database) -> None:
        self._database = database

    def all(self) -> Sequence[Row[Any]]:
        """The streams that are not deleted."""
        with self._database.reading() as connection:
            return connection.execute(select(streams).where(streams.c.deleted_ms.is_(None))).all()

    def find(self, stream: Stream) -> Row[Any] | None:
        """A stream's row, unless nothing of it is recorded yet."""
        found = select(streams).filter_by(
            name=stream.id, created_ms=int(stream.created_ms), deleted_ms=None
        )
        with self._database.reading() as connection:
            return connection.execute(found).first()

    def claim(self, stream: Stream) -> tuple[Claim, int]:
        """Become a stream's recorder. Also gives the last change to events that is recorded."""
        token = uuid.uuid4().hex
        with self._database.writing() as connection:
            row = register(connection, stream.id, stream.created_ms)
            if row.deleted_ms is not None:
                raise ClaimLost
            change_stream(connection, row.key, owner=token)
        return Claim(row.key, row.folder, token), row.cursor

    def confirm(self, claim: Claim) -> None:
        with self._database.reading() as connection:
            owner = connection.scalar(select(streams.c.owner).where(streams.c.key == claim.key))
        if owner != claim.token:
            raise ClaimLost

    @contextmanager
    def writing(self, claim: Claim) -> Iterator[tuple[Connection, Row[Any]]]:
        """A transaction that only the stream's present recorder can begin, and the stream's row."""
        with self._database.writing() as connection:
            row = lock_stream(connection, claim.key)
            if row.owner != claim.token:
                raise ClaimLost
            yield connection, row

    def mark_deleted(self, name: str, created_ms: str) -> None:
        """Hide a stream, and earlier ones of its id, until retention has purged them."""
        with self._database.writing() as connection:
            register(connection, name, created_ms)  # so that a late recorder cannot add it
            connection.execute(
                update(streams)
                .filter_by(name=name, deleted_ms=None)
                .where(streams.c.created_ms <= int(created_ms))
                .values(deleted_ms=now_ms(), owner=None)
            )
