"""The transforms, straight from their definitions."""

import numpy as np


def ndwt(x, low, levels):
    length = len(x)
    smooth, details = x, []
    for level in range(levels):
        step = 2**level
        coarser, detail = np.zeros(x.shape), np.zeros(x.shape)
        for t in range(length):
            for m, h in enumerate(low):
                coarser[t] += h * smooth[(t + step * m) % length]
                detail[t] += (-1) ** (m + 1) * h * smooth[(t + step * (1 - m)) % length]
        smooth = coarser
        details.append(detail)
    return np.array(details)
