"""What runs along a stream's sample axis: series, found by name, and retained samples."""

from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from daswatch.settings import MIB, Settings
from daswatch.store import entries, keys
from daswatch.store.broker import Broker
from daswatch.store.entries import FrameEntry
from daswatch.store.streams import Stream
from mvlsw._state import pack, unpack
from mvlsw.products.waterfall.tiles import Tile
from mvlsw.results import Rows, SeriesBlock

Block = Rows | Tile | SeriesBlock

WATERFALL = "tiles"
_ROWS = "_rows"
_FIRST_PAGE, _LARGEST_PAGE = 4, 64
_KINDS: dict[type, str] = {Rows: "block of rows", Tile: "tile", SeriesBlock: "block of a series"}


def series_of(block: Block) -> str:
    """The name that a block is stored under."""
    if isinstance(block, SeriesBlock):
        return block.name
    return rows_series(block.source) if isinstance(block, Rows) else WATERFALL


def rows_series(source: str) -> str:
    """The name of the series that holds a source's class probabilities."""
    return source + _ROWS


def is_snapshot(block: Block) -> bool:
    """Whether a block replaces those before it, rather than adding to a log."""
    return isinstance(block, SeriesBlock) and bool(block.attributes.get("snapshot"))


def retained_bytes(settings: Settings, name: str) -> float:
    """How much of a series the broker keeps."""
    if name == WATERFALL:
        return settings.retain_waterfall_mb * MIB
    is_rows = name.endswith(_ROWS)
    return (settings.retain_probabilities_mb if is_rows else settings.retain_logs_mb) * MIB


def sources_among(names: Iterable[str]) -> list[str]:
    """The sources of class probabilities among some series."""
    return [name.removesuffix(_ROWS) for name in names if name.endswith(_ROWS)]


def logs_among(names: Iterable[str]) -> list[str]:
    """Those of some series that are neither probabilities nor the waterfall."""
    return [name for name in names if name != WATERFALL and not name.endswith(_ROWS)]


def pack_block(block: Block) -> bytes:
    return pack(_KINDS[type(block)], keys.FORMAT, vars(block))


def _unpack_rows(data: bytes) -> Rows:
    state = unpack(_KINDS[Rows], keys.FORMAT, data)
    state.update(classes=tuple(state["classes"]), zones=tuple(state["zones"]))
    return Rows(**state)


def _unpack_tile(data: bytes) -> Tile:
    return Tile(**unpack(_KINDS[Tile], keys.FORMAT, data))


def _unpack_series(data: bytes) -> SeriesBlock:
    return SeriesBlock(**unpack(_KINDS[SeriesBlock], keys.FORMAT, data))


def _unpacker(name: str) -> Callable[[bytes], Block]:
    if name == WATERFALL:
        return _unpack_tile
    return _unpack_rows if name.endswith(_ROWS) else _unpack_series


class Series:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    def _members(self, key: str, start: int) -> Iterator[bytes]:
        """The members that stop after ``start``, in order, fetched a page at a time."""
        count = _FIRST_PAGE
        while True:
            with self._broker.client() as client:
                page = client.zrangebyscore(key, f"({start}", "+inf", 0, count, withscores=True)
            if len(page) < count:
                yield from (member for member, _ in page)
                return
            # Two versions of a tile can stop at one sample, so the last score is read again.
            last = page[-1][1]
            yield from (member for member, stop in page if stop < last)
            start, count = int(last) - 1, min(4 * count, _LARGEST_PAGE)
            if page[0][1] == last:
                count = 2 * len(page)

    def _ends(self, stream_id: str, name: str) -> tuple[bytes, bytes] | None:
        key = keys.series_key(stream_id, name)
        with self._broker.client() as client:
            first, last = client.zrange(key, 0, 0), client.zrange(key, -1, -1)
        return (first[0], last[0]) if first and last else None

    def after(self, stream_id: str, name: str, start: int) -> Iterator[Block]:
        """The blocks of any series that stop after ``start``."""
        return map(_unpacker(name), self._members(keys.series_key(stream_id, name), start))

    def ends(self, stream_id: str, name: str) -> tuple[Block, Block] | None:
        """The oldest and the newest block of any series."""
        ends, unpack_block = self._ends(stream_id, name), _unpacker(name)
        return ends and (unpack_block(ends[0]), unpack_block(ends[1]))

    def blocks(self, stream_id: str, name: str, start: int, stop: int) -> Iterator[SeriesBlock]:
        """The blocks of a stage's own series that overlap ``start`` to ``stop``."""
        blocks = map(_unpack_series, self._members(keys.series_key(stream_id, name), start))
        return takewhile(lambda block: block.start < stop, blocks)

    def block_ends(self, stream_id: str, name: str) -> tuple[SeriesBlock, SeriesBlock] | None:
        """The oldest and the newest block of a stage's own series."""
        ends = self._ends(stream_id, name)
        return ends and (_unpack_series(ends[0]), _unpack_series(ends[1]))

    def rows(self, stream_id: str, source: str, start: int, stop: int) -> Iterator[Rows]:
        """The blocks of probabilities that overlap ``start`` to ``stop``."""
        blocks = map(_unpack_rows, self._members(keys.series_key(stream_id, source + _ROWS), start))
        return takewhile(lambda block: block.start < stop, blocks)

    def rows_ending_at(self, stream_id: str, source: str, stop: int | None = None) -> Rows | None:
        """The block that ends at ``stop``, or the latest."""
        highest, lowest = ("+inf", "-inf") if stop is None else (stop, stop)
        key = keys.series_key(stream_id, source + _ROWS)
        with self._broker.client() as client:
            found = client.zrevrangebyscore(key, highest, lowest, 0, 1)
        return _unpack_rows(found[0]) if found else None

    def tiles(self, stream_id: str, start: int, stop: int) -> Iterator[Tile]:
        tiles = map(_unpack_tile, self._members(keys.series_key(stream_id, WATERFALL), start))
        return takewhile(lambda tile: tile.start < stop, tiles)

    def tile_ends(self, stream_id: str) -> tuple[Tile, Tile] | None:
        """The oldest and the newest tile."""
        ends = self._ends(stream_id, WATERFALL)
        return ends and (_unpack_tile(ends[0]), _unpack_tile(ends[1]))

    def frame(self, stream: Stream, entry_id: str) -> np.ndarray | None:
        """An entry's samples, unless it has been trimmed."""
        with self._broker.client() as client:
            found: Any = client.xrange(keys.stream_key(stream.id, "frames"), entry_id, entry_id)
        frame = entries.decode(found[0][1], stream.settings.channels) if found else None
        return frame.samples if isinstance(frame, FrameEntry) else None

    def pieces(
        self, stream: Stream, start: int, stop: int, channels: range
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The retained runs of rows in a range, in the sender's type, with their first samples."""
        for member in self._members(keys.stream_key(stream.id, "placed"), start):
            entry_id, *numbers = member.decode().split()
            offset, length, first = map(int, numbers)
            if first >= stop:
                break
            frame = self.frame(stream, entry_id)
            if frame is not None:
                low, high = max(first, start), min(first + length, stop)
                rows = slice(offset + low - first, offset + high - first)
                yield low, frame[rows, channels.start : channels.stop]

    def samples(self, stream: Stream, start: int, stop: int, channels: range) -> np.ndarray:
        """The samples as they were sent, with NaN where none is retained."""
        out = np.full((stop - start, len(channels)), np.nan)
        for first, rows in self.pieces(stream, start, stop, channels):
            out[first - start : first - start + len(rows)] = rows
        return out
