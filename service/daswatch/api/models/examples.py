"""Training examples from a stream: from its stored labels, or from ranges of its samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from daswatch.api.models.reviewed import NORMAL, reviewed_labels
from daswatch.api.results import retained
from daswatch.api.spans import Span
from daswatch.api.streams.changes import first_differentiate
from daswatch.errors import NotFound, TooLarge
from daswatch.records import Records, StreamRecords
from daswatch.schemas import Index, Label, Name, Schema, Text
from daswatch.store import Store
from daswatch.store.streams import Stream
from daswatch.training.overlaps import occasions, overlap_warnings
from mvlsw import InputError
from mvlsw._state import State
from mvlsw.classify.labels import as_label
from mvlsw.detectors.model.examples import examples_from, zones_labelled
from mvlsw.pipeline.conditioning.differentiate import differentiate
from mvlsw.results import Zone
from mvlsw.zones import make_zones

MOST_VALUES = 1 << 24
MOST_RANGES = 1000
# Unlabelled rows kept on each side, so that windows at a label's ends see what a stream's would.
_MARGIN = 64


def _zones(stream: Stream, label: Label) -> list[Zone]:
    zones = make_zones(stream.settings.channels, stream.settings.for_pipeline().zones)
    return [zones[i] for i in zones_labelled(zones, label.first_channel, label.last_channel)]


class LabelRequest(Schema):
    """A label as a request gives it, with each end as a sample or as a time."""

    label: Text
    start_sample: Index | None = None
    stop_sample: Index | None = None
    start_time: str | None = Field(None, max_length=64)
    stop_time: str | None = Field(None, max_length=64)
    first_channel: Index | None = None
    last_channel: Index | None = None

    def in_samples(self, view: StreamRecords) -> Label:
        span = Span.parse(self.start_sample, self.stop_sample, self.start_time, self.stop_time)
        start, stop = span.samples(view)
        if start is None or stop is None:
            end = "start" if start is None else "stop"
            raise InputError(f"a label needs {end}_sample or {end}_time", f"{end}_sample")
        rest = self.model_dump(include={"label", "first_channel", "last_channel"})
        return Label(start_sample=start, stop_sample=stop, **rest)


def cut_out(view: StreamRecords, label: Label) -> tuple[Label, State]:
    """The label with its channels filled in, and its samples, from the broker or from a clip."""
    stream = view.state.stream
    as_label(label.label)
    marked = retained.channel_range(stream, label.first_channel, label.last_channel)
    label = label.model_copy(update={"first_channel": marked[0], "last_channel": marked[-1]})
    rows = retained.retained_range(view, label.start_sample, label.stop_sample, marked)
    if (rows.start, rows.stop) != (label.start_sample, label.stop_sample):
        raise NotFound(
            f"part of that range is not retained: label samples within {rows.start} to {rows.stop}",
            "start_sample",
        )
    # One channel more on each side, for differencing along the fibre.
    zones = _zones(stream, label)
    first = max(0, min(marked.start, *(zone.first_channel for zone in zones)) - 1)
    stop = max(marked.stop, *(zone.last_channel + 1 for zone in zones)) + 1
    channels = range(first, min(stop, stream.settings.channels))
    retained.check_size(rows, channels, MOST_VALUES, "label")
    rows = retained.widened(view, rows, _MARGIN)
    values = retained.read_filled(view, rows, channels, unwrap=True).values
    # Without their offsets the samples keep their detail in half the bytes.
    offsets = np.nan_to_num(np.fmin.reduce(values))
    samples = (values - offsets).astype(np.float32)
    return label, {
        "start": rows.start,
        "first_channel": first,
        "samples": samples,
        "offsets": offsets,
        "raw": True,
    }


def _as_the_model_reads(stream: Stream, label: Label, cut: State) -> np.ndarray:
    """A label's samples, differenced along the fibre if the stream's now are."""
    x, settings = cut["samples"] + cut["offsets"], stream.settings
    # Labels without "raw" were stored differenced, if the stream was created so.
    differenced = "raw" not in cut and first_differentiate(settings)
    if differenced and not settings.differentiate:
        raise InputError(
            f"the label at sample {label.start_sample} was stored differentiated, and the stream "
            "no longer is: delete the label, or turn differentiate on again",
            "stream",
        )
    return differentiate(x) if settings.differentiate and not differenced else x


class StreamExamples(Schema):
    """The part of a training request that names a stream."""

    stream: Name
    ranges: list[LabelRequest] | None = Field(None, min_length=1, max_length=MOST_RANGES)
    reviews: bool = False
    model_channels: list[Index] | None = Field(None, min_length=1, max_length=1024)

    def gather(
        self, store: Store, records: Records, limit: int
    ) -> tuple[list[np.ndarray], list[np.ndarray], dict[str, Any]]:
        """Signals, labels, and the options of ``mvlsw.train`` that describe them.

        The signals are of ``model_channels`` if those are given, or else of zone stacks.
        """
        view = records.stream(store.streams.state(self.stream))
        stream = view.state.stream
        signals: list[np.ndarray] = []
        labels: list[np.ndarray] = []
        marked, counts, size = [], [], 0
        for label, cut in self._cuts(store, records, view):
            x = _as_the_model_reads(stream, label, cut)
            names = np.full(len(x), None, object)
            names[label.start_sample - cut["start"] : label.stop_sample - cut["start"]] = (
                label.label
            )
            more = self._examples(stream, label, x, cut["first_channel"], names)
            signals += more[0]
            labels += more[1]
            marked.append(label)
            counts.append(len(more[0]))
            size += sum(signal.nbytes for signal in more[0])
            if size > limit:
                raise TooLarge("the labels pass the limit on training data: use fewer", "ranges")
        if not signals:
            raise InputError(
                f"stream {self.stream!r} has no labels: add some, give ranges, or review events "
                "that have clips and set reviews",
                "stream",
            )
        return (
            signals,
            labels,
            {
                "reads": "channels" if self.model_channels else "stacks",
                "model_channels": self.model_channels,
                "differentiate": stream.settings.differentiate,
                "groups": np.repeat(occasions(marked), counts).tolist(),
                "warnings": overlap_warnings(marked),
            },
        )

    def _cuts(
        self, store: Store, records: Records, view: StreamRecords
    ) -> Iterator[tuple[Label, State]]:
        ranges = [label.in_samples(view) for label in self.ranges or ()]
        stored = [] if ranges else store.labels.all(self.stream)
        for members in stored:
            if cut := store.labels.samples(self.stream, members["id"]):
                yield Label(**{name: members[name] for name in Label.model_fields}), cut
        if self.reviews:
            classes = {*(label.label for label in ranges), *(label["label"] for label in stored)}
            ranges += reviewed_labels(records, view, MOST_VALUES, NORMAL in classes)
        yield from (cut_out(view, label) for label in ranges)

    def _examples(
        self, stream: Stream, label: Label, x: np.ndarray, first: int, names: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        if self.model_channels is None:
            # The zones may have grown since the label's samples were cut out.
            last = x.shape[1] - 1
            zones = [
                Zone(z.name, max(z.first_channel - first, 0), min(z.last_channel - first, last))
                for z in _zones(stream, label)
            ]
            return examples_from(x, zones, names)
        columns = np.array(self.model_channels) - first
        if columns.min() < 0 or columns.max() >= x.shape[1]:
            raise InputError(
                f"the label at sample {label.start_sample} covers channels {label.first_channel} "
                f"to {label.last_channel}, which do not include all of model_channels",
                "model_channels",
            )
        return [x[:, columns]], [names]
