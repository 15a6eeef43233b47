"""Handing frames to kernels."""

import numpy as np


def read_only(array: np.ndarray) -> np.ndarray:
    """A read-only view in C order. Numba would compile a kernel again for a writable array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
