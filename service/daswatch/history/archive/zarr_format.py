"""Zarr version 3, as far as the archive uses it: arrays that are cut into chunks along time only.

The zarr package reads what this writes. It is not used here because it neither syncs a file nor
tells a lost chunk from an empty one, and because one append through it takes tens of milliseconds
in the worker's process.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import Blosc, VLenUTF8

METADATA = "zarr.json"
_LEVEL = 1


@dataclass(frozen=True)
class ArrayFormat:
    dtype: str  # a NumPy name, or "string"
    row_shape: Sequence[int]
    chunk_rows: int

    def chunk_name(self, index: int) -> str:
        return f"c.{index}" + ".0" * len(self.row_shape)

    def encode(self, rows: np.ndarray) -> bytes:
        """One chunk. Zarr wants it whole, so rows that are yet to come are zeros."""
        if self.dtype == "string":
            return bytes(VLenUTF8().encode(rows.astype(object)))
        whole = np.zeros((self.chunk_rows, *self.row_shape), np.dtype(self.dtype).newbyteorder("<"))
        whole[: len(rows)] = rows
        return Blosc("zstd", _LEVEL, Blosc.SHUFFLE).encode(whole)

    def decode(self, data: bytes) -> np.ndarray:
        """Raises ValueError or RuntimeError for a chunk that is damaged."""
        # Blosc trusts the length in its header, and would read past the end of a shorter file.
        if len(data) < 16 or int.from_bytes(data[12:16], "little") != len(data):
            raise ValueError("the chunk is cut short")
        values = np.frombuffer(Blosc().decode(data), np.dtype(self.dtype).newbyteorder("<"))
        return values.reshape(self.chunk_rows, *self.row_shape)

    def metadata(
        self, rows: int, dimensions: list[str], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        if self.dtype == "string":
            fill: Any = ""
            codecs: list[Any] = [{"name": "vlen-utf8", "configuration": {}}]
        else:
            dtype = np.dtype(self.dtype)
            fill = {"f": "NaN", "b": False}.get(dtype.kind, 0)
            blosc = {"cname": "zstd", "clevel": _LEVEL, "shuffle": "shuffle", "blocksize": 0}
            codecs = [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": {**blosc, "typesize": dtype.itemsize}},
            ]
        chunk_shape = [self.chunk_rows, *self.row_shape]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [rows, *self.row_shape],
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": fill,
            "codecs": codecs,
            "dimension_names": dimensions,
            "attributes": dict(attributes),
        }


def group_metadata(attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """A group, with a copy of its arrays' metadata, so that one read gives a consistent view."""
    consolidated = {"kind": "inline", "must_understand": False, "metadata": dict(arrays)}
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": dict(attributes),
        "consolidated_metadata": consolidated,
    }


def as_file(metadata: Mapping[str, Any]) -> bytes:
    return json.dumps(metadata, separators=(",", ":")).encode()
