"""How the watched channels are divided for the detector's work.

A *block* is a run of channels that is stacked into one series. A *span* is a run of blocks that is
tested for a common signal. A *group* is a run of blocks that one thread filters at a time.
Channels are counted here among the watched ones, which are those in some zone.
"""

from collections.abc import Sequence

import numpy as np

from mvlsw.detectors.transient.parameters import LEAST_BLOCKS
from mvlsw.results import Zone
from mvlsw.zones import even_edges, zones_within

_GROUP_CHANNELS = 128  # two cells of this width fit in a level-1 cache


class Partition:
    def __init__(self, channels: int, zones: Sequence[Zone]) -> None:
        self.zones = tuple(zones)
        watched = np.zeros(channels, bool)
        for zone in zones:
            watched[zone.first_channel : zone.last_channel + 1] = True
        self.watched = np.flatnonzero(watched)
        self.channels = len(self.watched)
        self.blocks = min(self.channels, 16 if len(zones) <= 8 else 32 if len(zones) <= 16 else 64)
        self.block_edges = even_edges(self.channels, self.blocks)
        self.spans = _spans(self.block_edges)
        self.span_channels = np.diff(self.block_edges[self.spans]).ravel()

        groups = min(self.blocks, -(-self.channels // _GROUP_CHANNELS))
        self.group_edges = even_edges(self.blocks, groups)
        self.group_width = -(-int(np.diff(self.block_edges[self.group_edges]).max()) // 8) * 8

        bounds = [(zone.first_channel, zone.last_channel + 1) for zone in zones]
        self.zone_channels = np.searchsorted(self.watched, bounds)
        self.zone_blocks = self.block_of(self.zone_channels - [0, 1]) + np.array([0, 1])

    def block_of(self, channel: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.block_edges, channel, side="right") - 1

    def locate(self, first: int, last: int) -> tuple[int, int, tuple[str, ...]]:
        """Return a range of watched channels in the fibre's own numbers, and its zones."""
        first, last = int(self.watched[first]), int(self.watched[last])
        return first, last, zones_within(self.zones, first, last)


def _spans(edges: np.ndarray) -> np.ndarray:
    """Return (first block, stop block) of the whole fibre, then overlapping halves, quarters...

    Neighbours always agree, so a span must be long: a quarter of the fibre or 256 channels. One
    that touches neither end must also be longer than a gauge or a local source is likely to be.
    """
    blocks, channels = len(edges) - 1, edges[-1]
    spans = [(0, blocks)] if blocks > 1 else []
    length = blocks // 2
    while length >= LEAST_BLOCKS and channels * length >= blocks * min(channels / 4, 256):
        steps = round(2 * blocks / length) - 2
        for first in even_edges(blocks - length, steps).tolist():
            at_end = first in (0, blocks - length)
            if edges[first + length] - edges[first] >= (8 if at_end else 24):
                spans.append((first, first + length))
        length //= 2
    return np.array(spans, np.int64).reshape(-1, 2)
