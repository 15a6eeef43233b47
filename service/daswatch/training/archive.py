"""An .npz of signals and their labels, read a piece at a time.

It holds ``signals`` and ``labels``, as one signal or a stack of equally long ones; or ``signal_0``,
``labels_0``, ``signal_1`` and so on. A signal's labels may be a single one. An empty text or NaN is
no label. ``groups``, if there, names each signal's recording.
"""

import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from daswatch.formats.arrays import check_length, load_member, npz_members, read_header, zip_errors
from daswatch.formats.errors import TooLargeError
from daswatch.formats.recording import series_shape
from mvlsw import InputError
from mvlsw.classify.labels import LabelRuns

_MOST_SIGNALS = 100_000
_MOST_WHOLE_BYTES = 2**31  # of an array that cannot be read in pieces
_LABELS_AT_A_TIME = 2**18


class _Member:
    """One array of the archive. It is quickest to read in order."""

    def __init__(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        with zip_errors():
            self._file = archive.open(entry)
            self._header = header = read_header(self._file)
            check_length(header, entry.file_size)
            self.shape, self.dtype, self.size = header.shape, header.dtype, math.prod(header.shape)
            self._whole = None
            if header.fortran_order:
                self._whole = _load(archive, entry)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Some of its values, counted in C order."""
        if self._whole is not None:
            return self._whole.flat[start:stop]
        with zip_errors():
            self._file.seek(self._header.offset + start * self.dtype.itemsize)
            data = self._file.read((stop - start) * self.dtype.itemsize)
            return np.frombuffer(data, self.dtype, stop - start)


@dataclass(frozen=True)
class Signal:
    """A ``(time, channel)`` array that begins at value ``first`` of a member."""

    member: _Member
    first: int
    shape: tuple[int, int]

    @property
    def dtype(self) -> np.dtype:
        return self.member.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        width = self.shape[1]
        values = self.member.read(self.first + start * width, self.first + stop * width)
        return values.reshape(stop - start, width)


class Archive:
    """``limit`` bounds the size of the arrays once unpacked, in bytes. Use it in a ``with``."""

    def __init__(self, source: Path | IO[bytes], limit: int | None = None) -> None:
        self._source, self._limit = source, limit

    def __enter__(self) -> Self:
        with zip_errors():
            self._zip = zipfile.ZipFile(self._source)
        self._entries = npz_members(self._zip, 2 * _MOST_SIGNALS + 2)
        size = sum(entry.file_size for entry in self._entries.values())
        if self._limit is not None and size > self._limit:
            raise TooLargeError(
                f"the data take {size:,} bytes unpacked and the limit is {self._limit:,}: send "
                "less, or raise DASWATCH_MAX_TRAINING_MB"
            )
        return self

    def __exit__(self, *exception: object) -> None:
        self._zip.close()

    def method(self) -> str | None:
        """The method that the archive asks for, if it does."""
        array = self._optional("method")
        return str(array) if array is not None and array.shape == () else None

    def examples(self) -> Iterator[tuple[Signal, Any, Any]]:
        """Each signal; its one label, or the runs of its labels; and its group, or None."""
        groups, count = self._optional("groups"), 0
        names = None if groups is None else groups.ravel().tolist()
        for entries in self._pairs():
            for signal, labels in _segments(*(_Member(self._zip, each) for each in entries)):
                yield signal, labels, names[count] if names and count < len(names) else None
                count += 1
                if self._limit is not None and count > _MOST_SIGNALS:
                    raise TooLargeError(f"the limit is {_MOST_SIGNALS:,} signals: send fewer")
        if names is not None and len(names) != count:
            raise InputError(f"it has {count} signals and {len(names)} groups", "groups")

    def _optional(self, name: str) -> np.ndarray | None:
        return _load(self._zip, self._entries[name]) if name in self._entries else None

    def _pairs(self) -> list[tuple[zipfile.ZipInfo, zipfile.ZipInfo]]:
        found: dict[str, dict[int, zipfile.ZipInfo]] = {"signal": {}, "label": {}}
        for name, entry in self._entries.items():
            if match := re.fullmatch(r"(signal|label)s?_?([0-9]{0,9})", name):
                found[match[1]][int(match[2] or -1)] = entry
        signals, labels = found.values()
        if not signals or signals.keys() != labels.keys():
            raise InputError(
                "the .npz must hold signals and labels, or signal_0, labels_0, signal_1 and so on; "
                f"it holds {', '.join(list(self._entries)[:10]) or 'nothing'}",
                "signals",
            )
        return [(signals[number], labels[number]) for number in sorted(signals)]


def _load(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    if entry.file_size > _MOST_WHOLE_BYTES:
        raise TooLargeError(f"{entry.filename} is over 2 GiB: save less of it, or in C order")
    with zip_errors():
        return load_member(archive, entry)


def _segments(signals: _Member, labels: _Member) -> Iterator[tuple[Signal, Any]]:
    count, shape, label_shape = 1, signals.shape, labels.shape
    if len(shape) == 3 and len(label_shape) in (1, 2) and signals.size and labels.size:
        if shape[0] != label_shape[0]:
            raise InputError(
                f"it has {shape[0]} signals and {label_shape[0]} rows of labels", "labels"
            )
        count, shape, label_shape = shape[0], shape[1:], label_shape[1:]
    if len(shape) not in (1, 2) or not signals.size:
        raise InputError(f"a signal must have shape (time, channel), not {shape}", "signals")
    size = math.prod(label_shape)
    for place in range(count):
        starts = range(place * size, (place + 1) * size, _LABELS_AT_A_TIME)
        pieces = (labels.read(at, min(at + starts.step, starts.stop)) for at in starts)
        signal = Signal(signals, place * math.prod(shape), series_shape(shape, False))
        yield signal, read_labels(label_shape, pieces)


def read_labels(shape: tuple[int, ...], pieces: Iterable[np.ndarray]) -> Any:
    """The runs in an array of labels, which is given in flat pieces; or its label, if just one."""
    size = math.prod(shape)
    if not size or size != max(shape, default=1):
        raise InputError(
            f"labels must be a flat list, one a sample, not of shape {shape}", "labels"
        )
    runs = LabelRuns.of(pieces)
    values = [None if value in ("", b"") or value != value else value for value in runs.values]
    return values[0] if size == 1 else LabelRuns(values, runs.edges)
