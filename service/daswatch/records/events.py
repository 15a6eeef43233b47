"""Finding events, reviewing them, and fetching their clips."""

import io
from typing import TYPE_CHECKING, Any

from daswatch.errors import NotFound
from daswatch.formats.prodml_writer import joined_files
from daswatch.history.errors import HistoryOff
from daswatch.history.events.filters import name_of
from daswatch.records.event_query import Event, EventPage, EventQuery
from daswatch.records.event_search import EventSearch, latest_version, recorded_versions
from daswatch.records.past import Past
from daswatch.store import Store

if TYPE_CHECKING:
    from daswatch.history.clips import Clip
    from daswatch.history.history import History


class Events:
    def __init__(self, store: Store, history: "History | None") -> None:
        self._store, self._history = store, history

    def search(self, query: EventQuery, cursor: str | None = None, limit: int = 1000) -> EventPage:
        return EventSearch(self._store, self._history, query, cursor).page(limit)

    def get(self, event_id: str) -> Event:
        return self._find(event_id)[1]

    def review(
        self,
        event_id: str,
        verdict: str | None,
        label: str | None = None,
        comment: str | None = None,
        author: str | None = None,
    ) -> Event:
        """Give a verdict, "real" or "false", or withdraw it with None."""
        if self._history is None:
            raise HistoryOff
        past, event = self._find(event_id)
        past.check()
        plain = {name: value for name, value in event.items() if name not in ("review", "clip")}
        review = {"verdict": verdict, "label": label, "comment": comment, "author": author}
        self._history.events.review(past.stream, plain, **review)
        return self.get(event_id)

    def clip_parts(self, event_id: str) -> list[dict[str, Any]]:
        """What an event's clip holds. It is empty if there is none, or if history cannot say."""
        return [
            {
                "part": clip.part,
                "start": clip.window.rows.start,
                "stop": clip.window.rows.stop,
                "first_channel": clip.window.channels[0],
                "last_channel": clip.window.channels[-1],
            }
            for clip in self._clips(self._find(event_id)[0], event_id)
        ]

    def clip(self, event_id: str, part: str | None = None) -> bytes:
        """An event's clip as PRODML: all of its parts, or one by name."""
        if self._history is None:
            raise HistoryOff
        past, event = self._find(event_id)
        clips = self._clips(past, event_id)
        past.check()
        wanted = [clip for clip in clips if part in (None, clip.part)]
        if clips and not wanted:
            names = ", ".join(clip.part for clip in clips)
            raise NotFound(f"the clip of event {event_id!r} has only these parts: {names}", "part")
        if not clips:
            reason = "it is not cut yet, its samples were gone, or it has been deleted to make room"
            reason = "a gap has no samples" if event["source"] == "gaps" else reason
            raise NotFound(f"event {event_id!r} has no clip: {reason}", "event_id")
        # One file has one range of channels. Parts differ in that only after a loss.
        alike = [clip for clip in wanted if clip.window.channels == wanted[0].window.channels]
        files = [self._history.clips.read(clip) for clip in alike]
        return files[0] if len(files) == 1 else joined_files([io.BytesIO(data) for data in files])

    def _find(self, event_id: str) -> tuple[Past, Event]:
        stream = self._store.streams.find(event_id.rpartition(":")[0])
        if stream and "\0" not in event_id:
            past, name = Past(self._history, stream), name_of(event_id)
            retained = next(iter(self._store.events.fetch(stream.id, [event_id])), None)
            recorded = recorded_versions(past, [name]).get(name)
            if retained or recorded:
                return past, latest_version(recorded, retained)
            past.check()
        raise NotFound(f"there is no event {event_id!r}, or it is no longer retained", "event_id")

    def _clips(self, past: Past, event_id: str) -> "list[Clip]":
        with past.optional():
            return past.history.clips.of_event(past.row.key, name_of(event_id)) if past else []
        return []
