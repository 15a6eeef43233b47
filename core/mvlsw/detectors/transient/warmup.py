"""Learning every baseline from a warm-up."""

from collections.abc import Sequence

import numpy as np

from mvlsw.detectors.transient.bands import BANDS, CELL, SUPPORT
from mvlsw.detectors.transient.cells import REACH, Cells, blank, make_cells
from mvlsw.detectors.transient.channels.bank import ChannelBank
from mvlsw.detectors.transient.parameters import THRESHOLD
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.stripes.bursts import find_bursts, make_search
from mvlsw.detectors.transient.stripes.spans import SpanBank

_THRESHOLD = float(THRESHOLD)  # fixed, so that the baseline does not depend on sensitivity


def learn_baselines(
    x: np.ndarray,
    filled: np.ndarray | None,
    partition: Partition,
    channels: ChannelBank,
    spans: SpanBank,
) -> tuple[bool, Cells]:
    """Set the baselines. Returns whether the fibre was alive half of the time, and the cells.

    The first estimate is robust enough to find the warm-up's own stripes. If there are any, it is
    made again without them, in each band that has a fifth of its coefficients left.
    """
    count = -(-len(x) // CELL)
    padded = make_cells(partition, count + 2 * REACH)
    blank(padded, REACH + count, count + 2 * REACH)
    padded.baseline_growth[:] = 0  # a dry run does not fill this in
    cells = Cells(*(array[REACH:] for array in padded))

    def learn(mask: np.ndarray | None, bands: Sequence[int]) -> float:
        alive = channels.learn(x, mask, cells, bands)
        spans.learn(cells, len(x), bands)
        return alive

    channels.survey(x, filled)
    alive = learn(filled, range(BANDS)) >= 0.5
    spans.dry_run(cells, count)
    striped = _striped(padded, count, partition)[: len(x)]
    if striped.any():
        before = np.concatenate([[0], np.cumsum(striped)])
        clear = [np.count_nonzero(before[n:] == before[:-n]) for n in SUPPORT]
        mask = np.broadcast_to(striped[:, None], x.shape)
        bands = [band for band in range(BANDS) if clear[band] >= len(x) / 5]
        common, unit = spans.common.copy(), channels.state.baseline.copy()
        learn(mask if filled is None else mask | filled, bands)
        # Cutting out the peaks of a common mode that merely wanders must not lower its baseline.
        shrink = np.median(unit / channels.state.baseline, axis=1, keepdims=True)
        np.maximum(spans.common, common * np.minimum(shrink, 1), out=spans.common)
    return alive, cells


def _striped(padded: Cells, count: int, partition: Partition) -> np.ndarray:
    """Return which samples lie in a stripe, or within two samples of one."""
    striped, search = np.zeros((count, CELL), bool), make_search(len(partition.spans))
    if padded.screening.max(initial=0) >= _THRESHOLD / 3:
        for cell in range(count):
            find_bursts(padded, REACH + cell, partition.spans, _THRESHOLD, search)
            striped[cell] = search.evidence[REACH * CELL : (REACH + 1) * CELL] > 0
    return np.convolve(striped.ravel(), np.ones(5), "same") > 0
