"""A stream's settings and its labels, as requests give them and as the store keeps them."""

from dataclasses import fields
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import InitErrorDetails, PydanticCustomError

from daswatch.describe import channel_spacing
from daswatch.spelling import near_miss
from daswatch.times import MAX_SAMPLE
from mvlsw import InputError
from mvlsw.pipeline import PipelineSettings
from mvlsw.pipeline.frames import MAX_TIME_NS
from mvlsw.results import Zone

NAME_PATTERN = r"^[^/\x00-\x1f\x7f]+$"
MAX_NAME = 128
_DEPTH_ERROR = 1e-4  # metres; answers round depths to this

Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME, pattern=NAME_PATTERN)]
Text = Annotated[str, Field(min_length=1, max_length=MAX_NAME, pattern=r"^[^\x00-\x1f\x7f]+$")]
Index = Annotated[int, Field(ge=0, le=MAX_SAMPLE)]
Metres = Annotated[float, Field(ge=-1e9, le=1e9)]
Sensitivity = Annotated[float, Field(gt=0, lt=1)]


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _known_members(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        # Each unknown member is an error of its own, and a flood of them would stall the API.
        if len(given) > 64:
            raise ValueError("too many members: give only the known ones")
        errors = [
            InitErrorDetails(
                type=PydanticCustomError("extra_forbidden", "{why}", {"why": cls._remedy(name)}),
                loc=(name,),
                input=value,
            )
            for name, value in given.items()
            if name not in cls.model_fields
        ]
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return given

    @classmethod
    def _remedy(cls, unknown: str) -> str:
        known = [name for name in cls.model_fields if name != "replaced"]
        if meant := near_miss(unknown, known):
            return f"there is no such member: did you mean {meant!r}?"
        return f"there is no such member: leave it out, or use {', '.join(known)}"


class ZoneSettings(Schema):
    """A named stretch of the fibre, by its channels or by its depths in metres."""

    name: Text
    first_channel: Index | None = None
    last_channel: Index | None = None
    first_depth: Metres | None = None
    last_depth: Metres | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_dump(exclude={"name"}).keys()
        if given not in ({"first_channel", "last_channel"}, {"first_depth", "last_depth"}):
            raise ValueError("give first_channel and last_channel, or first_depth and last_depth")
        return self

    @model_serializer(mode="wrap")
    def _given_only(self, dump: SerializerFunctionWrapHandler) -> Any:
        return {name: value for name, value in dump(self).items() if value is not None}

    def zone(self, depths: np.ndarray | None) -> Zone:
        """The zone in channels. ``depths`` has one entry a channel."""
        if self.first_depth is None or self.last_depth is None:
            return Zone(**self.model_dump())
        if depths is None:
            raise InputError(
                f"zone {self.name!r} is in metres: give the stream a geometry", "zones"
            )
        low, high = sorted((self.first_depth, self.last_depth))
        inside = np.flatnonzero((depths >= low - _DEPTH_ERROR) & (depths <= high + _DEPTH_ERROR))
        if not len(inside):
            raise InputError(
                f"zone {self.name!r} has no channel from {low:g} to {high:g} m: the fibre runs "
                f"from {depths.min():g} to {depths.max():g} m",
                "zones",
            )
        if inside[-1] - inside[0] >= len(inside):
            raise InputError(
                f"the fibre passes the depths of zone {self.name!r} more than once, between "
                f"channels {inside[0]} and {inside[-1]}: give a zone in channels for each pass",
                "zones",
            )
        return Zone(self.name, int(inside[0]), int(inside[-1]))


ZoneCount = Annotated[int, Field(ge=1, le=4096)]
NamedZones = Annotated[list[ZoneSettings], Field(max_length=4096, fail_fast=True)]
BandPairs = Annotated[
    list[Annotated[list[float], Field(min_length=2, max_length=2)]], Field(max_length=32)
]
BandEdges = Annotated[list[float], Field(max_length=33)]


class Geometry(Schema):
    """Where the channels lie, in metres: evenly spaced, or with a depth for each."""

    first_depth: Metres = 0.0
    spacing: Metres | None = None
    depths: Annotated[list[Metres], Field(fail_fast=True)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.spacing is None) == (self.depths is None):
            raise ValueError("give either spacing or depths")
        return self


class StreamChanges(Schema):
    """The settings that may change while a stream runs."""

    model: Name | None = Field(None, description="A trained model to run beside the detector.")
    model_channels: list[Index] | None = Field(
        None, min_length=1, max_length=1024, description="The channels that the model reads."
    )
    sensitivity: Sensitivity = Field(0.5, description="Higher finds weaker events.")
    geometry: Geometry | None = None
    zones: ZoneCount | NamedZones | None = Field(
        None, description="How many zones, or named stretches. Automatic if left out."
    )
    differentiate: bool = Field(False, description="Difference along the fibre, for velocity data.")
    wrap_period: float | None = Field(
        None, ge=0, description="The range at which integer phase wraps. 0 never unwraps."
    )
    find_dropouts: bool | None = Field(
        None, description="Whether rows that are zero or repeated on every channel are gaps."
    )

    @classmethod
    def _remedy(cls, unknown: str) -> str:
        if unknown in StreamSettings.model_fields:
            return "this cannot change on a stream that exists: delete it first, or use another id"
        return super()._remedy(unknown)


class StreamSettings(StreamChanges):
    """A fibre, and how to watch it."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"channels": 8, "sample_rate": 1e3}]})

    channels: int = Field(ge=1, le=2**31)
    sample_rate: float = Field(ge=1e-3, le=1e7, description="Samples a second.")
    start_time_ns: int | None = Field(
        None, ge=0, le=MAX_TIME_NS, description="The time of sample 0, in ns since 1970."
    )
    start_time: AwareDatetime | None = Field(None, exclude=True, description="The same, as text.")
    hop: int | None = Field(None, ge=1, le=2**20, description="Samples a row of probabilities.")
    warmup: int | None = Field(None, ge=1, le=2**24, description="Samples to learn a baseline on.")
    max_gap: int | None = Field(None, ge=0, le=4096, description="The longest gap to fill.")
    reorder_wait: float | None = Field(
        None, ge=0, le=3600, description="Seconds of later data to wait for a missing frame."
    )
    detector: bool = Field(True, description="Whether the label-free detector runs.")
    logs: bool = Field(True, description="Whether band energy and the low-frequency log are kept.")
    bands: BandPairs | BandEdges | None = Field(
        None, description="In Hz, as [low, high] pairs or ascending edges. Octaves if left out."
    )
    band_window: float | None = Field(
        None, gt=0, le=3600, description="Seconds in a row of band energy."
    )
    low_frequency_rate: float | None = Field(
        None, gt=0, le=1000, description="Rows a second of the low-frequency log."
    )
    # Stored, and never given or shown: digests of the values that PATCH has replaced.
    replaced: SkipJsonSchema[list[str]] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start_time is not None:
            if self.start_time_ns is not None:
                raise ValueError("give start_time or start_time_ns, not both")
            since = self.start_time - datetime.fromtimestamp(0, UTC)
            self.start_time_ns, self.start_time = since // timedelta(microseconds=1) * 1000, None
            if not 0 <= self.start_time_ns <= MAX_TIME_NS:
                raise ValueError("start_time must lie between 1970 and 2262")
        depths = self.geometry.depths if self.geometry else None
        if depths is not None and len(depths) != self.channels:
            raise ValueError(f"geometry has {len(depths)} depths for {self.channels} channels")
        if self.model_channels is not None and self.model is None:
            raise ValueError("model_channels needs a model")
        return self

    def fixed(self) -> dict[str, Any]:
        """The settings that stay as they are for the life of a stream."""
        return self.model_dump(exclude={*StreamChanges.model_fields, "replaced"})

    def depths(self) -> list[float] | None:
        geometry = self.geometry
        if geometry is None or geometry.spacing is None:
            return geometry.depths if geometry else None
        return [geometry.first_depth + i * geometry.spacing for i in range(self.channels)]

    def for_pipeline(self) -> PipelineSettings:
        shared = self.model_dump(include={field.name for field in fields(PipelineSettings)})
        depths = self.depths()
        if isinstance(self.zones, list):
            array = None if depths is None else np.array(depths)
            shared["zones"] = tuple(zone.zone(array) for zone in self.zones)
        return PipelineSettings(**shared, spacing=channel_spacing(depths))


class Label(Schema):
    """A stretch of a stream that shows one class."""

    label: Text
    start_sample: Index
    stop_sample: Index
    first_channel: Index | None = None
    last_channel: Index | None = None
