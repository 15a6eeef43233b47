"""A segment: one Zarr group, holding consecutive rows of one tier of a series.

Rows are appended and never changed. Gaps take no rows, so the coordinate ``sample`` says where
each lies. Chunks reach the disk before the metadata that counts their rows, and the metadata
before the database's row, so none of them ever claims what is not there.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from daswatch.history.archive.coordinates import Fibre, coordinates, dimensions, value_attributes
from daswatch.history.archive.files import BLOCK_BYTES, Files, on_disk
from daswatch.history.archive.rows import RowSet
from daswatch.history.archive.zarr_format import METADATA, ArrayFormat, as_file, group_metadata
from daswatch.history.errors import FileLost
from mvlsw import FormatError

FORMAT = 1
PEAK = "_peak"  # ends the name of a float array's peaks, in the tiers above the first
READ_BYTES = 16 << 20  # of rows at a time
_CHUNK_BYTES = 1 << 20
_CHUNK_ROWS = 1 << 14
_PLACES = {
    "sample": "the first sample of the row",
    "stop_sample": "one past the last sample of the row",
    "covered_samples": "how many of the row's samples had results",
}
_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_ELAPSED = {"units": "s", "long_name": "time since sample 0; the stream has no clock"}


class Change(NamedTuple):
    """Files to write, in this order, and the segment that they make."""

    chunks: dict[str, bytes]
    metadata: dict[str, bytes]
    segment: "Segment"


@dataclass(frozen=True)
class Segment:
    path: str
    layout: dict[str, Any]  # that of its rows
    capacity: int  # the most rows
    chunk_rows: dict[str, int]  # by array
    rows: int = 0
    chunk_starts: tuple[int, ...] = ()  # the first value in each chunk of ``sample``
    final_bytes: int = 0  # of the files that appending does not replace
    other_bytes: int = 0

    @classmethod
    def for_rows(cls, path: str, rows: RowSet, capacity: int) -> Self:
        """An empty segment for rows like these."""
        if taken := rows.arrays.keys() & {"time", "channel", "depth", *_PLACES}:
            raise ValueError(f"a series cannot have an array named {min(taken)!r}")
        row_bytes = dict.fromkeys(("time", *_PLACES), 8)
        row_bytes |= {name: max(array[:1].nbytes, 1) for name, array in rows.arrays.items()}
        most = min(capacity, _CHUNK_ROWS)
        chunks = {name: min(max(_CHUNK_BYTES // n, 1), most) for name, n in row_bytes.items()}
        return cls(path, rows.layout, capacity, chunks)

    @classmethod
    def parse(cls, contents: str) -> Self:
        fields = json.loads(contents)
        if (found := fields.pop("format")) != FORMAT:
            raise FormatError(
                f"the archive is in format version {found}, and this release reads version "
                f"{FORMAT}: upgrade daswatch"
            )
        return cls(**fields)

    def dump(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)})

    @property
    def nbytes(self) -> int:
        return self.final_bytes + self.other_bytes

    @property
    def row_bytes(self) -> int:
        arrays = self.layout["arrays"].values()
        return sum(np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in arrays)

    def _format(self, name: str) -> ArrayFormat:
        dtype, shape = self.layout["arrays"].get(name, ("int64", ()))
        if name == "time" and not self.layout["timed"]:
            dtype = "float64"
        return ArrayFormat(dtype, shape, self.chunk_rows[name])

    def appended(self, files: Files, rows: RowSet, fibre: Fibre, about: dict[str, Any]) -> Change:
        """The change that adds rows. ``about`` goes into the group's attributes."""
        time = rows.start / fibre.sample_rate if rows.time is None else rows.time
        columns = dict(zip(_PLACES, (rows.start, rows.stop, rows.covered), strict=True))
        chunks, final, other = {}, 0, 0
        for name, values in {**columns, "time": time, **rows.arrays}.items():
            form = self._format(name)
            index, held = divmod(self.rows, form.chunk_rows)
            if held:
                values = np.concatenate([self._chunk(files, name, index)[:held], values])
            for first in range(0, len(values), form.chunk_rows):
                piece = values[first : first + form.chunk_rows]
                path = f"{self.path}/{name}/{form.chunk_name(index + first // form.chunk_rows)}"
                chunks[path] = form.encode(piece)
                size, is_full = on_disk(len(chunks[path])), len(piece) == form.chunk_rows
                final, other = final + size * is_full, other + size * (not is_full)
        every = self.chunk_rows["sample"]
        grown = replace(
            self,
            rows=self.rows + len(rows),
            chunk_starts=(*self.chunk_starts, *rows.start[-self.rows % every :: every].tolist()),
        )
        arrays, fixed = grown._describe(fibre)
        group = {**about, "stream": fibre.name, "sample_rate": fibre.sample_rate}
        group |= {"daswatch_format": FORMAT, "step": self.layout["step"]}
        metadata = {f"{self.path}/{k}/{METADATA}": as_file(v) for k, v in arrays.items()}
        metadata[f"{self.path}/{METADATA}"] = as_file(
            group_metadata(self.layout["attributes"] | group, arrays)
        )
        # Each array, and the group, also has a folder.
        other += sum(on_disk(len(data)) + BLOCK_BYTES for data in metadata.values())
        other += sum(on_disk(len(data)) for data in fixed.values())
        if self.rows:  # the coordinates are there already, and only the growing arrays change
            kept = {f"{self.path}/{name}/{METADATA}" for name in arrays.keys() - self.chunk_rows}
            metadata = {path: data for path, data in metadata.items() if path not in kept}
        else:
            chunks |= fixed
        grown = replace(grown, final_bytes=self.final_bytes + final, other_bytes=other)
        return Change(chunks, metadata, grown)

    def depth_files(self, fibre: Fibre) -> dict[str, bytes]:
        """The files that give the segment a fibre's depths."""
        fixed = self._describe(fibre)[1]
        return {
            path: data for path, data in fixed.items() if path.startswith(f"{self.path}/depth/")
        }

    def _describe(self, fibre: Fibre) -> tuple[dict[str, Any], dict[str, bytes]]:
        """Each array's metadata, and the chunks of the coordinates that do not run along time."""
        attributes = self.layout["attributes"]
        axes = {
            name: dimensions(name.removesuffix(PEAK), shape, attributes, fibre)
            for name, (_, shape) in self.layout["arrays"].items()
        }
        along = coordinates({axis for names in axes.values() for axis in names}, attributes, fibre)
        notes: dict[str, Any] = {name: {"long_name": text} for name, text in _PLACES.items()}
        notes["time"] = _TIME if self.layout["timed"] else _ELAPSED
        for name, own in axes.items():
            others = [k for k, one in along.items() if one.dimension in own and one.dimension != k]
            notes[name] = {"coordinates": " ".join([*_PLACES, *others])}
            if name.removesuffix(PEAK) == "values":
                notes[name] |= value_attributes(attributes)
        arrays = {
            name: self._format(name).metadata(self.rows, ["time", *axes.get(name, ())], note)
            for name, note in notes.items()
        }
        chunks = {}
        for name, (dimension, values, note) in along.items():
            dtype = "string" if values.dtype.kind == "U" else values.dtype.name
            form = ArrayFormat(dtype, (), len(values))
            arrays[name] = form.metadata(len(values), [dimension], note)
            chunks[f"{self.path}/{name}/{form.chunk_name(0)}"] = form.encode(values)
        return arrays, chunks

    def read(self, files: Files, start: int, stop: int, peaks: bool | None) -> Iterator[RowSet]:
        """The rows that overlap a range of samples, some megabytes at a time.

        Float arrays hold their means or their peaks. With ``peaks`` None, both are given.
        """
        stored = self.layout["arrays"]
        sources = {
            name: name + PEAK if peaks and name + PEAK in stored else name
            for name in stored
            if peaks is None or not name.endswith(PEAK)
        }
        at_once, every = max(READ_BYTES // max(self.row_bytes, 1), 1), self.chunk_rows["sample"]
        first = max(bisect_right(self.chunk_starts, start) - 1, 0)
        for index in range(first, bisect_right(self.chunk_starts, stop - 1)):
            base = index * every
            span = range(base, min(base + every, self.rows))
            starts, stops, covered = (self._rows(files, name, span) for name in _PLACES)
            times = self._rows(files, "time", span) if self.layout["timed"] else None
            places = RowSet(
                self.layout["step"], self.layout["attributes"], starts, stops, covered, times, {}
            )
            low, high = (
                int(np.searchsorted(stops, start, "right")),
                int(np.searchsorted(starts, stop)),
            )
            for begin in range(low, high, at_once):
                end = min(begin + at_once, high)
                arrays = {k: self._rows(files, v, span[begin:end]) for k, v in sources.items()}
                yield replace(places[begin:end], arrays=arrays)

    def _rows(self, files: Files, name: str, rows: range) -> np.ndarray:
        every = self.chunk_rows[name]
        pieces = [
            self._chunk(files, name, i)[max(rows.start - i * every, 0) : rows.stop - i * every]
            for i in range(rows.start // every, (rows.stop - 1) // every + 1)
        ]
        return np.concatenate(pieces)

    def _chunk(self, files: Files, name: str, index: int) -> np.ndarray:
        form = self._format(name)
        path = f"{self.path}/{name}/{form.chunk_name(index)}"
        try:
            return form.decode(files.read(path))
        except (ValueError, RuntimeError):
            raise FileLost(path) from None
