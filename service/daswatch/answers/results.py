"""What runs along a stream: probabilities, samples, the waterfall and other series."""

from typing import Any

from daswatch.answers import Answer
from daswatch.answers.streams import SampleRange


class ProbabilityRow(Answer):
    sample: int
    time: str | None
    zone: str
    probabilities: list[float | None]
    """In the order of the page's `classes`."""


class ProbabilityPage(Answer):
    source: str
    classes: list[str | int]
    hop: int | None
    rows: list[ProbabilityRow]
    next: str | None
    partial: bool
    """True while history cannot be reached, so that older rows are missing."""


class SampleExcerpt(Answer):
    start: int
    stop: int
    first_channel: int
    time: str | None
    samples: list[list[float | None]]
    mask: list[list[bool]]
    """True where a value was filled in."""


class Scale(Answer):
    """What the bytes 1 and 255 stand for."""

    low: float
    high: float
    unit: str


class Waterfall(Answer):
    start: int
    stop: int
    step: int
    finest_step: int
    settled: int
    """Columns before this sample are final."""
    time: str | None
    columns: int
    bins: int
    edges: list[int]
    scale: Scale
    values: str
    """`columns` by `bins` bytes, in base64."""
    marks: str
    """One byte a column, in base64."""
    source: str
    classes: list[str]
    probabilities: list[list[float | None] | None]
    available: SampleRange
    retained: SampleRange | None
    partial: bool


class SeriesBlock(Answer):
    start: int
    stop: int
    step: int
    time: str | None
    attributes: dict[str, Any]
    arrays: dict[str, list[Any]]


class SeriesPage(Answer):
    name: str
    blocks: list[SeriesBlock]
    next: str | None
    partial: bool
