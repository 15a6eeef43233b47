"""Translating between a selected part of a recording and the whole, in which users count."""

from dataclasses import replace
from typing import Any, NamedTuple

from mvlsw import InputError
from mvlsw.results import Zone
from mvlsw.zones import make_zones

_SAMPLES = ("start_sample", "stop_sample", "peak_sample")
_CHANNELS = ("first_channel", "last_channel", "peak_channel")


class Origin(NamedTuple):
    """The sample and the channel of the whole recording at which the selection begins."""

    sample: int = 0
    channel: int = 0

    def shifted(self, members: dict[str, Any]) -> dict[str, Any]:
        """An event or a zone in JSON form, with its samples and channels counted in the whole."""
        offsets = dict.fromkeys(_SAMPLES, self.sample) | dict.fromkeys(_CHANNELS, self.channel)
        shifted = {
            name: value + offsets[name] if name in offsets and value is not None else value
            for name, value in members.items()
        }
        detail = members.get("detail", {})
        if "path" in detail:
            path = [[t + self.sample, round(c + self.channel, 1)] for t, c in detail["path"]]
            shifted["detail"] = detail | {"path": path}
        elif members.get("kind") == "channel_fault" and "channels" in detail:
            shifted["detail"] = detail | {
                "channels": [c + self.channel for c in detail["channels"]]
            }
        return shifted

    def column(self, channel: int, field: str) -> int:
        """Where a channel of the whole recording lies in the selection."""
        if 0 <= channel < self.channel:
            raise InputError(f"channel {channel} is left out by --channels", field)
        return channel - self.channel

    def zones(self, asked: int | list[Zone] | None, channels: int) -> int | list[Zone] | None:
        """The zones of a selection of ``channels`` columns, named by channels of the whole."""
        if not self.channel:
            return asked
        if not isinstance(asked, list):
            return [
                replace(z, name=f"{z.first_channel + self.channel}-{z.last_channel + self.channel}")
                for z in make_zones(channels, asked)
            ]
        for zone in asked:
            if (
                not self.channel
                <= zone.first_channel
                <= zone.last_channel
                < self.channel + channels
            ):
                raise InputError(f"zone {zone.name!r} must lie within --channels", "zones")
        return [
            Zone(z.name, z.first_channel - self.channel, z.last_channel - self.channel)
            for z in asked
        ]
