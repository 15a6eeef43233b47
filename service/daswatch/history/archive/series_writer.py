"""Appending to a stream's series, and to the coarser tiers that are made from them."""

import hashlib
import json
import uuid
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select, update

from daswatch.history.archive.coordinates import Fibre
from daswatch.history.archive.rows import RowSet, joined, pooled
from daswatch.history.archive.segment import PEAK, READ_BYTES, Segment
from daswatch.history.archive.series import ArchivedSeries, Tiers
from daswatch.history.archive.writer import ArchiveWriter
from daswatch.history.budget import discard
from daswatch.history.database import now_ms
from daswatch.history.errors import FileLost, SegmentGone
from daswatch.history.streams import change_stream, path_name
from daswatch.history.tables import segments, series

_COARSEST_SECONDS = 86_400  # no tier has longer rows
_FEWEST_ROWS = 16  # a tier is begun once it would have these
# A tier is extended once the finer one is this far ahead. Until then readers pool the rest.
_BEHIND_BYTES, _BEHIND_ROWS, _BEHIND_SECONDS = 1 << 20, 1 << 13, 3600
_DEPTHS_AT_ONCE = 32


class SeriesWriter:
    """Every append moves its tier's cursor in the same transaction, so each row is stored once."""

    def __init__(self, writer: ArchiveWriter, archived: ArchivedSeries, fibre: Fibre) -> None:
        self._writer, self._archived, self._fibre = writer, archived, fibre
        self._stream = writer.claim.key
        self._depths = hashlib.sha256(json.dumps(fibre.depths).encode()).hexdigest()[:16]
        self.tiers = archived.tiers(self._stream)

    def stop(self, name: str) -> int:
        """The sample that a series is archived up to."""
        return self.tiers[name].stops[0] if name in self.tiers else 0

    def append(self, name: str, rows: RowSet, tier: int = 0) -> None:
        """Add rows that follow those of a tier."""
        while len(rows):
            last = self._last(name, tier)
            segment = last and Segment.parse(last.contents)
            if not segment or segment.layout != rows.layout or segment.rows >= segment.capacity:
                # The random part keeps a new attempt apart from the remains of a failed one.
                group = f"{rows.start[0]:017d}-{uuid.uuid4().hex[:6]}.zarr"
                path = f"{self._writer.claim.folder}/{path_name(name)}/tier{tier}/{group}"
                last, segment = (
                    None,
                    Segment.for_rows(
                        path, rows, self._writer.capacity(rows, self._fibre.sample_rate)
                    ),
                )
            room = segment.capacity - segment.rows
            self._write(name, tier, last, segment, rows[:room])
            rows = rows[room:]

    def summarise(self, name: str, everything: bool) -> None:
        """Extend the tiers that have fallen behind, or all that can be."""
        rate, tier = self._fibre.sample_rate, 1
        while name in self.tiers and tier <= len(self.tiers[name].stops):
            tiers = self.tiers[name]
            cell, finer = tiers.cell(tier), tiers.stops[tier - 1]
            if cell > _COARSEST_SECONDS * rate or finer - tiers.first < _FEWEST_ROWS * cell:
                return
            done = tiers.stops[tier] if tier < len(tiers.stops) else tiers.first
            if finer > done and (everything or self._is_due(name, tier, finer - done)):
                for rows in self._coarser(name, tier, done):
                    self.append(name, rows, tier)
            tier += 1

    def update_depths(self) -> bool:
        """Give some older segments the fibre's present depths. True once all have them."""
        stale = select(segments.c.key, segments.c.contents).where(
            segments.c.stream == self._stream, segments.c.depths != self._depths
        )
        with self._writer.database.reading() as connection:
            found = connection.execute(stale.limit(_DEPTHS_AT_ONCE)).all()
        for key, contents in found:
            segment = Segment.parse(contents)
            with self._writer.writing([segment.depth_files(self._fibre)]) as (connection, _):
                self._update(connection, key, segment.path, depths=self._depths)
        return len(found) < _DEPTHS_AT_ONCE

    def forget(self, lost: FileLost) -> None:
        """Take the segment of a lost file off the list, so that recording can go on."""
        path = lost.path.rsplit("/", 2)[0]
        found = select(segments.c.key).filter_by(stream=self._stream, path=path)
        with self._writer.database.writing() as connection:
            discard(connection, segments, self._stream, connection.scalars(found).all())

    def _last(self, name: str, tier: int) -> Row[Any] | None:
        found = select(segments).filter_by(stream=self._stream, series=name, tier=tier)
        with self._writer.database.reading() as connection:
            return connection.execute(found.order_by(segments.c.stop.desc()).limit(1)).first()

    def _is_due(self, name: str, tier: int, behind: int) -> bool:
        rows = behind // self.tiers[name].cell(tier - 1)
        if rows >= _BEHIND_ROWS or behind >= _BEHIND_SECONDS * self._fibre.sample_rate:
            return True
        last = self._last(name, tier - 1)
        if last is None:
            return False
        segment = Segment.parse(last.contents)
        # A segment cannot be deleted in its turn until the next tier covers it.
        return rows >= segment.capacity or rows * segment.row_bytes >= _BEHIND_BYTES

    def _coarser(self, name: str, tier: int, start: int) -> Iterator[RowSet]:
        """The rows of a tier from ``start`` on whose cells are complete."""
        tiers = self.tiers[name]
        cell, stop = tiers.cell(tier), tiers.stops[tier - 1]
        held: list[RowSet] = []
        for rows in self._both(name, tier - 1, start, stop):
            held.append(rows)
            if sum(one.nbytes for one in held) >= READ_BYTES:
                *whole, last = joined(held)
                cut = np.searchsorted(last.start, last.start[-1] // cell * cell)
                yield from (_summary(one, cell) for one in joined([*whole, last[:cut]]))
                held = [last[cut:]]
        if held:
            *whole, last = joined(held)
            edge = last.start[-1] // cell * cell
            last = last if stop >= edge + cell else last.beginning_in(0, edge)
            yield from (_summary(one, cell) for one in joined([*whole, last]))

    def _both(self, name: str, tier: int, start: int, stop: int) -> Iterator[RowSet]:
        """A tier's rows, with the peaks of each float array beside it."""
        for rows in self._archived.read(self._stream, name, tier, start, stop, None):
            floats = {k: v for k, v in rows.arrays.items() if v.dtype.kind == "f"}
            peaks = {} if tier else {k + PEAK: v for k, v in floats.items()}
            yield replace(rows, arrays=rows.arrays | peaks)

    def _write(
        self, name: str, tier: int, last: Row[Any] | None, segment: Segment, rows: RowSet
    ) -> None:
        about = {"series": name, "tier": tier}
        change = segment.appended(self._writer.files, rows, self._fibre, about)
        start, stop, grown = int(rows.start[0]), int(rows.stop[-1]), change.segment
        tiers = self.tiers.get(name) or Tiers(rows.step, start, [], {})
        stops = [*tiers.stops[:tier], stop, *tiers.stops[tier + 1 :]]
        values = {
            "stop": stop,
            "bytes": grown.nbytes,
            "written_ms": now_ms(),
            "contents": grown.dump(),
        }
        new_path, growth = None if last else grown.path, grown.nbytes - segment.nbytes
        with self._writer.writing([change.chunks, change.metadata], new_path, growth) as (
            connection,
            stream,
        ):
            if last:
                self._update(connection, last.key, grown.path, **values)
            else:
                place = {"stream": self._stream, "start": start, "path": grown.path, **about}
                connection.execute(
                    segments.insert(), place | values | {"settled": False, "depths": self._depths}
                )
            change_stream(connection, self._stream, series_bytes=stream.series_bytes + growth)
            own = {"stream": self._stream, "name": name}
            if name in self.tiers:
                connection.execute(update(series).filter_by(**own).values(stops=stops))
            else:
                connection.execute(
                    series.insert(), own | {"step": rows.step, "start": start, "stops": stops}
                )
            self._settle(connection, name, stops, tier)
        self.tiers[name] = replace(tiers, stops=stops)

    def _update(self, connection: Connection, key: int, path: str, **values: Any) -> None:
        if not connection.execute(update(segments).filter_by(key=key).values(**values)).rowcount:
            raise SegmentGone(path)

    def _settle(self, connection: Connection, name: str, stops: list[int], written: int) -> None:
        """Mark the segments that are finished, and that the next tier covers."""
        for tier, (own, coarser) in enumerate(pairwise(stops)):
            if tier in (written - 1, written):
                connection.execute(
                    update(segments)
                    .filter_by(stream=self._stream, series=name, tier=tier, settled=False)
                    .where(segments.c.stop <= min(own - 1, coarser))
                    .values(settled=True)
                )


def _summary(rows: RowSet, cell: int) -> RowSet:
    """Pool rows that hold peaks beside their means."""
    peaks = {k: v for k, v in rows.arrays.items() if k.endswith(PEAK)}
    means = pooled(
        replace(rows, arrays={k: v for k, v in rows.arrays.items() if k not in peaks}), cell, False
    )
    return replace(
        means, arrays=means.arrays | pooled(replace(rows, arrays=peaks), cell, True).arrays
    )
