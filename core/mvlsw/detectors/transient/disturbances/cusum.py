"""One CUSUM a channel, and the totals that a few cells leave in a snapshot."""

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import aligned, inlined, kernel, part
from mvlsw._simd import (
    LANES,
    Pointer,
    Vector,
    anywhere,
    full,
    highest,
    lanes,
    load,
    maximum,
    minimum,
    pointer,
    store,
    where,
)
from mvlsw.detectors.transient import cells as flag
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, LEVELS
from mvlsw.detectors.transient.sums import CELLS, measure_coherence

# The rows of the CUSUMs: their nats, the cells that these took to build up, and the stripe that the
# channel is under.
_NATS, _AGE, _STRIPE = range(3)

# The rows of the totals. The first BANDS are the power of each band, summed over the cells. Cells
# are numbered from the snapshot's first. The *envelope* is the power of levels 1 and 4.
(
    ENVELOPE,  # summed over the cells
    MOMENT,  # the same, times the cell's number
    TOP,  # the highest envelope
    TOP_CELL,
    DISTURBED,  # cells with evidence over the threshold
    FINE_POWER,  # of level 1, summed over those cells; at least 1 where a band has risen
    EVIDENCE,  # the most, in those cells or in a spike; else 0
    FIRST_CELL,  # where that evidence began, which may be before the snapshot
    STOP_CELL,
    ABSORBED,  # 1 if the channel was given a new baseline
    HIDDEN,  # cells under a stripe or in a gap
) = range(BANDS, BANDS + 11)

_MIDDLE_BAND = LEVELS[4]
_COHERENCE = BANDS * (CELLS + 1)  # values a block


def make_cusum(channels: int) -> np.ndarray:
    return aligned((3, channels + -channels % LANES))


def make_totals(channels: int, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return totals by (row, channel), and coherence by (block + 1, band, column)."""
    totals = aligned((HIDDEN + 1, channels + -channels % LANES))
    return totals, np.zeros((blocks + 1, BANDS, CELLS + 1), f32)


@inlined
def _has(flags: Vector, bit: int) -> Vector:
    higher = flag.ABSORBED
    while higher > bit:
        flags, higher = flags - where(flags >= higher, higher, 0), higher // 2
    return flags >= bit


@inlined
def _add(totals: Pointer, at: int, values: Vector) -> None:
    store(totals, at, load(totals, at) + values)


@inlined
def _put(totals: Pointer, at: int, mask: Vector, values: Vector) -> None:
    store(totals, at, where(mask, values, load(totals, at)))


@part
def _add_cell(
    llr: Pointer,
    flags: Pointer,
    power: Pointer,
    channels: int,
    threshold: f32,
    number: f32,
    cusum: Pointer,
    totals: Pointer,
    width: int,
) -> bool:
    """Take one cell, leaving out the power of a stripe. True if any channel is disturbed.

    The cell's arrays are read a little past its last channel.
    """
    some = False
    for c in range(0, channels, LANES):
        real, risen = lanes() < channels - c, full(0)
        for band in range(BANDS):
            values = where(real, load(power, band * channels + c), 0)
            _add(totals, band * width + c, values)
            risen = maximum(risen, values)
        fine, own_flags = where(real, load(power, c), 0), where(real, load(flags, c), 0)
        envelope = fine + where(real, load(power, _MIDDLE_BAND * channels + c), 0)
        _add(totals, ENVELOPE * width + c, envelope)
        _add(totals, MOMENT * width + c, number * envelope)
        higher = envelope > load(totals, TOP * width + c)
        _put(totals, TOP * width + c, higher, envelope)
        _put(totals, TOP_CELL * width + c, higher, full(number))
        _put(totals, ABSORBED * width + c, own_flags >= flag.ABSORBED, full(1))

        rise, stripe = where(real, load(llr, c), 0), load(cusum, _STRIPE * width + c)
        # The jump of a channel that sticks at a rail belongs to its death.
        dying = _has(load(flags, channels + c), flag.SILENT) & real
        ignored = dying | (stripe == flag.EDGE) | ((stripe > 0) & _has(own_flags, flag.SHARED))
        # Alone, a channel must stay disturbed for three cells: fading gives it spikes.
        most = full(max(f32(params.LONE_SHARE) * threshold, f32(params.HEADROOM + 1)))
        most = maximum(most, where(lanes() > -c, load(llr, c - 1), 0))
        most = maximum(most, where(lanes() < channels - c - 1, load(llr, c + 1), 0))
        nats = minimum(load(cusum, _NATS * width + c), threshold - params.HEADROOM)
        nats = maximum(nats + minimum(rise, where(ignored, -params.PENALTY, most)), 0)
        nats = minimum(nats, params.MAX_EVIDENCE)
        age = where(nats > 0, minimum(load(cusum, _AGE * width + c) + 1, params.MAX_BACKDATING), 0)
        over = nats >= threshold
        store(cusum, _NATS * width + c, nats)
        store(cusum, _AGE * width + c, where(over, 0, age))

        marked = over | ((rise >= params.SPIKE * threshold) & (stripe == 0) & ~dying)
        if anywhere(marked):
            some |= anywhere(over)
            before = load(totals, EVIDENCE * width + c)
            began = number - where(over, age - 1, 0)
            _put(totals, FIRST_CELL * width + c, marked & (before == 0), began)
            _put(totals, STOP_CELL * width + c, marked, full(number + 1))
            _put(totals, EVIDENCE * width + c, marked, maximum(before, where(over, nats, rise)))
            _add(totals, DISTURBED * width + c, where(over, 1, 0))
            fine = maximum(fine, where(risen > params.RISEN, 1, 0))
            _add(totals, FINE_POWER * width + c, where(over, fine, 0))
    return some


@part
def _most(values: Pointer, first: int, stop: int) -> f32:
    """The highest of some values that are not negative. It reads a little past them."""
    most = full(0)
    for c in range(first, stop, LANES):
        most = maximum(most, where(lanes() < stop - c, load(values, c), 0))
    return highest(most)


@kernel
def add_cells(
    llr: np.ndarray,
    flags: np.ndarray,
    power: np.ndarray,
    stacks: np.ndarray,
    channel_power: np.ndarray,
    baseline_coherence: np.ndarray,
    edges: np.ndarray,
    spans: np.ndarray,
    zones: np.ndarray,
    striped: np.ndarray,
    offset: int,
    first: int,
    stop: int,
    threshold: float,
    cusum: np.ndarray,
    held: int,
    totals: np.ndarray,
    coherence: np.ndarray,
    evidence: np.ndarray,
) -> None:
    """Take some cells through the CUSUMs, into totals that hold ``held`` cells.

    They are rows ``first`` to ``stop`` of ``striped`` (cell, block), and ``offset`` rows later in
    the arrays of ``Cells``. ``evidence`` (cell, zone) is raised to that of the zone's channels.
    """
    blocks, channels, width = len(edges) - 1, llr.shape[1], totals.shape[1]
    nats, sums = pointer(cusum, 0), pointer(coherence, 0)
    if held == 0:
        for i in range(0, totals.size, LANES):
            store(totals, i, full(0))
        for i in range(coherence.size):
            sums[i] = 0
    for k in range(first, stop):
        cell, run = offset + k, 0
        for block in range(blocks):
            stripe = striped[k, block]
            hidden = stripe != 0 or np.isnan(channel_power[cell, 0, block])
            if hidden or cusum[_STRIPE, edges[block]] != 0:
                for c in range(edges[block], edges[block + 1]):
                    cusum[_STRIPE, c], totals[HIDDEN, c] = stripe, totals[HIDDEN, c] + hidden
        at = cell * channels
        some = _add_cell(
            pointer(llr, at), pointer(flags, at), pointer(power, at * BANDS), channels,
            f32(threshold), f32(held + k - first), nats, pointer(totals, 0), width,
        )  # fmt: skip
        for zone in range(len(zones)):
            evidence[k, zone] = max(evidence[k, zone], _most(nats, zones[zone, 0], zones[zone, 1]))
        # Each run of disturbed blocks has one coherence, which is added to all of them.
        for block in range(blocks + 1 if some else 0):
            if block == blocks or _most(nats, edges[block], edges[block + 1]) < f32(threshold):
                if run < block:
                    measure_coherence(
                        stacks, channel_power, baseline_coherence, spans, cell, run, block,
                        coherence[blocks],
                    )  # fmt: skip
                for member in range(run, block):
                    for i in range(_COHERENCE):
                        sums[member * _COHERENCE + i] += sums[blocks * _COHERENCE + i]
                run = block + 1
