"""The simulation study of Wilson (2018), *Novel methods for distributed acoustic sensing data*.

Three channels switch among three classes, numbered 0 to 2, of one kind of process.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mvlsw.errors import InputError

Seed = int | np.random.Generator | None

_GAUSSIAN = [
    [[1, 0, 0.3], [0, 1, 0.7], [0.3, 0.7, 1]],
    [[1, 0.6, 0.1], [0.6, 1, -0.4], [0.1, -0.4, 1]],
    [[1, -0.5, -0.2], [-0.5, 1, 0.1], [-0.2, 0.1, 1]],
]
# (class, lag - 1, row, column)
_MOVING_AVERAGE = [
    [[[1, 0, 0.6], [0, 1, 0.3], [0.6, 0.3, 1]], [[1, 0.2, 0.9], [0.2, 1, 0.5], [0.9, 0.5, 1]]],
    [
        [[1, -0.7, -0.3], [-0.7, 1, 0.4], [-0.3, 0.4, 1]],
        [[1, 0.9, -0.3], [0.9, 1, 0], [-0.3, 0, 1]],
    ],
    [
        [[1, -0.4, 0.2], [-0.4, 1, -0.6], [0.2, -0.6, 1]],
        [[1, 0.1, -0.5], [0.1, 1, -0.3], [-0.5, -0.3, 1]],
    ],
]
_AUTOREGRESSIVE = [
    [[[0.2, 0.3, 0], [0.3, 0.5, 0], [0, 0, 0]], [[0.6, -0.1, 0], [-0.1, -0.3, 0], [0, 0, 0]]],
    [[[0, 0, 0], [0, 0.4, -0.4], [0, -0.4, 0.4]], [[0, 0, 0], [0, -0.6, 0.2], [0, 0.2, 0.3]]],
    [[[-0.1, 0, 0.4], [0, 0, 0], [0.4, 0, -0.5]], [[0.2, 0, -0.2], [0, 0, 0], [-0.2, 0, -0.3]]],
]
_INNOVATIONS = [
    [[3, 0.3, 0.9], [0.3, 3, 1.4], [0.9, 1.4, 3]],
    [[2, 1.3, 0.4], [1.3, 1.8, 0.3], [0.4, 0.3, 2]],
    [[5, 3.3, 2.5], [3.3, 4.5, 2.8], [2.5, 2.8, 3.5]],
]
_SEGMENTS = {1: [100] * 9 + [124], 2: [300, 100, 300, 100, 100, 124], 3: [300] * 6 + [248]}
_BURN_IN = 100


def switching_process(process: str, labels: ArrayLike, seed: Seed = None) -> np.ndarray:
    """Simulate three channels that follow class ``labels[t]`` at each sample.

    Parameters
    ----------
    process
        ``"gaussian"`` (independent over time), ``"vma"`` (a moving average of order 2) or
        ``"var"`` (an autoregression of order 2).
    labels
        0, 1 or 2 for each sample.
    seed
        A seed or a numpy generator.

    Examples
    --------
    >>> switching_process("vma", [0] * 100 + [2] * 50, seed=1).shape
    (150, 3)
    """
    classes = np.asarray(labels)
    if classes.ndim != 1 or not classes.size or not np.isin(classes, (0, 1, 2)).all():
        raise InputError("labels must be a list of the classes 0, 1 and 2", "labels")
    classes = np.pad(classes.astype(int), (_BURN_IN, 0), mode="edge")
    noise = np.random.default_rng(seed).standard_normal((len(classes), 3))
    if process == "gaussian":
        x = _transform(np.linalg.cholesky(_GAUSSIAN), classes, noise)
    elif process == "vma":
        x = noise.copy()
        for lag in (1, 2):
            x[lag:] += _transform(
                np.array(_MOVING_AVERAGE)[:, lag - 1], classes[lag:], noise[:-lag]
            )
    elif process == "var":
        x = _transform(np.linalg.cholesky(_INNOVATIONS), classes, noise)
        weights = [np.hstack([second, first]) for first, second in np.array(_AUTOREGRESSIVE)]
        for t in range(2, len(x)):
            x[t] += weights[classes[t]] @ x[t - 2 : t].ravel()
    else:
        raise InputError(f"process must be gaussian, vma or var, not {process!r}", "process")
    return x[_BURN_IN:]


def study_signal(process: str, scenario: int, seed: Seed = None) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a test signal and its labels. Each segment differs in class from the last.

    Parameters
    ----------
    process, seed
        As for :func:`switching_process`.
    scenario
        1: ten segments of about 100 samples. 2: six of 100 to 300. 3: seven of about 300.

    Examples
    --------
    >>> x, labels = study_signal("var", 1, seed=1)
    >>> x.shape, int(np.count_nonzero(np.diff(labels)))
    ((1024, 3), 9)
    """
    if scenario not in _SEGMENTS:
        raise InputError(f"scenario must be 1, 2 or 3, not {scenario!r}", "scenario")
    rng = np.random.default_rng(seed)
    lengths: Sequence[int] = _SEGMENTS[scenario]
    classes = (rng.integers(3) + np.cumsum(rng.integers(1, 3, len(lengths)))) % 3
    labels = np.repeat(classes, lengths)
    return switching_process(process, labels, rng), labels


def study_training(process: str, seed: Seed = None) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Simulate ten training signals of 256 samples: two of each class, four holding all three.

    The parameters are those of :func:`switching_process`.

    Examples
    --------
    >>> signals, labels = study_training("gaussian", seed=1)
    >>> [len(set(each)) for each in labels]
    [1, 1, 1, 1, 1, 1, 3, 3, 3, 3]
    """
    rng = np.random.default_rng(seed)
    labels = [np.full(256, label) for label in (0, 0, 1, 1, 2, 2)]
    labels += [np.repeat(rng.permutation(3), (85, 85, 86)) for _ in range(4)]
    return [switching_process(process, each, rng) for each in labels], labels


def _transform(matrices: np.ndarray, classes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("tpq,tq->tp", matrices[classes], vectors)
