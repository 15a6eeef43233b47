"""The difference along the fibre, which turns velocity into strain rate."""

import numpy as np


def differentiate(x: np.ndarray) -> np.ndarray:
    """Return ``x[:, c + 1] - x[:, c]`` as channel ``c``, in floating point.

    Channels keep their count and numbers, and a value is missing only where it was missing in
    ``x``: the last channel, and one whose next neighbour is missing, take the difference with the
    channel before. With neither neighbour the difference is 0.

    >>> differentiate(np.array([[-30000, 30000, 30005]], np.int16)).tolist()
    [[60000.0, 5.0, 5.0]]
    """
    y = np.empty(x.shape, np.result_type(x.dtype, np.float32))
    with np.errstate(invalid="ignore", over="ignore"):
        np.subtract(x[:, 1:], x[:, :-1], out=y[:, :-1], dtype=y.dtype)
    y[:, -1] = y[:, -2]
    if x.dtype.kind != "f" or (finite := np.isfinite(y)).all():
        return y
    row, channel = np.nonzero(~finite & np.isfinite(x))
    before = y[row, np.maximum(channel - 1, 0)]
    y[row, channel] = np.where(np.isfinite(before), before, 0)
    return y
