"""The types of the service's answers. Dictionaries may have more keys than are listed."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from daswatch.answers.events import Event as Event
from daswatch.answers.models import Label as Label
from daswatch.answers.models import Model as Model
from daswatch.answers.streams import Stream as Stream
from daswatch.answers.streams import Zone as Zone


class DepthZone(TypedDict):
    """A zone in metres, for a stream that has a geometry."""

    name: str
    first_depth: float
    last_depth: float


class Changes(TypedDict, total=False):
    """The settings that creating a stream again changes too."""

    model: str | None
    model_channels: list[int] | None
    sensitivity: float
    geometry: dict[str, Any] | None
    wrap_period: float | None
    find_dropouts: bool | None


class LiveSettings(Changes, total=False):
    """The settings that may change while a stream runs."""

    zones: int | Sequence[Zone | DepthZone] | None
    differentiate: bool


class Settings(LiveSettings, total=False):
    start_time_ns: int | None
    start_time: str | None
    hop: int | None
    warmup: int | None
    max_gap: int | None
    reorder_wait: float | None
    detector: bool
    logs: bool
    bands: Sequence[Sequence[float]] | Sequence[float] | None
    band_window: float | None
    low_frequency_rate: float | None


class Row(TypedDict):
    """``probabilities`` follows the order of ``classes``."""

    sample: int
    time: str | None
    zone: str
    classes: list[str | int]
    probabilities: list[float]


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
