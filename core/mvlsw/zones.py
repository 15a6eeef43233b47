"""Cutting a fibre into zones."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mvlsw.errors import InputError
from mvlsw.results import Zone

MAX_ZONES = 1024


def make_zones(channels: int, zones: int | Sequence[Zone] | None = None) -> tuple[Zone, ...]:
    """Return the zones of a fibre: automatic, a number of equal ones, or those given.

    Automatic zones number 8, or 16 above 2,048 channels and 32 above 8,192, and hold at least
    four channels each. Given zones keep their order. They may overlap and leave channels out.

    >>> [zone.name for zone in make_zones(100, 3)]
    ['0-32', '33-65', '66-99']
    """
    if not is_whole(channels) or channels < 1:
        raise InputError(f"channels must be a whole number from 1, not {channels!r}", "channels")
    if zones is None:
        zones = min(8 if channels <= 2048 else 16 if channels <= 8192 else 32, channels // 4) or 1
    if isinstance(zones, Sequence):
        return _checked(channels, zones)
    most = min(channels, MAX_ZONES)
    if not is_whole(zones) or not 1 <= zones <= most:
        raise InputError(
            f"zones must be a count from 1 to {most}, or a list of channel ranges, not {zones!r}",
            "zones",
        )
    edges = even_edges(channels, zones).tolist()
    return tuple(Zone(f"{first}-{stop - 1}", first, stop - 1) for first, stop in pairwise(edges))


def even_edges(length: int, parts: int) -> np.ndarray:
    """Return the ``parts + 1`` edges that cut ``length`` items into nearly equal runs."""
    return np.arange(parts + 1, dtype=np.int64) * length // parts


def zones_within(zones: Sequence[Zone], first_channel: int, last_channel: int) -> tuple[str, ...]:
    """Return the names of the zones that share a channel with a range."""
    return tuple(
        zone.name
        for zone in zones
        if zone.first_channel <= last_channel and first_channel <= zone.last_channel
    )


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _checked(channels: int, zones: Sequence[Zone]) -> tuple[Zone, ...]:
    if not 1 <= len(zones) <= MAX_ZONES:
        raise InputError(
            f"there are {len(zones)} zones: give from 1 to {MAX_ZONES}, "
            "or leave zones out to have them chosen",
            "zones",
        )
    names = set()
    for zone in zones:
        if not isinstance(zone, Zone) or not isinstance(zone.name, str) or not zone.name:
            raise InputError("each zone needs a name, a first_channel and a last_channel", "zones")
        first, last = zone.first_channel, zone.last_channel
        if not (is_whole(first) and is_whole(last) and 0 <= first <= last < channels):
            raise InputError(
                f"zone {zone.name!r} runs from channel {first} to {last}: give whole numbers "
                f"with 0 <= first_channel <= last_channel <= {channels - 1}",
                "zones",
            )
        if zone.name in names:
            raise InputError(f"two zones are named {zone.name!r}: give each its own name", "zones")
        names.add(zone.name)
    return tuple(Zone(z.name, int(z.first_channel), int(z.last_channel)) for z in zones)
