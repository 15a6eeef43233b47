"""Sets of channels as the bits of an integer, channel 0 lowest.

A snapshot takes dozens of unions and shifts. On an integer each costs a twentieth of what it does
on a NumPy array of a few hundred channels.
"""

from collections.abc import Iterator

import numpy as np

from mvlsw.detectors.transient.parameters import LEAST_WIDTH

ChannelSet = int


def between(first: int, last: int) -> ChannelSet:
    """Return channels ``first`` to ``last``, without any that are negative."""
    return ((1 << last + 1) - (1 << first if first > 0 else 1)) if last >= 0 else 0


def from_mask(mask: np.ndarray) -> ChannelSet:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def as_bytes(channels: ChannelSet) -> bytes:
    return channels.to_bytes(channels.bit_length() // 8 + 1, "little")


def listed(channels: ChannelSet) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(as_bytes(channels), np.uint8), bitorder="little")
    return bits.nonzero()[0]


def ends(channels: ChannelSet) -> tuple[int, int]:
    """Return the first and the last channel."""
    return (channels & -channels).bit_length() - 1, channels.bit_length() - 1


def runs(channels: ChannelSet, gap: int) -> Iterator[ChannelSet]:
    """Split a set, from its low end, wherever the next channel is more than ``gap`` further on.

    >>> [listed(run).tolist() for run in runs(0b1100101, 2)]
    [[0, 2], [5, 6]]
    """
    bridged, reach = channels, 1
    while channels and reach < gap:
        step = min(reach, gap - reach)
        bridged, reach = bridged | bridged << step, reach + step
    while bridged:
        rest = (bridged + (bridged & -bridged)) & bridged  # the carry clears the lowest run
        yield channels & (bridged ^ rest)
        bridged = rest


def crowded(channels: ChannelSet) -> ChannelSet:
    """Return each stretch of LEAST_WIDTH + 1 channels of which the set lacks at most one.

    It may reach one channel past the last.

    >>> listed(crowded(0b1000_1011_0001)).tolist()
    [4, 5, 6, 7]
    """
    whole, nearly = channels, -1  # the starts of stretches that lack none, and at most one
    for shift in range(1, LEAST_WIDTH + 1):
        following = channels >> shift
        whole, nearly = whole & following, nearly & following | whole
    stretches = nearly
    for shift in range(1, LEAST_WIDTH + 1):
        stretches |= nearly << shift
    return stretches
