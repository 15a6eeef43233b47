"""Labels, and the models that are trained on them."""

from typing import Any, Literal, NotRequired

from daswatch.answers import Answer


class Label(Answer):
    id: int
    label: str
    start_sample: int
    stop_sample: int
    start_time: str | None
    stop_time: str | None
    first_channel: int
    last_channel: int


class LabelList(Answer):
    labels: list[Label]


class FeatureShare(Answer):
    feature: str
    share: float


class Model(Answer):
    """All but the first four members come once it has been trained."""

    name: str
    status: Literal["training", "ready", "failed"]
    version: int | None
    error: str | None
    method: NotRequired[str]
    classes: NotRequired[list[str | int]]
    background: NotRequired[str | int | None]
    channels: NotRequired[int]
    reads: NotRequired[str]
    delay: NotRequired[int]
    accuracy: NotRequired[float]
    balanced_accuracy: NotRequired[float | None]
    accuracy_interval: NotRequired[list[float] | None]
    scores: NotRequired[dict[str, float]]
    """The held-out balanced accuracy of each method that was tried."""
    warnings: NotRequired[list[str]]
    important_features: NotRequired[list[FeatureShare]]
    model_channels: NotRequired[list[int] | None]
    differentiate: NotRequired[bool | None]
    confusion: NotRequired[list[list[int]]]
    indices: NotRequired[list[list[int]]]
    settings: NotRequired[dict[str, Any]]


class ModelList(Answer):
    models: list[Model]


class Classification(Answer):
    classes: list[str | int]
    version: int
    probabilities: list[list[float | None]]
    """As `[time][class]`."""
