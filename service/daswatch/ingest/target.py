"""The stream that a source feeds: finding it, creating it, and checking that samples fit it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daswatch.client import Client, ServiceError
from daswatch.client.answers import Changes, Settings, Stream
from daswatch.formats.recording import VELOCITY_NOTE, VELOCITY_NOTE_FOR_MODEL
from daswatch.formats.sequence.matching import rates_differ
from mvlsw.errors import InputError


@dataclass(frozen=True)
class Fibre:
    """What a source says about its samples."""

    channels: int
    sample_rate: float | None
    depths: np.ndarray | None = None
    start_time_ns: int | None = None
    velocity: bool = False
    wrap_period: float | None = None  # where the type of the frames does not show it

    def geometry(self) -> dict[str, Any] | None:
        if self.depths is None or len(self.depths) < 2 or not np.isfinite(self.depths).all():
            return None
        depths = self.depths.astype(np.float64)
        even, spacing = np.linspace(depths[0], depths[-1], len(depths), retstep=True)
        if np.abs(depths - even).max() < 1e-6:
            return {"first_depth": float(depths[0]), "spacing": float(spacing)}
        return {"depths": depths.tolist()}

    def mismatch(self, stream: Stream) -> str | None:
        """Why these samples cannot go into ``stream``, if they cannot."""
        name, rate = f"stream {stream['id']!r}", stream["sample_rate"]
        if self.channels != stream["channels"]:
            return f"it has {self.channels} channels and {name} has {stream['channels']}"
        if rates_differ(self.sample_rate, rate):
            return f"its rate is {self.sample_rate:g} Hz and that of {name} is {rate:g} Hz"
        return None


def stream_depths(stream: Stream) -> np.ndarray | None:
    geometry = stream["geometry"]
    if not geometry:
        return None
    if (spacing := geometry.get("spacing")) is None:
        return np.array(geometry["depths"])
    return geometry["first_depth"] + spacing * np.arange(stream["channels"])


class Target:
    """The stream to feed. A new one gets ``settings``, and an existing one those in ``Changes``."""

    def __init__(self, client: Client, name: str, settings: Settings | None = None) -> None:
        self.client, self.name, self.settings = client, name, settings or {}
        self._created: int | None = None
        self._configured = False

    def find(self) -> Stream | None:
        """The stream's state now. Once found, it is an error for it to be gone."""
        try:
            stream = self.client.stream(self.name)
        except ServiceError as error:
            if error.status == 404 and self._created is None:
                return None
            raise
        if self._created not in (None, stream["created_ns"]):
            raise ServiceError(f"stream {self.name!r} was deleted while it was being fed", 409)
        self._created = stream["created_ns"]
        return stream

    def prepare(self, fibre: Fibre) -> Stream:
        stream = self.find() or self._create(fibre)
        if mismatch := fibre.mismatch(stream):
            raise InputError(f"{mismatch}: send it to another stream (--stream)", "stream")
        if not self._configured:
            stream, self._configured = self._configure(stream), True
        return stream

    def differentiate_note(self, fibre: Fibre, stream: Stream) -> str | None:
        """What to tell the user about differentiating. An existing stream keeps its setting."""
        asked, actual = self.settings.get("differentiate"), stream["differentiate"]
        if asked == actual or (asked is None and not fibre.velocity):
            return None
        if asked is None and actual:
            return f"note: {VELOCITY_NOTE}"
        if asked is None and stream["model"]:
            return f"note: {VELOCITY_NOTE_FOR_MODEL}"
        return (
            f"note: {'the file holds velocity or displacement, but ' * (asked is None)}stream "
            f"{self.name!r} {'differentiates' if actual else 'does not differentiate'}, and keeps "
            f"that setting. To change it: daswatch streams set ID --{'no-' * actual}differentiate"
        )

    def _create(self, fibre: Fibre) -> Stream:
        if fibre.sample_rate is None:
            raise InputError("no sample rate was found in the file: give --rate HZ", "rate")
        settings: Settings = {"geometry": fibre.geometry(), "start_time_ns": fibre.start_time_ns}
        if fibre.velocity and "model" not in self.settings:
            settings["differentiate"] = True
        if fibre.wrap_period:
            settings["wrap_period"] = fibre.wrap_period
        return self.client.create_stream(
            self.name, fibre.channels, fibre.sample_rate, **(settings | self.settings)
        )

    def _configure(self, stream: Stream) -> Stream:
        changes: Any = {
            name: value
            for name, value in self.settings.items()
            if name in Changes.__annotations__ and stream.get(name) != value
        }
        return self.client.update_stream(self.name, **changes) if changes else stream
