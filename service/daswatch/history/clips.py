"""Clips: the raw samples around events, each part a PRODML file in the archive."""

import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, select, update

from daswatch.history.archive.files import Files, on_disk
from daswatch.history.archive.writer import ArchiveWriter
from daswatch.history.budget import discard
from daswatch.history.database import DAY_MS, Database, now_ms
from daswatch.history.errors import FileLost
from daswatch.history.streams import Claim, Streams, change_stream
from daswatch.history.tables import clips, events

MOST_ROWS = 1 << 22  # in one file; this bounds a search by sample
_DB_A_DAY = 1.0  # what a clip's worth loses with age, so that old ones cannot keep new ones out
PENDING_AT_ONCE = 5000


class Window(NamedTuple):
    """A range of samples on a range of channels."""

    rows: range
    channels: range


@dataclass(frozen=True)
class Clip:
    key: int
    part: str
    window: Window
    path: str


@dataclass(frozen=True)
class Pending:
    """An event whose clip may have to be cut, or cut again, and the parts that it has."""

    key: int
    event: dict[str, Any]
    parts: dict[str, Clip]


def _worth(event: dict[str, Any]) -> float:
    severity = event.get("severity_db")
    decibels = 10 * event["score"] if severity is None else abs(severity)
    return decibels + _DB_A_DAY * now_ms() / DAY_MS


def _listed(connection: Connection, *conditions: Any) -> Iterator[tuple[int, Clip]]:
    for row in connection.execute(
        select(clips).where(*conditions).order_by(clips.c.start, clips.c.stop)
    ):
        window = Window(range(row.start, row.stop), range(row.first_channel, row.last_channel + 1))
        yield row.event, Clip(row.key, row.part, window, row.path)


class Clips:
    def __init__(self, database: Database, streams: Streams, files: Files) -> None:
        self._database, self._streams, self._files = database, streams, files

    def of_event(self, stream: int, name: str) -> list[Clip]:
        """The parts of an event's clip, in order."""
        event = select(events.c.key).filter_by(stream=stream, name=name).scalar_subquery()
        with self._database.reading() as connection:
            return [clip for _, clip in _listed(connection, clips.c.event == event)]

    def overlapping(self, stream: int, start: int, stop: int) -> list[Clip]:
        near = clips.c.stop.between(start + 1, stop + MOST_ROWS)
        with self._database.reading() as connection:
            found = _listed(connection, clips.c.stream == stream, near, clips.c.start < stop)
            return [clip for _, clip in found]

    def first_after(self, stream: int, sample: int) -> int | None:
        """The start of the first clip that reaches past a sample."""
        found = select(clips.c.start).where(clips.c.stream == stream, clips.c.stop > sample)
        with self._database.reading() as connection:
            return connection.scalar(found.order_by(clips.c.stop).limit(1))

    def read(self, clip: Clip) -> bytes:
        return self._files.read(clip.path)

    @contextmanager
    def samples(self, clip: Clip) -> Iterator[Any]:
        """A clip's ``(time, channel)`` dataset, which is read as it is sliced."""
        import h5py

        with self._files.open(clip.path) as file:
            try:
                with h5py.File(file) as opened:
                    yield opened["Acquisition/Raw[0]/RawData"]
            except (OSError, KeyError):
                raise FileLost(clip.path) from None

    def pending(self, stream: int) -> list[Pending]:
        waiting = (events.c.stream == stream, events.c.clip_pending.is_not(None))
        found = select(events.c.key, events.c.body).where(*waiting).limit(PENDING_AT_ONCE)
        with self._database.reading() as connection:
            pending = {
                key: Pending(key, json.loads(body), {}) for key, body in connection.execute(found)
            }
            for event, clip in _listed(connection, clips.c.event.in_(pending)):
                pending[event].parts[clip.part] = clip
        return sorted(pending.values(), key=lambda one: one.event["start_sample"])

    def store(
        self, writer: ArchiveWriter, pending: Pending, part: str, window: Window, data: bytes
    ) -> None:
        """Keep one part of an event's clip, in place of any earlier version of it."""
        claim, (rows, channels), size = writer.claim, window, on_disk(len(data))
        path = f"{claim.folder}/clips/{rows.start:017d}-{part}-{uuid.uuid4().hex[:6]}.h5"
        with writer.writing([{path: data}], path) as (connection, stream):
            verdict = connection.scalar(select(events.c.verdict).filter_by(key=pending.key))
            change_stream(connection, claim.key, clip_bytes=stream.clip_bytes + size)
            earlier = select(clips.c.key).filter_by(event=pending.key, part=part)
            discard(connection, clips, claim.key, connection.scalars(earlier).all())
            new = clips.insert().values(
                stream=claim.key,
                event=pending.key,
                part=part,
                start=rows.start,
                stop=rows.stop,
                first_channel=channels[0],
                last_channel=channels[-1],
                path=path,
                bytes=size,
                written_ms=now_ms(),
                worth=_worth(pending.event),
                reviewed=verdict is not None,
            )
            key = connection.execute(new.returning(clips.c.key)).scalar_one()
        pending.parts[part] = Clip(key, part, window, path)

    def finish(self, claim: Claim, done: Sequence[Pending], unwanted: Sequence[Clip]) -> None:
        """Leave some events alone until they next change, and delete parts that others cover."""
        with self._streams.writing(claim) as (connection, _):
            discard(connection, clips, claim.key, [clip.key for clip in unwanted])
            keys = [one.key for one in done]
            connection.execute(
                update(events).where(events.c.key.in_(keys)).values(clip_pending=None)
            )
            for one in filter(lambda one: one.parts, done):
                connection.execute(
                    update(clips).filter_by(event=one.key).values(worth=_worth(one.event))
                )
