"""Checks on the signals and labels that are handed to ``train``. No signal is copied here."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from mvlsw._checks import as_series
from mvlsw.classify.labels import UNLABELLED, Label, LabelRuns, as_label
from mvlsw.classify.settings import MAX_CHANNELS, MAX_CLASSES, MAX_VALUES
from mvlsw.errors import InputError


class Runs(NamedTuple):
    """The runs of one label within one signal, in order. ``code`` is a place in the classes."""

    signal: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    code: np.ndarray


@dataclass(frozen=True)
class Inputs:
    """The signals as they were given. ``groups`` numbers the recording that each is from."""

    signals: Sequence[Any]
    lengths: np.ndarray
    channels: int
    classes: tuple[Label, ...]
    runs: Runs
    groups: np.ndarray

    @property
    def edges(self) -> np.ndarray:
        """Each signal's first row if they were laid end to end, and then the end."""
        return np.concatenate([[0], self.lengths.cumsum()])

    def read(self, number: int, start: int, stop: int) -> np.ndarray:
        """Some rows of a signal, as float64."""
        return _rows(self.signals[number], number, slice(start, stop), self.channels)


def check_inputs(signals: Any, labels: Any, groups: Any, stacks: bool) -> Inputs:
    """Check shapes and labels. The samples are checked as they are read."""
    signals, labels = _as_lists(signals, labels)
    lengths, channels = _check_signals(signals)
    found = [
        _check_labels(given, length, number)
        for number, (given, length) in enumerate(zip(labels, lengths, strict=True))
    ]
    classes = _check_classes({name for names, _, _ in found for name in names} - {None})
    codes: dict[Label | None, int] = {name: code for code, name in enumerate(classes)}
    tables = []  # for each signal, the start, stop and code of its runs
    for names, places, edges in found:
        own = np.array([codes.get(name, UNLABELLED) for name in names])[places]
        tables.append(np.array([edges[:-1], edges[1:], own])[:, own != UNLABELLED])
    numbers = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
    runs = Runs(numbers, *np.concatenate(tables, axis=1))
    return Inputs(
        signals, np.array(lengths), channels, classes, runs, _groups(groups, tables, stacks)
    )


def _groups(given: Any, tables: list[np.ndarray], stacks: bool) -> np.ndarray:
    """By default a signal is a recording, but successive stacks with equal labels are its zones."""
    if given is None:
        same = [stacks and np.array_equal(a, b) for a, b in pairwise(tables)]
        return np.cumsum(np.logical_not([True, *same]))
    if (
        not _is_list(given)
        or len(given) != len(tables)
        or not all(isinstance(name, str | int | np.integer) for name in given)
    ):
        raise InputError(
            f"groups must give a whole number or a name to each of the {len(tables)} signals",
            "groups",
        )
    numbers = {name: number for number, name in enumerate(dict.fromkeys(given))}
    return np.array([numbers[name] for name in given])


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | dict | set)


def _is_table(value: Any) -> bool:
    return _is_list(value) and _is_list(next(iter(value), None))


def _as_lists(signals: Any, labels: Any) -> tuple[Any, Sequence]:
    for name, value in (("signals", signals), ("labels", labels)):
        if not _is_list(value) or len(value) == 0:
            raise InputError(f"{name} must be a list with one array for each signal", name)
    first = next(iter(signals))
    # A list of vectors is a table's rows, unless they are too long to be that.
    vectors = isinstance(signals, list | tuple) and isinstance(first, np.ndarray)
    several = _is_table(first) or (vectors and first.size > MAX_CHANNELS)
    if not several and not _is_list(next(iter(labels))):
        if len(labels) != len(signals):
            raise InputError(
                "labels must hold one label a sample: give a list of signals, "
                "and for each an array of labels or one label",
                "labels",
            )
        return [signals], [labels]
    if len(labels) != len(signals):
        raise InputError(
            f"there are {len(signals)} signals and {len(labels)} arrays of labels: "
            "give one array of labels, or one label, for each signal",
            "labels",
        )
    return signals if isinstance(signals, Sequence | np.ndarray) else list(signals), labels


def _rows(signal: Any, number: int, rows: slice, channels: int | None) -> np.ndarray:
    try:
        if not _is_list(signal) or len(signal) == 0:
            raise InputError("it has no samples: give a (time, channel) array")
        return as_series(signal[rows], "it", channels=channels, missing=True)
    except InputError as error:
        raise InputError(f"signal {number}: {error}", "signals") from None


def _check_signals(signals: Sequence) -> tuple[list[int], int]:
    """The length of each signal, and their number of channels."""
    channels = _rows(signals[0], 0, slice(1), None).shape[1]
    if channels > MAX_CHANNELS:
        raise InputError(
            f"signal 0: it has {channels} channels, and a model reads at most {MAX_CHANNELS}. "
            "Arrays are (time, channel). On a wide fibre pick a few distant channels, or train on "
            "zone stacks",
            "signals",
        )
    lengths = []
    for number, signal in enumerate(signals):
        _rows(signal, number, slice(1), channels)
        lengths.append(len(signal))
    if sum(lengths) * channels > MAX_VALUES:
        raise InputError(
            f"the training data pass the limit of {MAX_VALUES:,} values: train on a part of them",
            "signals",
        )
    return lengths, channels


def _check_labels(
    given: Any, length: int, number: int
) -> tuple[list[Label | None], np.ndarray, np.ndarray]:
    """A signal's distinct labels, each run's place among them, and the edges of the runs."""
    if not _is_list(given):
        name = None if given is None else as_label(given)
        return [name], np.zeros(1, int), np.array([0, length])
    if len(given) != length:
        raise InputError(
            f"signal {number} has {length} samples and {len(given)} labels: give one label a "
            "sample, or one for the whole signal",
            "labels",
        )
    if type(given) is np.ndarray and given.ndim == 1 and given.dtype.kind in "biuUS":
        given = LabelRuns.of([given])
    if isinstance(given, LabelRuns):
        values, starts = given.values, given.edges
    else:
        values, starts = given.tolist() if hasattr(given, "tolist") else given, None
    try:
        places = dict.fromkeys(values, 0)
    except TypeError:
        raise InputError(
            f"the labels of signal {number} must be a flat list: one label a sample", "labels"
        ) from None
    names = [None if v is None else as_label(v) for v in islice(places, MAX_CLASSES + 1)]
    _check_class_count(len(places) - (None in places))
    places = {value: place for place, value in enumerate(places)}
    inverse = np.fromiter(map(places.__getitem__, values), np.int8, len(values))
    edges = np.flatnonzero(np.diff(inverse, prepend=-1, append=-1))
    return names, inverse[edges[:-1]], edges if starts is None else starts[edges]


def _check_class_count(count: int) -> None:
    if count > MAX_CLASSES:
        raise InputError(
            f"the labels name {count} classes, and the limit is {MAX_CLASSES}: merge some", "labels"
        )


def _check_classes(names: set) -> tuple[Label, ...]:
    _check_class_count(len(names))
    if len({isinstance(name, str) for name in names}) > 1:
        raise InputError("the labels mix numbers and text: use one or the other", "labels")
    if len(names) < 2:
        found = f"only one class, {next(iter(names))!r}" if names else "no class"
        raise InputError(f"the labels name {found}: give examples of at least two", "labels")
    return tuple(sorted(names))
