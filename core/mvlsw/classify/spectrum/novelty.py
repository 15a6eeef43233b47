"""Windows unlike every trained class.

A window's misfit to a class is the mean square of its features, standardised by that class. It is
judged for level, power and coherence apart, and for all three even if the head reads only some.
"""

from collections.abc import Sequence

import numpy as np

from mvlsw._jit import jit
from mvlsw.classify.examples import Examples
from mvlsw.classify.inputs import UNLABELLED
from mvlsw.classify.settings import FAMILIES
from mvlsw.classify.spectrum.fitting import moments

_MOST_SQUARE = 100.0  # that one feature adds
# A class's limit is the greatest of these: a multiple of a high quantile of its held-out misfit,
# and a fixed value, as the misfit is about 1 within the class.
_QUANTILE, _MARGIN, _LEAST_LIMIT = 0.98, 1.5, 3.0


@jit(nogil=True, fastmath={"reassoc"})
def _misfit(values: np.ndarray, scaling: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(values)):
        for k in range(len(scaling)):
            for family in range(len(edges) - 1):
                total = count = np.float32(0.0)
                for i in range(np.uint64(edges[family]), np.uint64(edges[family + 1])):
                    z = (values[row, i] - scaling[k, 0, i]) / scaling[k, 1, i]
                    square = z * z if z == z else np.float32(0.0)
                    total += min(square, np.float32(_MOST_SQUARE))
                    count += np.float32(z == z)
                out[k, family, row] = total / max(count, np.float32(1.0))


def settled(examples: Examples, rows: np.ndarray, window: int) -> np.ndarray:
    """Those of a class's rows whose window holds no other class, if there are enough of them."""
    near = (rows + np.array([[-window], [window]]) // 2).clip(0, len(examples.codes) - 1)
    other = (examples.codes[near] != examples.codes[rows]) & (examples.codes[near] != UNLABELLED)
    mixed = (other & (examples.signals[near] == examples.signals[rows])).any(axis=0)
    return rows[~mixed] if mixed.mean() < 0.75 else rows


def class_scaling(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Each class's mean and deviation of each feature, as ``(class, 2, feature)``."""
    return np.array([moments(each) for each in samples], np.float32)


def misfit(
    values: np.ndarray, shares: np.ndarray, scaling: np.ndarray, families: np.ndarray
) -> np.ndarray:
    """The ``(class, family, window)`` misfit. A partly observed window counts less."""
    out = np.empty((len(scaling), len(FAMILIES), len(values)))
    _misfit(values, scaling, np.searchsorted(families, np.arange(len(FAMILIES) + 1)), out)
    return out * shares


def misfit_limits(held_out: np.ndarray, windows: Sequence[np.ndarray]) -> np.ndarray:
    """The ``(class, family)`` limits, from the held-out misfit of each class's ``windows``."""
    rare = [np.quantile(held_out[k][:, own], _QUANTILE, axis=1) for k, own in enumerate(windows)]
    # A limit must stay within reach, even where occasions of one class differ greatly.
    return np.clip(_MARGIN * np.array(rare), _LEAST_LIMIT, _MOST_SQUARE / 4)
