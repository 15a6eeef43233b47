"""HDF5 in no vendor's layout: plain datasets, NetCDF-4, MATLAB 7.3 and Julia's files."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from posixpath import basename, join
from typing import Any

import numpy as np

from daswatch.formats.containers.hdf5 import DatasetSamples, check_readable, is_cut
from daswatch.formats.containers.variables import Contents, open_contents
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.values import Variable, text
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from mvlsw.errors import InputError

_PLACEHOLDER = "This is a netCDF dimension but not a netCDF variable"
# Layouts that are stored by channel, known by their attributes: AI4EPS and OptaSense's ODH-4.
_BY_CHANNEL = ({"begin_time", "dt_s", "dx_m"}, {"sampling rate Hz", "channel spacing m"})


class _Reversed:
    """A dataset as MATLAB and Julia show it: they store the axes in reverse."""

    def __init__(self, dataset: Any) -> None:
        self.dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        return np.transpose(self.dataset[(..., *(i for i in index[::-1] if i is not ...))])


class _Attributes(Mapping[str, Any]):
    """A node's attributes, read when they are asked for. One of a type that h5py lacks is None."""

    def __init__(self, node: Any, **more: Any) -> None:
        self._attrs, self._more = node.attrs, more
        self._names = dict.fromkeys([*node.attrs, *more])

    def __getitem__(self, name: str) -> Any:
        if name not in self._attrs:
            return self._more[name]
        try:
            return self._attrs[name]
        except (OSError, TypeError):
            return None

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._names if isinstance(name, str))

    def __len__(self) -> int:
        return len(self._names)


def open_plain(path: Path, file: Any, options: ReadOptions) -> Recording:
    with path.open("rb") as raw:
        title = raw.read(128 if file.userblock_size else 0)
    writer = next((name for name in ("MATLAB", "Julia") if name.encode() in title), None)
    contents, broken = Contents(), list[str]()
    _collect(file, "", contents, broken, writer is not None, set())
    wanted = (options.dataset or "").strip("/")
    if wanted not in contents.variables and hasattr(node := file.get(wanted or "/"), "dtype"):
        contents.variables[wanted] = _variable(node, writer is not None)
    try:
        chosen = contents.variables[contents.choose(options.dataset)]
    except InputError:
        if not broken:
            raise
        raise IncompleteError(f"{broken[0]} cannot be read") from None
    names = {*chosen.attrs, *file.attrs}
    usual = True if any(marks <= names for marks in _BY_CHANNEL) else None
    is_netcdf = "_NCProperties" in names or path.suffix.lower() == ".nc"
    format = writer or ("NetCDF" if is_netcdf else "HDF5")
    recording = open_contents(contents, format, options, _samples, usual)
    recording.notes += [f"{name} cannot be read" for name in broken[:5]]
    return recording


def _samples(values: Any, channels_first: bool) -> DatasetSamples:
    if isinstance(values, _Reversed):
        return DatasetSamples(values.dataset, not channels_first)
    return DatasetSamples(values, channels_first)


def _collect(
    group: Any, path: str, contents: Contents, broken: list[str], reverse: bool, seen: set[Any]
) -> None:
    """Add a group and all below it. ``broken`` gets what the file lists but does not have."""
    seen.add(group.id)
    contents.groups[path] = _Attributes(group)
    for name in group:
        if not isinstance(name, str) or name.startswith("#"):  # MATLAB's bookkeeping
            continue
        try:
            node = group[name]
            if hasattr(node, "keys") and node.id not in seen:
                _collect(node, join(path, name), contents, broken, reverse, seen)
            elif getattr(node, "shape", None) is None or node.id in seen:
                continue
            elif not text(node.attrs.get("NAME")).startswith(_PLACEHOLDER):
                seen.add(node.id)
                contents.variables[join(path, name)] = _variable(node, reverse)
        except (KeyError, OSError, RuntimeError, TypeError):
            target = getattr(group.get(name, getlink=True), "filename", None)
            broken.append(join(path, name) + (f", a link to {target}," if target else ""))


def _variable(dataset: Any, reverse: bool) -> Variable:
    kind = text(dataset.attrs.get("MATLAB_class"))
    if dataset.size == max(dataset.shape, default=1):  # a vector, which may be metadata
        with suppress(InputError):
            check_readable(dataset)
        if is_cut(dataset.file) and dataset.size:
            dataset[(-1,) * dataset.ndim]  # fails if it lies beyond the end
        if kind == "char":
            return Variable(np.asarray("".join(map(chr, dataset[()].ravel()[:1000]))))
    # NetCDF gives every integer variable a fill value, which phase passes through as it wraps.
    fill = dataset.fillvalue if dataset.dtype.kind in "iuf" else 0
    dims = tuple(_dimension(axis) for axis in dataset.dims)
    more = {"_FillValue": fill} if fill and not (dataset.dtype.kind != "f" and any(dims)) else {}
    values = _Reversed(dataset) if reverse or kind else dataset
    return Variable(values, _Attributes(dataset, **more), dims if any(dims) else ())


def _dimension(axis: Any) -> str:
    try:
        return basename(axis[0].name) if len(axis) else str(axis.label)
    except (OSError, RuntimeError, TypeError):  # a scale that was not copied with the dataset
        return ""
