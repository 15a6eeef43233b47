"""The waterfall of a whole array with nothing missing, a column at a time."""

from itertools import pairwise

import numpy as np


def waterfall(x, step, edges, learning, memory):
    """The level in dB of each (column, bin)."""
    x = x.astype(np.float64)
    changes = np.abs(np.diff(x, axis=0, prepend=x[:1]))
    centre, usual, columns = x[0].copy(), None, []
    for i in range(len(x) // step):
        rows = slice(i * step, (i + 1) * step)
        sizes = np.abs(x[rows][:: max(step // 8, 1)] - centre)
        levels = np.array([changes[rows].mean(axis=0), sizes.mean(axis=0)])
        if usual is None:
            columns.append(np.zeros(len(edges) - 1))
            usual = levels
        else:
            scaled = changes[rows] / usual[0]
            loudness = np.floor(256 * np.minimum(scaled, 3)).mean(axis=1) / 256
            loudest, ratios = scaled[loudness.argmax()], levels / usual
            ceiling = np.exp(3 * (loudness.max() - 1 - 2 / np.sqrt(x.shape[1])))
            cells = [
                max(*ratios[:, a:b].mean(axis=1), min(loudest[a:b].mean(), ceiling))
                for a, b in pairwise(edges)
            ]
            columns.append(20 * np.log10(cells))
            weight, most = (1 / (i + 1), 10) if i < learning else (1 / memory, 2)
            usual = usual * (1 + weight * (np.minimum(ratios, most) - 1))
        centre += (x[rows][-1] - centre) / min(i + 1, learning)
    return np.array(columns)
