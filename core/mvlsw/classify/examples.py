"""Labelled signals: checked, joined into one series, and cut for cross-validation."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from mvlsw._checks import as_series
from mvlsw.classify.settings import MAX_CHANNELS, MAX_CLASSES, MAX_VALUES, MIN_CLASS_SAMPLES
from mvlsw.errors import InputError

Label = int | str
UNLABELLED = -1
FOLDS = 4
MAX_LABEL_LENGTH = 128
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_BACKGROUND_NAMES = ("normal", "background", "clean", "quiet", "ok", "none", "0", "false")


@dataclass(frozen=True)
class Examples:
    """Signals end to end, with a row of NaN after each so that no wavelet spans two of them.

    ``codes`` gives each row's place in ``classes``, or ``UNLABELLED``.
    """

    x: np.ndarray
    codes: np.ndarray
    classes: tuple[Label, ...]
    longest_signal: int
    shortest_run: int

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """The rows of each class."""
        return [np.flatnonzero(self.codes == code) for code in range(len(self.classes))]

    @cached_property
    def folds(self) -> np.ndarray:
        """Each class is cut into consecutive blocks, as neighbouring samples are dependent."""
        folds = np.zeros(len(self.codes), np.int8)
        for rows in self.rows:
            folds[rows] = np.arange(len(rows)) * FOLDS // len(rows)
        labelled = np.where(self.codes != UNLABELLED, np.arange(len(folds)), 0)
        return folds[np.maximum.accumulate(labelled)]

    def spaced_rows(self, most: int) -> np.ndarray:
        """Up to ``most`` evenly spaced rows of each class, in order of time."""
        return np.sort(np.concatenate([spaced(rows, most) for rows in self.rows]))

    def excerpt(self, length: int) -> "Examples":
        """At most about ``length`` rows, in stretches that share them among the classes."""
        if len(self.x) <= length:
            return self
        share = length // len(self.classes)
        # Each stretch holds several runs, and short runs allow more stretches.
        count = max(share // max(16 * self.shortest_run, 1024), FOLDS)
        reach = share // (2 * count)
        keep = np.zeros(len(self.x), np.bool_)
        for rows in self.rows:
            for middle in rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]:
                keep[max(middle - reach, 0) : middle + reach] = True
            keep[spaced(rows, MIN_CLASS_SAMPLES)] |= keep[rows].sum() < MIN_CLASS_SAMPLES
        kept = np.flatnonzero(keep)
        joins = np.flatnonzero(np.diff(kept) > 1) + 1
        x = np.insert(self.x[kept], joins, np.nan, axis=0)
        return replace(self, x=x, codes=np.insert(self.codes[kept], joins, UNLABELLED))


def spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def usual_background(classes: Sequence[Label]) -> int | None:
    """The place of the class whose name says that nothing is wrong, if there is one."""
    names = [str(label).lower() for label in classes]
    return next((names.index(name) for name in _BACKGROUND_NAMES if name in names), None)


def gather_examples(signals: Any, labels: Any) -> Examples:
    """Check what was handed to ``train``, refusing input that is too large before copying it."""
    signals, labels = _as_lists(signals, labels)
    arrays = _check_signals(signals)
    names = [
        _check_labels(given, len(array), number)
        for number, (given, array) in enumerate(zip(labels, arrays, strict=True))
    ]
    classes = _check_classes({name for found, _ in names for name in found} - {None})
    places: dict[Label | None, int] = {name: code for code, name in enumerate(classes)}
    x = np.full((sum(len(array) + 1 for array in arrays), arrays[0].shape[1]), np.nan)
    codes, start = np.full(len(x), UNLABELLED, np.int8), 0
    for array, (found, inverse) in zip(arrays, names, strict=True):
        stop = start + len(array)
        x[start:stop] = array
        codes[start:stop] = np.array([places.get(name, UNLABELLED) for name in found])[inverse]
        start = stop + 1
    x[np.isinf(x)] = np.nan
    run = _shortest_run(codes, len(classes))
    codes[np.isnan(x).all(axis=1)] = UNLABELLED
    counts = np.bincount(codes[codes != UNLABELLED], minlength=len(classes))
    if counts.min() < MIN_CLASS_SAMPLES:
        raise InputError(
            f"too little training data: class {classes[counts.argmin()]!r} has {counts.min()} "
            f"samples, and each class needs at least {MIN_CLASS_SAMPLES} (hundreds are better)",
            "signals",
        )
    return Examples(x, codes, classes, max(len(array) for array in arrays), run)


def _shortest_run(codes: np.ndarray, classes: int) -> int:
    """The typical length of a run of one label, for the class where that is least.

    It is the length of the run that holds the class's median sample, so stray labels do not count.
    """
    starts = np.flatnonzero(np.diff(codes, prepend=-2))
    lengths = np.diff(starts, append=len(codes))
    typical = []
    for code in range(classes):
        own = np.sort(lengths[codes[starts] == code])
        typical.append(own[np.searchsorted(own.cumsum(), own.sum() / 2)])
    return int(min(typical))


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | dict | set)


def _is_table(value: Any) -> bool:
    return _is_list(value) and _is_list(next(iter(value), None))


def _as_lists(signals: Any, labels: Any) -> tuple[Sequence, Sequence]:
    for name, value in (("signals", signals), ("labels", labels)):
        if not _is_list(value) or len(value) == 0:
            raise InputError(f"{name} must be a list with one array for each signal", name)
    if not _is_list(next(iter(labels))):
        if len(labels) != len(signals) or _is_table(next(iter(signals))):
            raise InputError(
                "labels must hold one label a sample: give a list of signals, "
                "and a list with an array of labels for each",
                "labels",
            )
        return [signals], [labels]
    if len(labels) != len(signals):
        raise InputError(
            f"there are {len(signals)} signals and {len(labels)} arrays of labels: "
            "give one array of labels for each signal",
            "labels",
        )
    return signals, labels


def _check_signals(signals: Sequence) -> list[np.ndarray]:
    arrays: list[np.ndarray] = []
    values = 0
    for number, signal in enumerate(signals):
        try:
            if not _is_list(signal) or len(signal) == 0:
                raise InputError("it has no samples: give a (time, channel) array")
            channels = as_series(signal[:1], "it", missing=True).shape[1]
            values += len(signal) * channels
            _check_size(channels, values)
            expected = arrays[0].shape[1] if arrays else None
            arrays.append(as_series(signal, "it", channels=expected, missing=True))
        except InputError as error:
            raise InputError(f"signal {number}: {error}", "signals") from None
    return arrays


def _check_size(channels: int, values: int) -> None:
    if channels > MAX_CHANNELS:
        raise InputError(
            f"it has {channels} channels, and a model reads at most {MAX_CHANNELS}. Arrays are "
            "(time, channel). On a wide fibre pick a few distant channels, or train on zone stacks"
        )
    if values > MAX_VALUES:
        raise InputError(
            f"the training data pass the limit of {MAX_VALUES:,} values: train on a part of them"
        )


def _check_labels(given: Any, length: int, number: int) -> tuple[list[Label | None], np.ndarray]:
    """The distinct labels of a signal, and each sample's place among them."""
    if not _is_list(given) or len(given) != length:
        count = len(given) if _is_list(given) else 1
        raise InputError(
            f"signal {number} has {length} samples and {count} labels: give one label a sample",
            "labels",
        )
    values = given.tolist() if hasattr(given, "tolist") else given
    try:
        places = dict.fromkeys(values, 0)
    except TypeError:
        raise InputError(
            f"the labels of signal {number} must be a flat list: one label a sample", "labels"
        ) from None
    names = [None if v is None else as_label(v) for v in islice(places, MAX_CLASSES + 1)]
    _check_class_count(len(places) - (None in places))
    places = {value: place for place, value in enumerate(places)}
    inverse = np.fromiter(map(places.__getitem__, values), np.int8, length)
    return names, inverse


def as_label(value: Any) -> Label:
    """A label as a plain ``str``, ``int`` or ``bool``. A whole float becomes an ``int``."""
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    if isinstance(value, str) and 0 < len(value) <= MAX_LABEL_LENGTH and not _CONTROL.search(value):
        return str(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, int | float) and abs(value) < 2**63 and value % 1 == 0:
        return int(value)
    raise InputError(
        f"{value!r:.60} is no label: use whole numbers, or plain text of 1 to "
        f"{MAX_LABEL_LENGTH} characters, and None for a sample without a label",
        "labels",
    )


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
