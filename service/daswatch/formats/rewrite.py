"""Writing a recording again with other values, in its own format where that can be done."""

import math
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats import ReadOptions, Recording
from daswatch.formats.arrays import read_header
from daswatch.formats.containers.hdf5 import open_unlocked
from daswatch.formats.metadata.names import choose_dataset
from daswatch.formats.table import parse_table
from mvlsw import InputError

Writer = Callable[[Path, np.ndarray], None]
Layout = Callable[[np.ndarray], np.ndarray]

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


class Rewriter:
    """Writes arrays shaped like ``stored``, the samples of the ``recording`` at ``source``."""

    def __init__(
        self, source: Path, recording: Recording, stored: np.ndarray, options: ReadOptions
    ) -> None:
        self._source, self._recording = source, recording
        self._stored, self._options = stored, options
        self._own = self._own_writer()

    @property
    def suffix(self) -> str:
        """The source's suffix if its format can be written, and .npz if not."""
        return self._source.suffix if self._own else ".npz"

    def writer(self, path: Path) -> Writer:
        """Choose the format by the suffix of ``path``."""
        suffix = path.suffix.lower()
        plain: dict[str, Writer] = {".npy": _save_npy, ".npz": self._save_npz}
        plain |= {key: partial(self._save_text, mark) for key, mark in _DELIMITERS.items()}
        if self._own and (suffix == self._source.suffix.lower() or suffix not in plain):
            return partial(_whole_or_nothing, self._own)
        if suffix not in plain:
            raise InputError(
                f"this {self._recording.format} file cannot be written back in its own format: "
                f"end the name {path.name} in one of {', '.join(plain)}",
                "output",
            )
        return partial(_whole_or_nothing, plain[suffix])

    def _own_writer(self) -> Writer | None:
        if self._recording.cut_short or self._source.is_dir():
            return None
        if self._recording.format == "table":
            return self._rewrite_table
        if self._recording.format == "NumPy":
            return self._rewrite_npy
        for arrays, rewrite in ((_npz_arrays, self._rewrite_npz), (_datasets, self._rewrite_hdf5)):
            # The samples are found by their values, which serves for every vendor's layout.
            layouts = {
                name: layout
                for name, array in arrays(self._source, self._stored.size)
                if (layout := _layout(array, self._stored))
            }
            names = {name.removesuffix(".npy"): name for name in layouts}
            with suppress(InputError):
                shapes = dict.fromkeys(names, self._stored.shape)
                name = names[choose_dataset(shapes, self._options.dataset)]
                return partial(rewrite, name, layouts[name])
        return None

    def _rewrite_table(self, path: Path, values: np.ndarray) -> None:
        path.write_bytes(parse_table(self._source.read_bytes(), self._options).write(values))

    def _rewrite_npy(self, path: Path, values: np.ndarray) -> None:
        with self._source.open("rb") as file:
            header = read_header(file)
        values = values.T if self._options.channels_first else values
        _save_npy(path, values.reshape(header.shape).astype(header.dtype, copy=False))

    def _rewrite_npz(self, name: str, layout: Layout, path: Path, values: np.ndarray) -> None:
        with zipfile.ZipFile(self._source) as old, zipfile.ZipFile(path, "w") as new:
            for entry in old.infolist():
                copy = zipfile.ZipInfo(entry.filename, entry.date_time)
                copy.compress_type = entry.compress_type
                with old.open(entry) as member, new.open(copy, "w", force_zip64=True) as out:
                    if entry.filename == name:
                        np.save(out, layout(values))
                    else:
                        shutil.copyfileobj(member, out)

    def _rewrite_hdf5(self, name: str, layout: Layout, path: Path, values: np.ndarray) -> None:
        import h5py

        shutil.copyfile(self._source, path)
        with h5py.File(path, "r+") as file:
            file[name][...] = layout(values)

    def _save_npz(self, path: Path, values: np.ndarray) -> None:
        """Under the names that the reader of .npz files looks for."""
        recording = self._recording
        members: dict[str, Any] = {
            "samples": values,
            "axes": "time,channel",
            "sample_rate": recording.sample_rate,
            "start_time_ns": recording.start_time_ns,
            "depths": recording.depths,
            "channel_numbers": recording.channel_numbers,
        }
        with path.open("wb") as file:
            np.savez(file, **{name: value for name, value in members.items() if value is not None})

    def _save_text(self, delimiter: str, path: Path, values: np.ndarray) -> None:
        if self._recording.format == "table":
            self._rewrite_table(path, values)  # a table keeps its dialect under any name
            return
        with path.open("w") as file:
            for row in values:
                file.write(delimiter.join(map(str, row)) + "\n")


def _whole_or_nothing(write: Writer, path: Path, values: np.ndarray) -> None:
    draft = path.with_name(f".daswatch-{os.getpid()}.part")
    try:
        write(draft, values)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _save_npy(path: Path, values: np.ndarray) -> None:
    with path.open("wb") as file:
        np.save(file, values)


def _layout(array: np.ndarray, samples: np.ndarray) -> Layout | None:
    """If ``array`` is where the ``samples`` came from, return how to lay others out like it."""
    shape, dtype = array.shape, array.dtype
    for order in ((0, 1), (1, 0)):
        turned = samples.transpose(order)
        if np.array_equal(array.reshape(turned.shape), turned, equal_nan=True):
            return lambda values: values.transpose(order).reshape(shape).astype(dtype)
    return None


def _npz_arrays(path: Path, size: int) -> Iterator[tuple[str, np.ndarray]]:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            with archive.open(entry) as member:
                try:
                    header = read_header(member)
                except InputError:
                    continue
                if header.dtype.kind in "iuf" and math.prod(header.shape) == size:
                    member.seek(0)
                    yield entry.filename, np.lib.format.read_array(member)


def _datasets(path: Path, size: int) -> Iterator[tuple[str, np.ndarray]]:
    import h5py

    if not h5py.is_hdf5(path):
        return
    with open_unlocked(path) as file:
        # Links are not visited, and data kept in other files is passed over: writing through
        # either would change a file that is not ours.
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            node = file[name]
            if not isinstance(node, h5py.Dataset) or node.is_virtual or node.external:
                continue
            if node.dtype.kind in "iuf" and node.size == size:
                yield name, node[()]
