"""Bringing one stream's alarms up to date with its recorded events, its levels and the clock."""

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from daswatch.alarms.fibre import Fibre
from daswatch.alarms.messages import Message, messages, now_iso
from daswatch.alarms.rules import Rule
from daswatch.alarms.tracker import Alarm, Tracker
from daswatch.alarms.triggers import BAND_ENERGY, BAND_LEVEL, SILENCE, loud_runs, silence
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.entries import entry_order
from daswatch.store.recording import latest_change
from daswatch.store.streams import StreamState
from daswatch.times import MAX_SAMPLE

if TYPE_CHECKING:
    from daswatch.history.history import History

_EVENTS_AT_ONCE = 2000
_SOONEST_SECONDS, _IDLE_SECONDS, _LATEST_SECONDS = 1.0, 10.0, 60.0


class _Progress(NamedTuple):
    """How far the pipeline had got when the broker's events were at change ``change``."""

    change: int
    processed: int
    idle_seconds: float


def silent_for(state: StreamState) -> float:
    """Seconds since the last frame that was processed came, or since the stream was created."""
    if state.last_frame_age is not None and not state.backlog_frames:
        return state.last_frame_age
    last = state.meta.get("last_frame")
    return time.time() - (entry_order(last)[0] if last else int(state.stream.created_ms)) / 1000


class Evaluation:
    """All that must last is in the database, so any worker may take a stream over at any time."""

    def __init__(
        self, store: Store, history: "History", settings: Settings, stream_id: str
    ) -> None:
        self._store, self._history, self._settings = store, history, settings
        self._stream_id = stream_id
        self._progress: _Progress | None = None

    def run(self, rules: dict[str, tuple[int, Rule]]) -> float:
        """Apply ``rules``, each with its revision. Returns the seconds until more may be due."""
        state = self._store.streams.state(self._stream_id)
        stored = self._history.alarms.load(state.stream)
        fibre, trackers = Fibre.of(state), []
        changed = self._history.events.changed(stored.stream, stored.cursor, _EVENTS_AT_ONCE)
        events = sorted((e for _, e in changed if _is_news(e)), key=lambda e: e["start_sample"])
        cursor = changed[-1][0] if changed else stored.cursor
        progress = self._settled(state, stored.recorded if cursor >= stored.changes else -1)

        alarms, states = stored.alarms(), {}
        unshelved = [alarm for alarm in alarms if _shelf_is_over(alarm)]
        for alarm in unshelved:
            alarm.update(state="active", shelved_until=None)
        for name, (revision, rule) in rules.items():
            if not rule.covers(self._stream_id):
                continue
            was = stored.states.get(name)
            tracker = Tracker(name, rule, fibre, (a for a in alarms if a["rule"] == name), was)
            if not was or was["revision"] != revision:
                tracker.reconsider(self._history.events.still_open(stored.stream))
            for event in events:
                tracker.take_event(event)
            self._watch_silence(tracker, fibre, state)
            # A new stream is read from its start, and a new rule from now.
            read_to = was["read_to"] if was else None if stored.version else 0
            read_to = self._watch_band(tracker, fibre, read_to)
            if progress:
                tracker.advance(progress.processed, progress.idle_seconds)
            states[name] = tracker.state() | {"revision": revision, "read_to": read_to}
            trackers.append(tracker)

        changes = [change for tracker in trackers for change in tracker.changes]
        changes += [
            ("cleared", a | {"state": "cleared"}) for a in alarms if a["rule"] not in states
        ]
        live = {alarm["id"]: alarm for tracker in trackers for alarm in tracker.alarms.values()}
        changes += [("unshelved", alarm) for alarm in unshelved if alarm["id"] in live]
        outgoing = self._announce(changes)
        latest = {alarm["id"]: alarm for _, alarm in changes} | live
        saved = self._history.alarms.save(stored, cursor, states, list(latest.values()), outgoing)
        if not saved or cursor < stored.changes:
            return 0.0
        return _next_look(trackers, silent_for(state))

    def _settled(self, state: StreamState, recorded: int) -> _Progress | None:
        """A past position of the pipeline up to which all events are recorded and read."""
        idle = 0.0 if state.backlog_frames else state.last_frame_age or 0.0
        now = _Progress(latest_change(state), _processed(state), idle)
        earlier = self._progress or now
        self._progress = now if recorded >= earlier.change else earlier
        return next((one for one in (now, earlier) if recorded >= one.change), None)

    def _watch_silence(self, tracker: Tracker, fibre: Fibre, state: StreamState) -> None:
        lasts = silent_for(state) >= (tracker.rule.silent_seconds or math.inf)
        if lasts != (SILENCE in tracker.open):
            tracker.take(silence(fibre, _processed(state), lasts))

    def _watch_band(self, tracker: Tracker, fibre: Fibre, start: int | None) -> int | None:
        """Read band energy from sample ``start``, or the latest block. Returns where it ends."""
        series = self._store.series
        if not tracker.rule.band:
            if run := tracker.open.get(BAND_LEVEL):
                tracker.take(replace(run, open=False))
            return None
        if start is None:
            ends = series.block_ends(self._stream_id, BAND_ENERGY)
            start = ends[1].start if ends else 0
        for block in series.blocks(self._stream_id, BAND_ENERGY, start, MAX_SAMPLE):
            for run in loud_runs(tracker.rule, fibre, block, tracker.open.get(BAND_LEVEL)):
                tracker.take(run)
            start = block.stop
        return start

    def _announce(self, changes: list[tuple[str, Alarm]]) -> list[Message]:
        now, outgoing = now_iso(), []
        for change, alarm in changes:
            alarm["raised_time"] = alarm["raised_time"] or now
            if change == "cleared":
                alarm.update(cleared_time=now, shelved_until=None)
            outgoing += messages(change, alarm, self._settings, notify=True)
        return outgoing


def _is_news(event: dict[str, Any]) -> bool:
    """False for an event that had ended under a release with no alarms, and so lacks a member."""
    return event["open"] or "closed_because" in event


def _processed(state: StreamState) -> int:
    return state.status["pipeline"]["processed_samples"] if state.status else 0


def _shelf_is_over(alarm: dict[str, Any]) -> bool:
    return alarm["state"] == "shelved" and alarm["shelved_until"] <= now_iso()


def _next_look(trackers: list[Tracker], silent: float) -> float:
    """How long the stream can be left alone, if no event comes."""
    waits = [_LATEST_SECONDS]
    for tracker in trackers:
        if tracker.alarms or tracker.open or tracker.rule.band:
            waits.append(min(_IDLE_SECONDS, silent / 10))
        elif tracker.rule.silent_seconds:
            waits.append(tracker.rule.silent_seconds - silent)
    return max(_SOONEST_SECONDS, min(waits))
