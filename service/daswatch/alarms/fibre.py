"""A stream as rules see it: where its channels lie, and what its zones are called."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from daswatch.alarms.rules import Rule
from daswatch.store.streams import StreamState
from mvlsw.results import Zone
from mvlsw.zones import make_zones

# Events are at one place if they are this close: a share of the fibre, but at least some channels.
_NEAR_SHARE, _NEAR_CHANNELS = 0.02, 4


@dataclass(frozen=True)
class Fibre:
    stream_id: str
    channels: int
    sample_rate: float
    depths: list[float] | None
    zones: tuple[Zone, ...]

    @classmethod
    def of(cls, state: StreamState) -> Self:
        settings = state.stream.settings
        if state.status:
            zones = tuple(Zone(**zone) for zone in state.status["pipeline"]["zones"])
        else:
            zones = make_zones(settings.channels, settings.for_pipeline().zones)
        return cls(
            state.stream.id, settings.channels, settings.sample_rate, settings.depths(), zones
        )

    @property
    def near(self) -> int:
        return max(_NEAR_CHANNELS, math.ceil(_NEAR_SHARE * self.channels))

    def zones_of(self, first: int, last: int) -> list[str]:
        """The names of the zones that some channels touch."""
        return [z.name for z in self.zones if z.first_channel <= last and first <= z.last_channel]

    def extent(self, first: int, last: int) -> dict[str, Any]:
        """The members of an alarm that say where it is."""
        return {
            "first_channel": first,
            "last_channel": last,
            "first_depth": self.depths and round(self.depths[first], 4),
            "last_depth": self.depths and round(self.depths[last], 4),
            "zones": self.zones_of(first, last),
        }

    def watched_by(self, rule: Rule) -> np.ndarray:
        """A mask of the channels in a rule's zones and depths."""
        mask = np.full(self.channels, rule.zones is None)
        for zone in self.zones:
            if rule.zones and zone.name in rule.zones:
                mask[zone.first_channel : zone.last_channel + 1] = True
        if rule.depths:
            depths = np.array(self.depths or np.nan)
            mask &= (depths >= rule.depths[0]) & (depths <= rule.depths[1])
        return mask
