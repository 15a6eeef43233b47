"""The map between a stream's samples and UTC, over all of its history."""

from daswatch.records.past import Past
from daswatch.store import Store
from daswatch.store.streams import StreamState
from daswatch.times import first_sample_from, stop_sample_before
from mvlsw import InputError
from mvlsw.pipeline.ordering.clock import MAX_ANCHORS, time_at

Anchors = list[tuple[int, int]]


def remembered_anchors(state: StreamState) -> Anchors:
    """The anchors that the pipeline has now. It is empty for a stream with no clock."""
    if state.status:
        return [(sample, time_ns) for sample, time_ns in state.status["pipeline"]["clock"]]
    start = state.stream.settings.start_time_ns
    return [] if start is None else [(0, start)]


class Clock:
    """The pipeline thins out its older anchors. The broker and then history keep them all."""

    def __init__(self, store: Store, state: StreamState, past: Past) -> None:
        self._store, self._stream, self._past = store, state.stream, past
        self._rate = state.stream.settings.sample_rate
        self._remembered = remembered_anchors(state)
        self._thinned = len(self._remembered) >= MAX_ANCHORS
        self._latest = self._remembered[MAX_ANCHORS // 2 :] if self._thinned else self._remembered

    def __bool__(self) -> bool:
        """Whether the stream has a clock."""
        return bool(self._remembered)

    def time_at(self, sample: int) -> int | None:
        return self.times(range(sample, sample + 1))[0]

    def times(self, samples: range) -> list[int | None]:
        anchors = self._remembered
        if samples and self._thinned and samples[0] < self._latest[0][0]:
            # The broker is read first, since anchors leave it only once history has them.
            found = self._store.recording.anchors(self._stream.id) | dict(anchors)
            if self._past:
                with self._past.optional():
                    found = (
                        self._past.history.anchors.for_samples(self._past.row.key, samples) | found
                    )
            anchors = sorted(found.items())
        return [time_at(anchors, self._rate, sample) for sample in samples]

    def sample_at(self, time_ns: int, end: bool = False) -> int:
        """The first sample at or after a time. With ``end``, one past the last before it."""
        if not self:
            raise InputError(
                f"stream {self._stream.id!r} has no clock: ask by sample, or send frames with "
                "start_time_ns",
                "stop_time" if end else "start_time",
            )
        anchors = self._remembered
        if self._thinned and time_ns < self._latest[0][1]:
            found = self._store.recording.anchors(self._stream.id) | dict(self._latest)
            if self._past:
                with self._past.optional():
                    older = self._past.history.anchors.for_time(self._past.row.key, time_ns)
                    anchors = sorted((older | found).items())
        return (stop_sample_before if end else first_sample_from)(anchors, self._rate, time_ns)
