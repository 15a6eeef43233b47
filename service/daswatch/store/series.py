"""What runs along a stream's sample axis: probabilities, waterfall tiles and retained samples."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from daswatch.store import entries, keys
from daswatch.store.broker import Broker
from daswatch.store.entries import FrameEntry
from daswatch.store.streams import Stream
from mvlsw._state import pack, unpack
from mvlsw.pipeline.tiles import Tile
from mvlsw.results import Rows

_PAGE = 64


def pack_block(block: Rows | Tile) -> bytes:
    kind = "block of rows" if isinstance(block, Rows) else "tile"
    return pack(kind, keys.FORMAT, {f.name: getattr(block, f.name) for f in fields(block)})


def _unpack_rows(data: bytes) -> Rows:
    state = unpack("block of rows", keys.FORMAT, data)
    state.update(classes=tuple(state["classes"]), zones=tuple(state["zones"]))
    return Rows(**state)


def _unpack_tile(data: bytes) -> Tile:
    return Tile(**unpack("tile", keys.FORMAT, data))


class Series:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    def _members(self, stream_id: str, part: str, start: int) -> Iterator[bytes]:
        """The members that stop after ``start``, in order, fetched a page at a time."""
        while True:
            with self._broker.client() as client:
                page = client.zrangebyscore(
                    keys.stream_key(stream_id, part), f"({start}", "+inf", 0, _PAGE, withscores=True
                )
            yield from (member for member, _ in page)
            if len(page) < _PAGE:
                return
            start = int(page[-1][1])

    def rows(self, stream_id: str, source: str, start: int, stop: int) -> Iterator[Rows]:
        """The blocks of rows that overlap ``start`` to ``stop``."""
        for member in self._members(stream_id, f"{source}_rows", start):
            rows = _unpack_rows(member)
            if rows.start >= stop:
                return
            yield rows

    def rows_ending_at(self, stream_id: str, source: str, stop: int | None = None) -> Rows | None:
        """The block that ends at ``stop``, or the latest."""
        highest, lowest = ("+inf", "-inf") if stop is None else (stop, stop)
        key = keys.stream_key(stream_id, f"{source}_rows")
        with self._broker.client() as client:
            found = client.zrevrangebyscore(key, highest, lowest, 0, 1)
        return _unpack_rows(found[0]) if found else None

    def tiles(self, stream_id: str, start: int, stop: int) -> Iterator[Tile]:
        for member in self._members(stream_id, "tiles", start):
            tile = _unpack_tile(member)
            if tile.start >= stop:
                return
            yield tile

    def tile_ends(self, stream_id: str) -> tuple[Tile, Tile] | None:
        """The oldest and the newest tile."""
        key = keys.stream_key(stream_id, "tiles")
        with self._broker.client() as client:
            first, last = client.zrange(key, 0, 0), client.zrange(key, -1, -1)
        return (_unpack_tile(first[0]), _unpack_tile(last[0])) if first and last else None

    def frame(self, stream: Stream, entry_id: str) -> np.ndarray | None:
        """An entry's samples, unless it has been trimmed."""
        with self._broker.client() as client:
            found: Any = client.xrange(keys.stream_key(stream.id, "frames"), entry_id, entry_id)
        frame = entries.decode(found[0][1], stream.settings.channels) if found else None
        return frame.samples if isinstance(frame, FrameEntry) else None

    def samples(self, stream: Stream, start: int, stop: int, channels: range) -> np.ndarray:
        """The samples as they were sent, with NaN where none is retained."""
        out = np.full((stop - start, len(channels)), np.nan)
        for member in self._members(stream.id, "placed", start):
            entry_id, *numbers = member.decode().split()
            offset, length, first = map(int, numbers)
            if first >= stop:
                break
            frame = self.frame(stream, entry_id)
            if frame is not None:
                low, high = max(first, start), min(first + length, stop)
                rows = slice(offset + low - first, offset + high - first)
                out[low - start : high - start] = frame[rows, channels.start : channels.stop]
        return out
