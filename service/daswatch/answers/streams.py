"""Streams, and the frames that are sent to them."""

from typing import Literal, NotRequired

from daswatch.answers import Answer


class Zone(Answer):
    name: str
    first_channel: int
    last_channel: int


class SampleRange(Answer):
    start: int
    stop: int


class StreamGeometry(Answer):
    """Where the channels lie, in metres: `spacing` apart from `first_depth`, or at `depths`."""

    first_depth: float
    spacing: float | None
    depths: list[float] | None


class Notice(Answer):
    """Something odd about the order or the timing of frames."""

    sample: int
    kind: str
    message: str


class LevelShiftStatus(Answer):
    state: Literal["learning", "provisional", "watching", "blind", "off"]
    reason: str | None
    unwatched_channels: int
    blind_seconds: float


class Reach(Answer):
    """How far back something is kept."""

    start: int
    start_time: str | None
    seconds: float


class SeriesReach(Reach):
    full_resolution: NotRequired[Reach | None]
    """For a series: how far back its finest tier is kept."""


class Loss(Answer):
    count: int
    start: int | None
    stop: int | None


class HistoryState(Answer):
    state: Literal["off", "recording", "failing"]
    error: str | None
    lag_seconds: float | None
    archive_bytes: int | None
    lost: dict[str, Loss]
    """What could not be kept."""
    reach: dict[str, SeriesReach]
    """For samples, events, clips and each series."""


class Stream(Answer):
    """A stream's settings, with the defaults that are in force, and its state."""

    id: str
    created_ns: int
    channels: int
    sample_rate: float
    start_time_ns: int | None
    geometry: StreamGeometry | None
    zones: list[Zone]
    hop: int | None
    warmup: int
    sensitivity: float
    differentiate: bool
    max_gap: int
    reorder_wait: float
    detector: bool
    wrap_period: float | None
    find_dropouts: bool | None
    logs: bool
    bands: list[list[float]] | list[float] | None
    band_window: float | None
    low_frequency_rate: float | None
    model: str | None
    model_channels: list[int] | None
    model_version: int | None
    first_sample: NotRequired[int | None]
    """The first sample that the stream has had."""
    next_sample: int
    """The `first_sample` that a sender should use next."""
    received_samples: int
    """One past the last sample that the worker has placed."""
    processed_samples: int
    """One past the last sample that has a result."""
    delay_samples: int
    warming_up: bool
    dead_channels: list[int]
    level_shift: NotRequired[LevelShiftStatus]
    clock: list[list[int]]
    """Pairs of a sample and its time in ns since 1970. Empty on a stream with no clock."""
    clock_jumps: int
    counter_offset: int
    counter_restarts: int
    notices: list[Notice]
    samples_placed: int
    samples_imputed: int
    samples_lost: int
    samples_duplicate: int
    samples_late: int
    phase_wraps: NotRequired[int]
    dropout_samples: NotRequired[int]
    held_frames: int
    backlog_frames: int
    backlog_bytes: int
    last_frame_age: float | None
    """Seconds since a frame came."""
    open_events: int
    dead_letters: int
    retained: SampleRange | None
    """The raw samples that the broker holds."""
    history: HistoryState
    sources: list[str]
    """Who has given class probabilities."""
    series: list[str]
    worker: str | None
    error: str | None
    """Why the stream or its model cannot run."""


class UnreadableStream(Answer):
    """A stream that is stored in a form which this release cannot read at all."""

    id: str
    error: str


class StreamList(Answer):
    streams: list[Stream]
    unreadable: list[UnreadableStream]


class AcceptedFrame(Answer):
    samples: int
    first_sample: int | None


class DeadLetter(Answer):
    """A broker entry that was set aside as malformed."""

    entry: str
    reason: str
    fields: dict[str, str]
    data_bytes: int


class DeadLetterList(Answer):
    dead_letters: list[DeadLetter]
