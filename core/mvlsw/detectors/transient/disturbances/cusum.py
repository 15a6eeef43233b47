"""One CUSUM a channel, and the sums that a few cells leave in a snapshot."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from mvlsw._kernels import fill, kernel, part
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import BANDS, LEVELS
from mvlsw.detectors.transient.cells import ABSORBED, EDGE, SHARED, SILENT, Cells
from mvlsw.detectors.transient.events import add_coherence

_MIDDLE_BAND = LEVELS[4]


class Cusum(NamedTuple):
    """By channel."""

    evidence: np.ndarray  # nats
    cells: np.ndarray  # that the evidence has taken to build up
    neighbour: np.ndarray  # work space


class Totals(NamedTuple):
    """What the cells of one snapshot add up to. Cells are counted from the snapshot's first."""

    power: np.ndarray  # (band, channel): summed over cells
    # By channel. The envelope is the power of one fine and one coarse band.
    envelope: np.ndarray  # summed over cells
    moment: np.ndarray  # the same, times the cell's number
    top: np.ndarray  # the highest envelope
    top_cell: np.ndarray
    disturbed: np.ndarray  # cells with evidence over the threshold
    fine_power: np.ndarray  # of level 1, summed over those cells; at least 1 if a band has risen
    evidence: np.ndarray  # the most, in those cells or in a spike; else 0
    first_cell: np.ndarray  # where that evidence began, which may be before the snapshot
    stop_cell: np.ndarray
    absorbed: np.ndarray  # 1 if the channel was given a new baseline
    # By block.
    hidden: np.ndarray  # cells under a stripe or in a gap
    coherence: np.ndarray  # (block, band, 4): see Track.sums


def make_totals(channels: int, blocks: int) -> Totals:
    """Return the totals of no cells."""
    by_channel = np.zeros((len(Totals._fields) - 3, channels), f32)
    power, hidden = np.zeros((BANDS, channels), f32), np.zeros(blocks, f32)
    return Totals(power, *by_channel, hidden, np.zeros((blocks, BANDS, 4)))  # type: ignore[call-arg]


@part
def _best_neighbour(rise: np.ndarray, out: np.ndarray) -> None:
    last = len(rise) - 1
    before, after, inner = rise[:-2], rise[2:], out[1:-1]
    for c in range(len(inner)):
        inner[c] = max(before[c], after[c])
    out[0], out[last] = (rise[1], rise[last - 1]) if last else (f32(0), f32(0))


@part
def _clear(totals: Totals) -> None:
    for band in range(BANDS):
        fill(totals.power[band], f32(0))
    for array in (totals.envelope, totals.moment, totals.top, totals.disturbed, totals.hidden):
        fill(array, f32(0))
    for array in (totals.fine_power, totals.evidence, totals.absorbed):
        fill(array, f32(0))
    coherence = totals.coherence.reshape(totals.coherence.size)
    for i in range(len(coherence)):
        coherence[i] = 0


@part
def _add_power(power: np.ndarray, flags: np.ndarray, number: f32, totals: Totals) -> None:
    for band in range(BANDS):
        total, row = totals.power[band], power[band]
        for c in range(len(row)):
            total[c] += row[c]
    fine, coarse = power[0], power[_MIDDLE_BAND]
    for c in range(len(fine)):
        totals.envelope[c] += fine[c] + coarse[c]
        totals.moment[c] += number * (fine[c] + coarse[c])
    for c in range(len(fine)):
        value, top, top_cell = fine[c] + coarse[c], totals.top[c], totals.top_cell[c]
        totals.top[c], totals.top_cell[c] = max(value, top), number if value > top else top_cell
    for c in range(len(flags)):
        totals.absorbed[c] = max(totals.absorbed[c], f32(flags[c] & ABSORBED != 0))


@part
def _advance_block(
    cells: Cells,
    cell: int,
    channels: tuple[int, int],
    stripe: int,
    threshold: f32,
    cusum: Cusum,
    number: f32,
    totals: Totals,
) -> bool:
    """Advance one block's CUSUMs, leaving out the power of a stripe. True if any is over."""
    first, stop = channels
    own, count = cusum.evidence[first:stop], cusum.cells[first:stop]
    rise, support = cells.llr[cell, first:stop], cusum.neighbour[first:stop]
    flags, after = cells.flags[cell, first:stop], cells.flags[cell + 1, first:stop]
    shared, edge, over, spikes = SHARED if stripe else 0, stripe == EDGE, 0, 0
    spike = f32(np.inf) if stripe else f32(params.SPIKE) * threshold
    for c in range(len(own)):
        # The jump of a channel that sticks at a rail belongs to its death.
        ignored = ((flags[c] & shared) | (after[c] & SILENT)) != 0 or edge
        # Alone, a channel must stay disturbed for three cells: fading gives it spikes.
        most = max(f32(params.LONE_SHARE) * threshold, f32(params.HEADROOM + 1), support[c])
        step = min(rise[c], f32(-params.PENALTY) if ignored else most)
        total = max(min(own[c], threshold - f32(params.HEADROOM)) + step, f32(0))
        count[c] = min(count[c] + f32(1), f32(params.MAX_BACKDATING)) if total > 0 else f32(0)
        own[c] = min(total, f32(1e6))
        over += int(total >= threshold)
        spikes += int(rise[c] >= spike)
    for c in range(len(own) if over + spikes else 0):
        at, disturbed = first + c, own[c] >= threshold
        if disturbed or (rise[c] >= spike and not after[c] & SILENT):
            if totals.evidence[at] == 0:
                totals.first_cell[at] = number - (count[c] - 1 if disturbed else 0)
            totals.stop_cell[at] = number + 1
            totals.evidence[at] = max(totals.evidence[at], own[c] if disturbed else rise[c])
        if disturbed:
            totals.disturbed[at] += 1
            fine = cells.power[cell, 0, at]
            for band in range(1, BANDS):
                risen = cells.power[cell, band, at] > params.RISEN
                fine = max(fine, f32(1)) if risen else fine
            totals.fine_power[at] += fine
            count[c] = 0
    return over > 0


@part
def _share_coherence(
    cells: Cells, cell: int, first: int, stop: int, spans: np.ndarray, totals: Totals
) -> None:
    """Measure the coherence of a run of disturbed blocks, and add it to each of them."""
    for block in range(first + 1, stop):
        for band in range(BANDS):
            for i in range(4):
                totals.coherence[block, band, i] -= totals.coherence[first, band, i]
    add_coherence(cells, cell, first, stop, spans, totals.coherence[first])
    for block in range(first + 1, stop):
        for band in range(BANDS):
            for i in range(4):
                totals.coherence[block, band, i] += totals.coherence[first, band, i]


@kernel
def add_cells(
    cells: Cells,
    first_cell: int,
    striped: np.ndarray,
    edges: np.ndarray,
    spans: np.ndarray,
    zones: np.ndarray,
    threshold: f32,
    cusum: Cusum,
    held: int,
    totals: Totals,
    highest: np.ndarray,
) -> None:
    """Take ``len(striped)`` cells through the CUSUMs, into totals that hold ``held`` cells.

    ``highest`` (cell, zone) receives the most evidence.
    """
    if held == 0:
        _clear(totals)
    blocks = len(edges) - 1
    for k in range(len(striped)):
        cell, number, run = first_cell + k, f32(held + k), 0
        _add_power(cells.power[cell], cells.flags[cell], number, totals)
        _best_neighbour(cells.llr[cell], cusum.neighbour)
        for block in range(blocks):
            stripe, channels = np.int64(striped[k, block]), (edges[block], edges[block + 1])
            totals.hidden[block] += stripe != 0 or np.isnan(cells.channel_power[cell, 0, block])
            over = _advance_block(cells, cell, channels, stripe, threshold, cusum, number, totals)
            if run < block + over and (not over or block == blocks - 1):
                _share_coherence(cells, cell, run, block + over, spans, totals)
            run = run if over else block + 1
        # Floats that are not negative sort as their bits do, and integer maxima vectorise.
        bits, top = cusum.evidence.view(np.int32), highest[k].view(np.int32)
        for zone in range(len(zones)):
            inside, most = bits[zones[zone, 0] : zones[zone, 1]], np.int32(0)
            for c in range(len(inside)):
                most = max(most, inside[c])
            top[zone] = most
