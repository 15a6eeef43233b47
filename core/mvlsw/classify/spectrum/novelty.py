"""Windows unlike every trained class.

A window's misfit to a class is the mean square of its features, standardised by that class. It is
judged for each family of features apart, and for all of them even if the head reads only some.
"""

from collections.abc import Sequence

import numpy as np

from mvlsw._jit import jit
from mvlsw.classify.examples import Examples
from mvlsw.classify.labels import UNLABELLED
from mvlsw.classify.settings import FAMILIES
from mvlsw.classify.spectrum.fitting import moments

_MOST_SQUARE = np.float32(100.0)  # that one feature adds
# A class's limit is the greatest of these: a multiple of a high quantile of its held-out misfit,
# and a fixed value, as the misfit is about 1 within the class.
_QUANTILE, _MARGIN, _LEAST_LIMIT = 0.98, 1.5, 3.0


@jit(nogil=True, error_model="numpy")
def _misfit(values: np.ndarray, scaling: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    length, zero, one = values.shape[1], np.float32(0.0), np.float32(1.0)
    totals, counts = np.empty(length, np.float32), np.empty(length, np.float32)
    for k in range(len(scaling)):
        for family in range(len(edges) - 1):
            for window in range(length):
                totals[window] = counts[window] = zero
            for i in range(np.uint64(edges[family]), np.uint64(edges[family + 1])):
                mean, gain = scaling[k, i, 0], one / scaling[k, i, 1]
                for window in range(length):
                    z = (values[i, window] - mean) * gain
                    square = _MOST_SQUARE if z * z > _MOST_SQUARE else z * z
                    totals[window] += square if z == z else zero
                    counts[window] += one if z == z else zero
            for window in range(length):
                out[k, family, window] = totals[window] / max(counts[window], one)


def settled(examples: Examples, rows: np.ndarray, window: int) -> np.ndarray:
    """Those of a class's rows whose window holds no other class, if there are enough of them."""
    near = (rows + np.array([[-window], [window]]) // 2).clip(0, len(examples.codes) - 1)
    other = (examples.codes[near] != examples.codes[rows]) & (examples.codes[near] != UNLABELLED)
    mixed = (other & (examples.signals[near] == examples.signals[rows])).any(axis=0)
    return rows[~mixed] if mixed.mean() < 0.75 else rows


def class_scaling(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Each class's mean and deviation of each feature, as ``(class, feature, 2)``."""
    return np.array([moments(each).T for each in samples], np.float32, order="C")


def misfit(
    values: np.ndarray, shares: np.ndarray, scaling: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """The ``(class, family, window)`` misfit. A partly observed window counts less."""
    out = np.empty((len(scaling), len(FAMILIES), len(shares)))
    _misfit(values, scaling, edges, out)
    return out * shares


def misfit_limits(held_out: np.ndarray, windows: Sequence[np.ndarray]) -> np.ndarray:
    """The ``(class, family)`` limits, from the held-out misfit of each class's ``windows``."""
    rare = [np.quantile(held_out[k][:, own], _QUANTILE, axis=1) for k, own in enumerate(windows)]
    # A limit must stay within reach, even where occasions of one class differ greatly.
    return np.clip(_MARGIN * np.array(rare), _LEAST_LIMIT, _MOST_SQUARE / 4)
