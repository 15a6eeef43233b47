"""From a design to the kernel's plan: the nodes, and the taps that give each band."""

import math
from typing import NamedTuple

import numpy as np

from mvlsw._simd import LANES
from mvlsw.products.cascade import layout as at
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.design import BandFilter, Design, decimation_delay, octave_filter
from mvlsw.zones import even_edges


def block_edges(channels: int) -> np.ndarray:
    """The blocks of the fibre whose common mode is measured. Too narrow a fibre is one block."""
    return even_edges(channels, p.FIBRE_BLOCKS if channels >= p.FIBRE_BLOCKS else 1)


class _Tap(NamedTuple):
    node: int
    is_octave: bool
    band: int  # or -1


class Taps:
    """The plan, and which of its taps is what."""

    def __init__(self, design: Design, channels: int, threads: int) -> None:
        filters, integrated = design.filters, design.levels + 1
        shift = integrated - p.INTEGRATED_LEVEL
        # The bands that the integrated branch gives too.
        self.slow_bands = [
            band
            for band, each in enumerate(filters)
            if each.level >= p.INTEGRATED_LEVEL and design.bands[band, 0] > 0
        ]
        main = [_Tap(each.level, not len(each.sections), band) for band, each in enumerate(filters)]
        twins = [main[band]._replace(node=main[band].node + shift) for band in self.slow_bands]
        octaves = {tap.node: tap for tap in main if tap.is_octave}
        fast = [octaves.get(level, _Tap(level, True, -1)) for level in range(p.INTEGRATED_LEVEL)]
        taps = sorted({*main, *twins, *fast})
        self.of_bands, self.of_slow_bands, self.of_fast_octaves = (
            np.array([taps.index(tap) for tap in group], int) for group in (main, twins, fast)
        )

        deepest = max((tap.node + tap.is_octave for tap in twins), default=design.levels)
        chosen = [filters[t.band] if t.band >= 0 else octave_filter(t.node) for t in taps]
        from_zero = [tap.band >= 0 and design.bands[tap.band, 0] == 0 for tap in taps]
        lowest = design.bands[self.slow_bands, 0].min(initial=design.sample_rate)
        cutoff = p.TREND_CUTOFF * lowest / design.sample_rate * 2**p.INTEGRATED_LEVEL
        self.plan = at.Plan(
            **_tiles(channels, threads),
            nodes=_nodes(taps, {design.levels, deepest}),
            taps=_taps(chosen, from_zero),
            sections=np.concatenate([each.sections for each in chosen]).ravel(),
            channels=channels,
            integrated=integrated,
            trend_noise=float(2 * np.pi * cutoff) ** 4,
            band_step=design.band_step,
            low_step=design.low_step,
            low_level=design.low_level,
            low_lag=decimation_delay(design.low_level),
        )


def _tiles(channels: int, threads: int) -> dict[str, np.ndarray]:
    """The members of the plan that say how the columns are cut."""
    segments = even_edges(math.ceil(channels / LANES), math.ceil(channels / at.SEGMENT)) * LANES
    paired = threads == 1 or len(segments) > 4 * threads
    tiles, blocks = np.union1d(segments[:: 1 + paired], segments[-1:]), block_edges(channels)
    cuts = np.zeros(1, int)
    if channels >= p.FIBRE_BLOCKS:
        tiles, cuts = np.append(tiles, tiles[-1] + LANES), np.union1d(segments[:-1], blocks)
    first = cuts[:-1]
    parts = [first // LANES * LANES, cuts[1:], np.searchsorted(blocks, first, "right") - 1]
    return {
        "tile_edges": tiles,
        "block_edges": blocks,
        "parts": np.column_stack(parts),
        "tile_parts": np.searchsorted(first, tiles),
    }


def _nodes(taps: list[_Tap], last: set[int]) -> np.ndarray:
    nodes = np.zeros(max(last) + 1, at.NODE_PLAN)
    for node in range(len(nodes)):
        own = [index for index, tap in enumerate(taps) if tap.node == node]
        octave = own.pop() if own and taps[own[-1]].is_octave else -1
        first = min(own, default=0)
        nodes[node] = octave, first, first + len(own), node in last
    return nodes


def _taps(filters: list[BandFilter], from_zero: list[bool]) -> np.ndarray:
    edges = np.cumsum([0, *(len(each.sections) for each in filters)])
    taps = [
        (each.delay, 1 / (1 + each.delay / each.spacing), gain, first, stop)
        for each, gain, first, stop in zip(filters, from_zero, edges, edges[1:], strict=False)
    ]
    return np.array([*taps, (0, 1.0, 0.0, 0, 0)], at.TAP_PLAN)
