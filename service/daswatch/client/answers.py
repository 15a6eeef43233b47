"""The types of the service's answers. Dictionaries may have more keys than are listed."""

from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np


class Zone(TypedDict):
    name: str
    first_channel: int
    last_channel: int


class Changes(TypedDict, total=False):
    """The settings that may change while a stream runs."""

    model: str | None
    model_channels: list[int] | None
    sensitivity: float
    geometry: dict[str, Any] | None


class Settings(Changes, total=False):
    start_time_ns: int | None
    start_time: str | None
    zones: int | list[Zone] | None
    hop: int | None
    warmup: int | None
    differentiate: bool
    max_gap: int | None
    reorder_wait: float | None
    detector: bool


class Stream(TypedDict):
    id: str
    created_ns: int
    channels: int
    sample_rate: float
    start_time_ns: int | None
    geometry: dict[str, Any] | None
    zones: list[Zone]
    hop: int
    sensitivity: float
    differentiate: bool
    model: str | None
    model_channels: list[int] | None
    model_version: int | None
    next_sample: int
    received_samples: int
    processed_samples: int
    delay_samples: int
    warming_up: bool
    dead_channels: list[int]
    clock: list[list[int]]
    counter_offset: int
    samples_placed: int
    samples_imputed: int
    samples_lost: int
    samples_duplicate: int
    samples_late: int
    backlog_frames: int
    backlog_bytes: int
    last_frame_age: float | None
    open_events: int
    retained: dict[str, int] | None
    error: str | None


class Event(TypedDict):
    id: str
    stream: str
    kind: str
    source: str
    open: bool
    start_sample: int
    stop_sample: int
    start_time: str | None
    stop_time: str | None
    first_channel: int
    last_channel: int
    first_depth: float | None
    last_depth: float | None
    zones: list[str]
    score: float
    detail: dict[str, Any]


class Row(TypedDict):
    """``probabilities`` follows the order of ``classes``."""

    sample: int
    time: str | None
    zone: str
    classes: list[str | int]
    probabilities: list[float]


class Label(TypedDict):
    id: int
    label: str
    start_sample: int
    stop_sample: int
    first_channel: int
    last_channel: int


class Model(TypedDict, total=False):
    """All but the first four keys come once it has been trained."""

    name: str
    status: Literal["training", "ready", "failed"]
    version: int | None
    error: str | None
    method: str
    classes: list[str | int]
    channels: int
    delay: int
    accuracy: float
    confusion: list[list[int]]


class Samples(NamedTuple):
    """Retained samples from ``start`` on. ``mask`` is true where a value was filled in."""

    start: int
    values: np.ndarray
    mask: np.ndarray


class Classified(NamedTuple):
    classes: list[str | int]
    probabilities: np.ndarray


class Imputed(NamedTuple):
    values: np.ndarray
    std: np.ndarray


class Update(NamedTuple):
    """One message of the live feed: ``type`` is event, probabilities or missed."""

    type: str
    data: dict[str, Any]
    id: str | None
