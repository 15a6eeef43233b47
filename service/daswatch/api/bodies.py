"""Samples in request bodies: JSON, .npy or CSV."""

from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import Depends, Query, Request, Response
from pydantic_core import from_json, to_json

from daswatch.errors import TooLarge, UnsupportedMedia
from daswatch.formats import arrays
from daswatch.formats.options import ReadOptions
from daswatch.formats.table import Table, parse_table
from mvlsw import InputError
from mvlsw._checks import as_series

JSON = "application/json"
NPY = "application/x-npy"
NPZ = "application/x-npz"
CSV = "text/csv"
RAW = "application/octet-stream"
HDF5 = "application/x-hdf5"

# Parsed, a short value takes ten times its text and a row more, so a body's size is a poor bound.
MOST_JSON_VALUES = 1 << 23
# Once parsed. Rows that a time column shows to be missing take room that the text did not.
_MOST_TABLE_BYTES = 256 << 20
# Windows calls a CSV file an Excel one.
_TABLES = (
    CSV,
    "text/tab-separated-values",
    "text/plain",
    "application/csv",
    "application/vnd.ms-excel",
)
# What curl sends when it is told no type.
_UNSTATED = ("", "application/x-www-form-urlencoded")


@dataclass(frozen=True)
class Samples:
    values: np.ndarray  # (time, channel), NaN where missing; maybe a read-only view of the body
    extra: dict[str, Any] = field(default_factory=dict)  # a JSON body's other members
    table: Table | None = None


@dataclass(frozen=True)
class Body:
    """A body that has arrived and is not parsed yet. Parse it off the event loop."""

    data: bytes | memoryview
    media_type: str  # one of this module's constants, or whatever else the request said
    options: ReadOptions

    def json(self) -> dict[str, Any]:
        text = bytes(self.data)
        if sum(map(text.count, (b",", b"[", b"{"))) > MOST_JSON_VALUES:
            raise TooLarge(
                f"a JSON body may have {MOST_JSON_VALUES:,} values, counting each row as one "
                "more: send fewer, or send .npy",
                "body",
            )
        try:
            parsed = from_json(text.removeprefix(b"\xef\xbb\xbf"))
        except ValueError as error:
            raise InputError(f"the body is not valid JSON: {error}", "body") from None
        if not isinstance(parsed, dict):
            raise InputError('the body must be a JSON object, such as {"samples": [[...]]}', "body")
        return parsed

    def table(self) -> Table:
        return parse_table(bytes(self.data), self.options, limit=_MOST_TABLE_BYTES)

    def samples(self, extra: tuple[str, ...] = ()) -> Samples:
        """Parse the samples. ``extra`` names the other members that a JSON body may have."""
        if self.media_type == CSV:
            table = self.table()
            return Samples(_matrix(table.values), table=table)
        members: dict[str, Any] = {}
        if self.media_type == NPY:
            values = arrays.load_npy(self.data)
        elif self.media_type == JSON:
            members = self.json()
            if "samples" not in members:
                raise InputError('the body needs "samples": a list of rows', "samples")
            values = json_samples(members.pop("samples"), "samples")
            if unknown := members.keys() - set(extra):
                raise InputError(f"the body has an unknown member, {min(unknown)!r:.60}", "body")
        else:
            raise self.unsupported(JSON, NPY, CSV)
        return Samples(_matrix(values.T if self.options.channels_first else values), members)

    def unsupported(self, *known: str) -> UnsupportedMedia:
        return UnsupportedMedia(
            f"this route does not take {self.media_type or 'a body of no stated type'}: set "
            f"Content-Type to one of {', '.join(known)}",
            "Content-Type",
        )


def json_samples(rows: Any, name: str) -> np.ndarray:
    """A list of rows as float64, with null as NaN."""
    if not isinstance(rows, list):
        raise InputError(f"{name} must be a list of rows, each a list of numbers", name)
    if not rows:
        raise InputError(f"{name} has no rows: send at least one", name)
    shapes = [len(row) if isinstance(row, list) else None for row in rows]
    if len(set(shapes)) > 1:
        odd = next(i for i, shape in enumerate(shapes) if shape != shapes[0])
        raise InputError(
            f"{name} has ragged rows: row 0 has {shapes[0] or 1} values and row {odd} has "
            f"{1 if shapes[odd] is None else shapes[odd]}; give each row one value a channel",
            name,
        )
    # Checked first, since numpy would widen every value to the longest text.
    for row in [rows] if shapes[0] is None else rows:
        if not set(map(type, row)) <= {int, float, type(None)}:
            raise InputError(f"{name} must hold numbers, with null for a missing one", name)
    return as_series(rows, name, missing=True)


def _matrix(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"samples must be real numbers, not {values.dtype}", "samples")
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"samples must have shape (time, channel) and not be empty; they have {values.shape}",
            "samples",
        )
    return values[:, None] if values.ndim == 1 else values


def media_type_of(header: str, data: bytes | memoryview) -> str:
    start = bytes(data[:64])
    stated = header.partition(";")[0].strip().lower()
    if stated in (RAW, *_UNSTATED) and start.startswith(arrays.NPY_MAGIC):
        return NPY
    if stated in (*_UNSTATED, "text/plain") and start.lstrip().startswith(b"{"):
        return JSON
    if stated == "application/zip" or (stated in _UNSTATED and start.startswith(arrays.ZIP_MAGIC)):
        return NPZ
    return CSV if stated in _TABLES else stated


async def _body(
    request: Request,
    axes: Annotated[str | None, Query(description="time,channel or channel,time")] = None,
    rate: Annotated[float | None, Query(description="Samples a second, where needed")] = None,
    delimiter: Annotated[str | None, Query(description="CSV: a character, tab or space")] = None,
    decimal: Annotated[str | None, Query(description="CSV: point or comma")] = None,
    header: Annotated[bool | None, Query(description="CSV: is the first row a header?")] = None,
    time_column: Annotated[str | None, Query(description="CSV: a name, a number or none")] = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    encoding: Annotated[str | None, Query(description="CSV: a code page")] = None,
) -> Body:
    given = locals()
    options = ReadOptions(**{f.name: given[f.name] for f in fields(ReadOptions) if f.name in given})
    data = await request.body()
    if request.headers.get("content-encoding", "identity") != "identity":
        raise UnsupportedMedia("compressed bodies are not taken: send it plain", "Content-Encoding")
    return Body(data, media_type_of(request.headers.get("content-type", ""), data), options)


TheBody = Annotated[Body, Depends(_body)]

ROWS_SCHEMA = {"type": "array", "items": {"type": "array", "items": {"type": ["number", "null"]}}}


def takes(*media_types: str, **members: dict[str, Any]) -> dict[str, Any]:
    """Describe a route's body for ``openapi_extra``. ``members`` are those of its JSON form."""
    binary = {"schema": {"type": "string", "format": "binary"}}
    content = {JSON: {"schema": {"type": "object", "properties": members}}}
    return {
        "requestBody": {"required": True, "content": content | dict.fromkeys(media_types, binary)}
    }


def also(*media_types: str) -> dict[int | str, dict[str, Any]]:
    """Describe, for a route's ``responses``, the answers that it gives other than JSON."""
    content = {
        name: {"schema": {"type": "string"} | ({} if "text/" in name else {"format": "binary"})}
        for name in media_types
    }
    return {200: {"content": content}}


def file_response(data: bytes, media_type: str, name: str) -> Response:
    """A download. ``name`` must be plain ASCII."""
    return Response(
        data, 200, {"Content-Disposition": f'attachment; filename="{name}"'}, media_type
    )


def json_response(content: Any, status: int = 200) -> Response:
    """Quick JSON, not checked against the route's ``response_model``.

    Arrays become lists, and NaN becomes null.
    """
    data = to_json(content, inf_nan_mode="null", fallback=lambda value: value.tolist())
    return Response(data, status, media_type=JSON)
