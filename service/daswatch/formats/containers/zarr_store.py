"""Zarr stores in a folder, of format 2 or 3, as zarr and xarray write them."""

import warnings
from base64 import b64decode
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats.containers.variables import Contents, open_contents
from daswatch.formats.errors import MissingExtraError
from daswatch.formats.metadata.values import Variable
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from mvlsw.errors import FormatError

_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _MARKERS)


def open_zarr(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    try:
        import zarr
    except ImportError:
        raise MissingExtraError("reading Zarr", "formats") from None
    contents = Contents()
    with warnings.catch_warnings(action="ignore"):
        root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
        if isinstance(root, zarr.Array):
            members: list[tuple[str, Any]] = [("data", root)]
        else:
            members = [("", root), *sorted(root.members(max_depth=None), key=lambda m: m[0])]
    for name, node in members:
        if isinstance(node, zarr.Group):
            contents.groups[name] = dict(node.attrs)
        else:
            contents.variables[name] = _variable(node)
    return open_contents(contents, "Zarr", options)


def _variable(array: Any) -> Variable:
    stored = array.metadata.to_dict()
    if any(
        "pickle" in str(stored.get(part)).lower() for part in ("filters", "compressor", "codecs")
    ):
        raise FormatError(f"{array.name} is pickled, and pickles are never loaded")
    attrs = dict(array.attrs)
    dims = attrs.pop("_ARRAY_DIMENSIONS", None) or stored.get("dimension_names") or ()
    if array.dtype.kind in "iuf":
        if isinstance(fill := attrs.get("_FillValue"), str):  # as xarray writes a float in format 3
            attrs["_FillValue"] = np.frombuffer(b64decode(fill), "<f8")
        # Zero is the default of zarr itself, and is no sign of a missing value.
        if array.fill_value:
            attrs["fill_value"] = array.fill_value
    return Variable(array, attrs, tuple(name or "" for name in dims))
