"""The types of the service's answers. Dictionaries may have more keys than are listed."""

from typing import Any, NamedTuple, TypedDict

import numpy as np

from daswatch.answers.events import Event as Event
from daswatch.answers.models import Label as Label
from daswatch.answers.models import Model as Model
from daswatch.answers.streams import Stream as Stream
from daswatch.answers.streams import Zone as Zone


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
