"""Training examples from files: archives of signals and labels, or recordings and label files."""

import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats import ReadOptions, Recording, open_recording
from daswatch.formats.arrays import load_npy, load_npz
from daswatch.formats.recording import PIECE_VALUES
from daswatch.formats.table.labels import LabelRange, parse_labels
from daswatch.training.job import examples_in_npz
from mvlsw import InputError
from mvlsw._checks import as_series
from mvlsw.classify.inputs import usual_background
from mvlsw.classify.settings import MAX_CHANNELS, MAX_VALUES, STACKS
from mvlsw.detectors.model.examples import zone_stacks, zones_labelled
from mvlsw.pipeline.conditioning.differentiate import differentiate
from mvlsw.results import Zone
from mvlsw.zones import make_zones

_MOST_BYTES = 2**31
# Of a long recording, about this many values around the labelled ranges stand for the rest.
_REST_VALUES = 2**22


@dataclass
class TrainingSet:
    """Gathers the signals and labels that ``mvlsw.train`` takes, file by file.

    ``reads`` is decided by the first file unless given. ``rest`` labels what no range covers.
    ``notes`` says what was assumed, and ``warnings`` what is doubtful about the labels.
    """

    reading: ReadOptions
    reads: str | None = None
    channels: list[int] | None = None
    zones: int | list[Zone] | None = None
    differentiate: bool = False
    rest: str | None = None
    background: str | None = None
    signals: list[np.ndarray] = field(default_factory=list)
    labels: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)  # the signals of one stretch share a number
    _values: int = 0

    def options(self) -> dict[str, Any]:
        """The options of ``mvlsw.train`` that describe these signals."""
        return {
            "reads": self.reads,
            "groups": self.groups if self.reads == "stacks" else None,
            "model_channels": self.channels,
            "differentiate": self.differentiate,
            "warnings": self.warnings[:1],
        }

    def add_files(self, files: Sequence[Path], label_files: Sequence[Path]) -> None:
        if label_files and len(label_files) != len(files):
            raise InputError(
                f"there are {len(files)} recordings and {len(label_files)} label files: "
                "give --labels once for each recording, in the same order",
                "labels",
            )
        given = [self._read_labels(path) for path in label_files]
        ranges = [each for labels in given if isinstance(labels, list) for each in labels]
        self._choose_rest({each.label for each in ranges})
        for path, labels in zip_longest(files, given):
            try:
                self._add_file(path, labels)
            except InputError as error:
                named = str(error) if path.name in str(error) else f"{path}: {error}"
                raise InputError(named, error.field) from None

    def _read_labels(self, path: Path) -> np.ndarray | list[LabelRange]:
        data = _read(path)
        try:
            if data.startswith(b"\x93NUMPY"):
                return load_npy(data)
            labels = parse_labels(data, ReadOptions(encoding=self.reading.encoding))
        except InputError as error:
            raise InputError(f"{path}: {error}", "labels") from None
        return labels.ranges or np.array(labels.per_sample)

    def _choose_rest(self, names: set[str]) -> None:
        """Ranges that name no background mark only the anomalies, so the rest is background."""
        named = self.background in names or usual_background(sorted(names)) is not None
        if self.rest is None and names and not named:
            self.rest = self.background or "normal"
            self.notes.append(f"samples in no range are taken as {self.rest!r}")

    def _add_file(self, path: Path, labels: np.ndarray | list[LabelRange] | None) -> None:
        if labels is None and zipfile.is_zipfile(path):
            signals, each = examples_in_npz(load_npz(_read(path), _MOST_BYTES))
            for signal, own in zip(signals, each, strict=False):
                x = as_series(signal, "a signal", missing=True)
                self._add_samples(Recording(_InMemory(x), "npz"), own)
            if len(signals) != len(each):
                raise InputError(f"it has {len(signals)} signals and {len(each)} rows of labels")
            return
        with open_recording(path, self.reading) as recording:
            self.notes += recording.notes
            if isinstance(labels, list):
                self._add_ranges(recording, labels)
            elif labels is not None or recording.labels is not None:
                self._add_samples(
                    recording, np.asarray(recording.labels if labels is None else labels)
                )
            else:
                raise InputError("it has no labels: give --labels FILE", "labels")

    def _add_samples(self, recording: Recording, labels: np.ndarray) -> None:
        length = recording.shape[0]
        if labels.ndim and (labels.size != length or length not in labels.shape):
            raise InputError(
                f"it has {length} samples and {labels.size} labels: give one label a sample, "
                "or ranges as start,stop,label",
                "labels",
            )
        series = self._series(recording, self._zones(recording), 0, length)
        self._keep(series, [labels.ravel() if labels.ndim else labels.item()] * series.shape[1])

    def _add_ranges(self, recording: Recording, ranges: list[LabelRange]) -> None:
        length, zones = recording.shape[0], self._zones(recording)
        if (end := max(each.stop for each in ranges)) > length:
            raise InputError(f"a label ends at sample {end}, and it has only {length}", "labels")
        self._warn_of_repeats(ranges)
        names = np.array([*{each.label: 0 for each in ranges}, self.rest], object)
        codes = {name: code for code, name in enumerate(names[:-1].tolist())}
        for start, stop, within in _stretches(ranges, self._margin(ranges, length, zones), length):
            series = self._series(recording, zones, start, stop)
            marked = np.full(series.shape[:2], len(names) - 1)
            # Where ranges overlap, the shorter is the more particular.
            for each in sorted(within, key=lambda each: each.start - each.stop):
                places = zones_labelled(zones, each.first_channel, each.last_channel)
                marked[each.start - start : each.stop - start, places] = codes[each.label]
            used = ((marked < len(names) - 1) | (self.rest is not None)).any(axis=0)
            self._keep(series[:, used], list(names[marked[:, used].T]))

    def _warn_of_repeats(self, ranges: list[LabelRange]) -> None:
        counts = Counter((r.start, r.stop, r.first_channel, r.last_channel) for r in ranges)
        self.warnings += [
            f"The same range is labelled twice: samples {start} to {stop}. The last label counts."
            for (start, stop, *_), count in counts.items()
            if count > 1
        ]

    def _margin(self, ranges: list[LabelRange], length: int, zones: Sequence[Zone]) -> int:
        """How many rows to read on each side of a range."""
        if self.rest is None:
            return 0
        rows = _REST_VALUES // (len(zones) * STACKS)
        if length <= rows:
            return length
        self.notes.append(f"only the samples near a range are read as {self.rest!r}")
        return max(rows // (2 * len(ranges)), 64)

    def _keep(self, series: np.ndarray, labels: list[Any]) -> None:
        """Add the ``(time, zone, channel)`` series of one stretch, with each zone's labels."""
        self.groups += [len(self.signals)] * len(labels)
        self.signals += list(series.transpose(1, 0, 2))
        self.labels += labels

    def _zones(self, recording: Recording) -> Sequence[Zone]:
        """The zones whose stacks are read, or the one that holds the channels read."""
        width = recording.shape[1]
        if self.reads is None:
            wide = self.zones is not None or (self.channels is None and width > MAX_CHANNELS)
            self.reads = "stacks" if wide else "channels"
        if self.reads == "stacks":
            if self.channels is not None:
                raise InputError("--model-channels does not go with zones' stacks", "channels")
            return make_zones(width, self.zones)
        picked = self.channels or range(width)
        if min(picked) < 0 or max(picked) >= width or len(set(picked)) < len(picked):
            raise InputError(
                f"--model-channels must name different channels from 0 to {width - 1}", "channels"
            )
        return [Zone("all", min(picked), max(picked))]

    def _series(
        self, recording: Recording, zones: Sequence[Zone], start: int, stop: int
    ) -> np.ndarray:
        """What a model reads of some rows, as ``(time, zone, channel)``."""
        picked = self.channels or list(range(recording.shape[1]))
        stacked = self.reads == "stacks"
        self._values += (stop - start) * (len(zones) * STACKS if stacked else len(picked))
        if self._values > MAX_VALUES:
            raise InputError(
                f"the training data pass the limit of {MAX_VALUES:,} values: label ranges of them",
                "signals",
            )
        if stop == start or (self.differentiate and recording.shape[1] < 2):
            raise InputError(f"there is too little in a signal of shape {recording.shape}")
        rows = max(PIECE_VALUES // recording.shape[1], 128)
        pieces = (recording.read(at, min(at + rows, stop)) for at in range(start, stop, rows))
        changed = (differentiate(piece) if self.differentiate else piece for piece in pieces)
        if stacked:
            return zone_stacks(changed, zones)
        return np.concatenate([piece[:, None, picked] for piece in changed])


class _InMemory:
    def __init__(self, x: np.ndarray) -> None:
        self._x = x
        self.shape: Any = x.shape
        self.dtype = x.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._x[start:stop]


def _read(path: Path) -> bytes:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is over 2 GiB: train on a part of it", "signals")
    return path.read_bytes()


def _stretches(
    ranges: list[LabelRange], margin: int, length: int
) -> Iterator[tuple[int, int, list[LabelRange]]]:
    """Runs of rows that hold the ranges and their margins, each with the ranges within it."""
    start, stop, within = 0, 0, list[LabelRange]()
    for each in sorted(ranges, key=lambda each: each.start):
        if within and each.start - margin > stop:
            yield start, stop, within
            within = []
        if not within:
            start = max(each.start - margin, 0)
        within.append(each)
        stop = max(stop, min(each.stop + margin, length))
    yield start, stop, within
