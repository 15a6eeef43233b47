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
from daswatch.formats.arrays import NPY_MAGIC, load_npy
from daswatch.formats.recording import PIECE_VALUES
from daswatch.formats.table.labels import LabelRange, parse_labels
from daswatch.training.archive import Archive, read_labels
from daswatch.training.spool import Spool, SpooledSignal
from mvlsw import InputError
from mvlsw.classify.examples import choose_excerpt
from mvlsw.classify.inputs import check_inputs
from mvlsw.classify.labels import LabelRuns, usual_background
from mvlsw.classify.settings import MAX_CHANNELS, MAX_VALUES, STACKS
from mvlsw.detectors.model.examples import zone_stacks, zones_labelled
from mvlsw.pipeline.conditioning.differentiate import differentiate
from mvlsw.results import Zone
from mvlsw.zones import make_zones

_MOST_LABEL_BYTES = 2**31
_MOST_SENT_VALUES = 2**26
# Of a long recording, about this many values around the labelled ranges stand for the rest.
_REST_VALUES = 2**22


@dataclass
class TrainingSet:
    """Gathers the signals and labels that ``mvlsw.train`` takes, file by file, in a ``spool``.

    ``reads`` is decided by the first file unless given. ``rest`` labels what no range covers.
    ``notes`` says what was assumed, and ``warnings`` what is doubtful about the labels.
    """

    spool: Spool
    reading: ReadOptions
    reads: str | None = None
    channels: list[int] | None = None
    zones: int | list[Zone] | None = None
    differentiate: bool = False
    rest: str | None = None
    background: str | None = None
    signals: list[SpooledSignal] = field(default_factory=list)
    labels: list[Any] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)  # the signals of one stretch share a number
    _values: int = 0

    def options(self) -> dict[str, Any]:
        """The options of ``mvlsw.train`` that describe these signals."""
        grouped = self.reads == "stacks" or len(set(self.groups)) < len(self.groups)
        return {
            "reads": self.reads,
            "groups": self.groups if grouped else None,
            "model_channels": self.channels,
            "differentiate": self.differentiate,
            "warnings": self.warnings[:1],
        }

    def trim_for_sending(self) -> None:
        """Keep only the signals that training would read, which of many segments are few."""
        inputs = check_inputs(self.signals, self.labels, self.groups, self.reads == "stacks")
        kept = np.unique(choose_excerpt(inputs).signals).tolist()
        if inputs.lengths[kept].sum() * inputs.channels > _MOST_SENT_VALUES:
            raise InputError(
                f"more than {_MOST_SENT_VALUES:,} values would be sent: label ranges of them, or "
                "leave out --name to train here",
                "signals",
            )
        if len(kept) < len(self.signals):
            self.notes.append(f"{len(kept):,} of the {len(self.signals):,} signals are sent")
        self.signals = [self.signals[i] for i in kept]
        self.labels, self.groups = [self.labels[i] for i in kept], [self.groups[i] for i in kept]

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

    def _read_labels(self, path: Path) -> Any:
        """A list of ranges, the runs of one label a sample, or one label for all."""
        if path.stat().st_size > _MOST_LABEL_BYTES:
            raise InputError(f"{path} is over 2 GiB: give ranges as start,stop,label", "labels")
        data = path.read_bytes()
        try:
            if data.startswith(NPY_MAGIC):
                return _labels_in(load_npy(data))
            labels = parse_labels(data, ReadOptions(encoding=self.reading.encoding))
            return labels.ranges or _labels_in(np.array(labels.per_sample))
        except InputError as error:
            raise InputError(f"{path}: {error}", "labels") from None

    def _choose_rest(self, names: set[str]) -> None:
        """Ranges that name no background mark only the anomalies, so the rest is background."""
        named = self.background in names or usual_background(sorted(names)) is not None
        if self.rest is None and names and not named:
            self.rest = self.background or "normal"
            self.notes.append(f"samples in no range are taken as {self.rest!r}")

    def _add_file(self, path: Path, labels: Any) -> None:
        if labels is None and zipfile.is_zipfile(path):
            self._add_archive(path)
            return
        with open_recording(path, self.reading) as recording:
            self.notes += recording.notes
            if isinstance(labels, list):
                self._add_ranges(recording, labels)
            elif labels is not None:
                self._add_samples(recording, labels)
            elif recording.labels is not None:
                self._add_samples(recording, _labels_in(np.array(recording.labels)))
            else:
                raise InputError("it has no labels: give --labels FILE", "labels")

    def _add_archive(self, path: Path) -> None:
        with Archive(path) as archive:
            numbers = dict[Any, int]()
            for signal, labels, name in archive.examples():
                group = None if name is None else numbers.setdefault(name, len(self.signals))
                self._add_samples(Recording(signal, "npz"), labels, group)

    def _add_samples(self, recording: Recording, labels: Any, group: int | None = None) -> None:
        """``labels`` is one label, or the runs of one a sample."""
        length = recording.shape[0]
        if isinstance(labels, LabelRuns) and len(labels) != length:
            raise InputError(
                f"it has {length} samples and {len(labels)} labels: give one label a sample, "
                "one for all, or ranges as start,stop,label",
                "labels",
            )
        series = self._series(recording, self._zones(recording), 0, length)
        self._keep([(signal, labels) for signal in series], group)

    def _add_ranges(self, recording: Recording, ranges: list[LabelRange]) -> None:
        length, zones = recording.shape[0], self._zones(recording)
        if (end := max(each.stop for each in ranges)) > length:
            raise InputError(f"a label ends at sample {end}, and it has only {length}", "labels")
        self._warn_of_repeats(ranges)
        names = np.array([*{each.label: 0 for each in ranges}, self.rest], object)
        codes = {name: code for code, name in enumerate(names[:-1].tolist())}
        for start, stop, within in _stretches(ranges, self._margin(ranges, length, zones), length):
            series = self._series(recording, zones, start, stop)
            ends = [end for each in within for end in (each.start, each.stop)]
            edges = np.unique([start, *ends, stop])
            marked = np.full((len(zones), len(edges) - 1), len(names) - 1)
            # Where ranges overlap, the shorter is the more particular.
            for each in sorted(within, key=lambda each: each.start - each.stop):
                places = zones_labelled(zones, each.first_channel, each.last_channel)
                runs = slice(*np.searchsorted(edges, [each.start, each.stop]))
                marked[places, runs] = codes[each.label]
            used = np.flatnonzero(((marked < len(names) - 1) | (self.rest is not None)).any(axis=1))
            self._keep(
                [(series[i], LabelRuns(names[marked[i]].tolist(), edges - start)) for i in used]
            )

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

    def _keep(self, examples: list[tuple[SpooledSignal, Any]], group: int | None = None) -> None:
        """Add each zone's signal and labels, for one stretch."""
        self.groups += [len(self.signals) if group is None else group] * len(examples)
        self.signals += [signal for signal, _ in examples]
        self.labels += [labels for _, labels in examples]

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
    ) -> list[SpooledSignal]:
        """What a model reads of some rows, for each zone."""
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
        series = zone_stacks(changed, zones) if stacked else (p[:, None, picked] for p in changed)
        return self.spool.add(series, stop - start)


def _labels_in(array: np.ndarray) -> Any:
    return read_labels(array.shape, [array.ravel()])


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
