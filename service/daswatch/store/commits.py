"""Writing a batch's results, its acknowledgement and any checkpoint in one step."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

from daswatch.settings import MIB, Settings
from daswatch.store import keys
from daswatch.store.broker import Broker
from daswatch.store.checkpoints import Checkpoints
from daswatch.store.entries import Fields, entry_order
from daswatch.store.events import Summary
from daswatch.store.leases import Lease, LeaseLost
from daswatch.store.series import Block, is_snapshot, pack_block, retained_bytes, series_of
from daswatch.store.streams import FEED_LENGTH, OVERHEAD
from mvlsw.pipeline import Output
from mvlsw.results import Rows

LATENCY_BOUNDS = ("0.01", "0.025", "0.05", "0.1", "0.25", "0.5", "1.0", "2.5", "10.0", "60.0")
DEAD_LETTERS = 100
DEAD_LETTER_BYTES = 64 << 10
MOST_ANCHORS = 100_000  # that wait for the recorder: a day's, at one a second


@dataclass
class Batch:
    """Entries that were read together, and all that came of them."""

    entries: list[tuple[str, Fields]]
    output: Output = field(default_factory=Output)
    events: list[dict[str, Any]] = field(default_factory=list)  # as the API shows them
    frame_rows: dict[str, int] = field(default_factory=dict)  # by entry id, for sound frames
    malformed: dict[str, str] = field(default_factory=dict)  # the reason, by entry id
    held: list[str] = field(default_factory=list)  # entries that wait for earlier ones
    next_sample: int = 0  # one past the last that is placed, by the sender's counter
    checkpoint: bytes | None = None
    status: dict[str, Any] = field(default_factory=dict)
    error: str = ""

    @property
    def has_flush(self) -> bool:
        return any(fields.get(b"control") == b"flush" for _, fields in self.entries)


class Commits:
    def __init__(self, broker: Broker, checkpoints: Checkpoints, settings: Settings) -> None:
        self._broker = broker
        self._checkpoints = checkpoints
        self._settings = settings

    def commit(self, lease: Lease, batch: Batch) -> None:
        """Raises LeaseLost, with nothing written, unless the lease and its cursor still stand."""
        values = _Values()
        series: list[str] = []
        cursor = batch.entries[-1][0] if batch.entries else lease.cursor
        plan = {
            "token": lease.token,
            "previous": lease.cursor,
            "meta": _meta(batch, cursor),
            "next_sample": str(batch.next_sample),
            "checkpoint": self._checkpoint(lease, batch, values),
            "holds_frames": any(batch.held),
            "entries": [
                {"id": entry_id, "size": _size(fields), "is_frame": entry_id in batch.frame_rows}
                for entry_id, fields in batch.entries
            ],
            # Frames that came over HTTP were counted when they were accepted.
            "direct_samples": sum(
                batch.frame_rows.get(entry_id, 0)
                for entry_id, fields in batch.entries
                if b"backlog_mark" not in fields
            ),
            "placed": [
                {
                    "stop": str(p.start + p.length),
                    "member": f"{p.token} {p.offset} {p.length} {p.start}",
                }
                for p in batch.output.placed
                if p.token
            ],
            "blocks": self._blocks(batch.output, values, series),
            "events": [_event(event, values) for event in batch.events],
            "dead_letters": [
                _dead_letter(entry_id, fields, batch.malformed[entry_id], values)
                for entry_id, fields in batch.entries
                if entry_id in batch.malformed
            ],
            "latency_bounds": LATENCY_BOUNDS,
            "overhead": OVERHEAD,
            "feed_length": FEED_LENGTH,
            "dead_letter_length": DEAD_LETTERS,
            "retain_events": self._settings.retain_events,
            "retain_sample_bytes": self._settings.retain_samples_mb * MIB,
            **self._for_history(batch),
        }
        arguments = (json.dumps(plan), *values.items)
        if not self._broker.run_on(lease.stream_id, "commit", *arguments, series=series):
            raise LeaseLost
        lease.cursor = cursor

    def _checkpoint(self, lease: Lease, batch: Batch, values: "_Values") -> dict[str, Any] | bool:
        if batch.checkpoint is None:
            return False
        first, staged = self._checkpoints.stage(lease, batch.checkpoint)
        held_from = min(filter(None, batch.held), key=entry_order, default="")
        return {"value": values.add(first), "staged": staged, "held_from": held_from}

    def _for_history(self, batch: Batch) -> dict[str, Any]:
        """What the recorder needs to know of a batch, besides its results."""
        settings, status = self._settings, batch.status.get("pipeline", {})
        first = min((placement.start for placement in batch.output.placed), default=math.inf)
        wait = math.ceil(settings.history_wait_mb * MIB) if settings.keeps_history else 0
        return {
            "history_wait": str(wait),
            "position": str(status.get("processed_samples", 0)),
            "anchors": [list(map(str, a)) for a in status.get("clock", ()) if a[0] >= first],
            "most_anchors": MOST_ANCHORS,
            "flushed": batch.has_flush,
        }

    def _blocks(self, output: Output, values: "_Values", series: list[str]) -> list[dict[str, Any]]:
        """The plan's blocks. The name of each one's series is added to ``series``."""
        blocks: list[Block] = [*output.rows, *output.tiles, *output.series]
        planned = []
        for block in blocks:
            if (name := series_of(block)) not in series:
                series.append(name)
            planned.append(
                {
                    "series": series.index(name) + 1,
                    "field": keys.series_field(name),
                    "start": str(block.start),
                    "stop": str(block.stop),
                    "value": values.add(pack_block(block)),
                    "limit": retained_bytes(self._settings, name),
                    "snapshot": is_snapshot(block),
                    "notice": _notice(block) if isinstance(block, Rows) else False,
                }
            )
        return planned


def _notice(rows: Rows) -> str:
    return json.dumps([rows.source, rows.start, rows.stop])


class _Values:
    """The script's arguments after the plan."""

    def __init__(self) -> None:
        self.items: list[bytes | memoryview | str] = []

    def add(self, value: bytes | memoryview | str) -> int:
        self.items.append(value)
        return len(self.items) + 1


def _size(fields: Fields) -> str:
    return str(sum(len(name) + len(value) for name, value in fields.items()) + 2 * OVERHEAD)


def _meta(batch: Batch, cursor: str) -> dict[str, str]:
    meta = {
        "cursor": cursor,
        "status": json.dumps(batch.status),
        "error": batch.error,
    }
    for _, fields in batch.entries:
        if fields.get(b"backlog_mark", b"").isdigit():
            meta["committed_bytes"] = fields[b"backlog_mark"].decode()
    return meta


def _event(event: dict[str, Any], values: _Values) -> dict[str, Any]:
    pool = "closed_gaps" if event["source"] == "gaps" else "closed_events"
    return {
        "id": event["id"],
        "label": f"{event['source']}:{event['kind']}",
        "summary": json.dumps([event[name] for name in Summary._fields]),
        "stop": "+inf" if event["open"] else str(event["stop_sample"]),
        "closed": not event["open"] and pool,
        "value": values.add(json.dumps(event)),
    }


def _dead_letter(entry_id: str, fields: Fields, reason: str, values: _Values) -> dict[str, Any]:
    data = fields.get(b"data", b"")
    shown = {
        name[:64].decode(errors="replace"): value[:256].decode(errors="replace")
        for name, value in list(fields.items())[:32]
        if name != b"data"
    }
    about = {"entry": entry_id, "reason": reason, "fields": shown, "data_bytes": len(data)}
    return {"about": json.dumps(about), "value": values.add(data[:DEAD_LETTER_BYTES])}
