"""Percentile intervals from more replicates than would fit in memory."""

import math
from collections.abc import Callable

import numpy as np

from mvlsw.errors import InputError

_MOST_VALUES = 2**28


def percentile_bounds(
    draw: Callable[[], np.ndarray], replicates: int, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The k-th smallest and largest of ``replicates`` draws, with k = ⌊(replicates + 1)·tail⌋.

    Only the k extremes on each side are kept, in order.
    """
    tail = (1 - confidence) / 2
    rank = math.floor((replicates + 1) * tail + 1e-9)
    if rank < 1:
        raise InputError(
            f"confidence {confidence} needs at least {math.ceil(1 / tail - 1e-9) - 1} replicates",
            "replicates",
        )
    first = draw()
    if 2 * rank * first.size > _MOST_VALUES:
        raise InputError(
            "these intervals would take over 2 GiB: use fewer replicates, channels or samples",
            "replicates",
        )
    lowest = np.full((rank, *first.shape), np.inf)
    highest = -lowest
    for replicate in range(replicates):
        low = high = draw() if replicate else first
        for k in range(rank):
            lowest[k], low = np.minimum(lowest[k], low), np.maximum(lowest[k], low)
            highest[k], high = np.maximum(highest[k], high), np.minimum(highest[k], high)
    return lowest[-1].copy(), highest[-1].copy()
