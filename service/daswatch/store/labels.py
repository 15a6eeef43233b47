"""Labelled stretches of a stream, kept with their samples so that they outlive retention."""

import json
from typing import Any

from daswatch.errors import Conflict, NotFound
from daswatch.settings import MIB, Settings
from daswatch.store import keys
from daswatch.store.broker import Broker
from daswatch.store.streams import unknown_stream
from mvlsw._state import State, pack, unpack


class Labels:
    def __init__(self, broker: Broker, settings: Settings) -> None:
        self._broker = broker
        self._limit_mb = settings.max_labels_mb

    def add(self, stream_id: str, label: dict[str, Any], samples: State) -> dict[str, Any]:
        packed = pack("label", keys.FORMAT, samples)
        answer = self._broker.run_on(
            stream_id, "add_label", self._limit_mb * MIB, json.dumps(label), packed
        )
        if answer[0] == b"missing":
            raise unknown_stream(stream_id)
        if answer[0] == b"full":
            raise Conflict(
                f"the stream's labels would pass their limit of {self._limit_mb:g} MiB: label a "
                "shorter stretch, delete a label, or raise DASWATCH_MAX_LABELS_MB"
            )
        return {"id": answer[1], **label}

    def all(self, stream_id: str) -> list[dict[str, Any]]:
        with self._broker.client() as client:
            found = client.hgetall(keys.stream_key(stream_id, "labels"))
        return [{"id": int(key), **json.loads(found[key])} for key in sorted(found, key=int)]

    def samples(self, stream_id: str, label_id: int) -> State | None:
        with self._broker.client() as client:
            packed = client.hget(keys.stream_key(stream_id, "label_samples"), label_id)
        return unpack("label", keys.FORMAT, packed) if packed else None

    def delete(self, stream_id: str, label_id: int) -> None:
        if not self._broker.run_on(stream_id, "delete_label", label_id):
            raise NotFound(f"stream {stream_id!r} has no label {label_id}", "label_id")
