"""Reaching every kernel but the channels' on made-up cells, so that both compile at once."""

import numpy as np

from mvlsw.detectors.arrivals.parameters import MIN_SEGMENTS, SEGMENT
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import REACH, Cells, blank, make_cells
from mvlsw.detectors.transient.disturbances.tracker import DisturbanceTracker
from mvlsw.detectors.transient.events import EventReporter
from mvlsw.detectors.transient.parameters import THRESHOLD, Durations
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.rows import RowMaker
from mvlsw.detectors.transient.stripes.spans import SpanBank
from mvlsw.detectors.transient.stripes.tracker import StripeTracker
from mvlsw.zones import make_zones

_CHANNELS, _RATE, _COUNT = MIN_SEGMENTS * SEGMENT, 1000.0, 8
_JUDGED, _SAMPLES, _THRESHOLD = range(REACH, REACH + _COUNT), _COUNT * CELL, float(THRESHOLD)


def _example() -> tuple[Partition, EventReporter, Cells]:
    partition = Partition(_CHANNELS, make_zones(_CHANNELS))
    cells = make_cells(partition, _COUNT + 2 * REACH)
    blank(cells, 0, _COUNT + 2 * REACH)
    cells.channel_power[:] = 1
    return partition, EventReporter(partition, _RATE, ""), cells


def compile_stripes() -> None:
    """Measure the spans of cells that hold a stripe, and follow it."""
    partition, reporter, cells = _example()
    cells.stacks[:] = 30 * np.random.default_rng(0).standard_normal((len(cells.stacks), 1, 1, CELL))
    spans, durations = SpanBank(partition, 100, 100), Durations.at(_RATE)
    spans.state.age[:] = 100
    spans.measure(cells, 0, len(cells.stacks))
    StripeTracker(partition, reporter, durations.longest).update(
        cells, _JUDGED, 0, _SAMPLES, _THRESHOLD
    )


def compile_sources() -> None:
    """Follow a source, search for waves, and make rows."""
    partition, reporter, cells = _example()
    cells.llr[:, 20:30] = cells.power[..., 20:30] = 100
    striped = np.zeros((_COUNT, partition.blocks), np.uint8)
    tracker = DisturbanceTracker(partition, reporter, Durations.at(_RATE))
    tracker.update(cells, _JUDGED, striped, range(_SAMPLES), _THRESHOLD)
    RowMaker(partition, CELL).finish(1, 1, _THRESHOLD)
