"""The band-energy and low-frequency logs, and the reference that level shifts are measured from."""

from typing import Literal

from daswatch.answers import Answer


class _Log(Answer):
    step: int
    """The samples in a row. It is the log's own, or that times a power of two."""
    samples: list[int]
    """The first sample of each row."""
    times: list[str | None]
    """The time of that sample, where the stream has a clock."""
    first_channel: int
    partial: bool
    """True if history is away, so that older rows may be missing."""


class BandEnergy(_Log):
    bands: list[list[float]]
    """The low and the high edge of each band, in Hz."""
    db: list[list[list[float | None]]]
    """By row, band and channel: 10 log10 of the mean square, in the input's units."""
    excluded: list[float]
    """The share of each row that was left out: stripes, and filled or missing samples."""


class LowFrequency(_Log):
    values: list[list[float | None]]
    """By row and channel: the low-pass signal, in the input's units."""


class Reference(Answer):
    state: Literal["learning", "provisional", "watching", "blind", "off"]
    reason: str | None
    """Why it is not watching."""
    sample: int | None
    """Where in the stream the levels below were noted. They are noted once a minute."""
    time: str | None
    bands: list[list[float]]
    db: list[list[float | None]]
    """By band and channel: the reference. It is empty until the first one has been learnt."""
    floor_db: list[list[float | None]]
    """The level that is compared with it: about the 10th percentile of the last minute."""
    learnt: list[bool]
    """Whether each channel's reference is final."""


class AcceptedChannels(Answer):
    first_channel: int
    last_channel: int
