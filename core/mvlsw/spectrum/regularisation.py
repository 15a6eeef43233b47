"""Making symmetric matrices positive definite, whatever the units and order of the channels."""

import numpy as np

from mvlsw._jit import jit

# Jacobi rotations on many small matrices side by side beat LAPACK up to about this size.
_JACOBI_CHANNELS = 16
_LANES = 32
_MOST_SWEEPS = 30


def regularise(
    matrices: np.ndarray, scale: np.ndarray | None = None, floor: float = 1e-6
) -> np.ndarray:
    """Return the nearest matrices whose eigenvalues are at least ``floor``, in units of ``scale``.

    ``matrices`` is ``(..., channel, channel)`` and symmetric. ``scale`` broadcasts to
    ``(..., channel)`` and gives a typical variance for each channel; the default is the mean size
    of its diagonal entries. A matrix that already clears the floor comes back as it was, and a
    channel of scale 0 stays 0.
    """
    matrices = np.asarray(matrices, dtype=np.float64)
    channels = matrices.shape[-1]
    if matrices.size == 0:
        return matrices.copy()
    if scale is None:
        scale = np.abs(np.diagonal(matrices, 0, -2, -1)).reshape(-1, channels).mean(axis=0)
    deviations = np.sqrt(np.broadcast_to(scale, matrices.shape[:-1]), dtype=np.float64)
    result = np.array(matrices, order="C")
    raise_eigenvalues = _by_jacobi if channels <= _JACOBI_CHANNELS else _by_lapack
    raise_eigenvalues(
        result.reshape(-1, channels, channels),
        np.ascontiguousarray(deviations).reshape(-1, channels),
        float(floor),
    )
    return result


def _by_lapack(matrices: np.ndarray, deviations: np.ndarray, floor: float) -> None:
    for start in range(0, len(matrices), 256):
        block, size = matrices[start : start + 256], deviations[start : start + 256]
        units = size[:, :, None] * size[:, None, :]
        values, vectors = np.linalg.eigh(block / np.where(units > 0, units, np.inf))
        lift = (vectors * np.maximum(floor - values, 0)[:, None, :]) @ vectors.mT
        block += units * (lift + lift.mT) / 2


@jit(nogil=True, error_model="numpy")
def _by_jacobi(matrices: np.ndarray, deviations: np.ndarray, floor: float) -> None:
    count, channels = deviations.shape
    work = np.empty((channels, channels, _LANES))
    vectors = np.empty((channels, channels, _LANES))
    for start in range(0, count, _LANES):
        for lane in range(_LANES):
            i = min(start + lane, count - 1)
            for p in range(channels):
                for q in range(channels):
                    unit = deviations[i, p] * deviations[i, q]
                    work[p, q, lane] = matrices[i, p, q] / unit if unit > 0 else 0.0
                    vectors[p, q, lane] = p == q
        _diagonalise(work, vectors)
        for i in range(start, min(start + _LANES, count)):
            lane = i - start
            for k in range(channels):
                lift = floor - work[k, k, lane]
                if lift > 0:
                    for p in range(channels):
                        left = deviations[i, p] * vectors[k, p, lane]
                        for q in range(channels):
                            right = deviations[i, q] * vectors[k, q, lane]
                            matrices[i, p, q] += lift * (left * right)


@jit(nogil=True, error_model="numpy")
def _diagonalise(work: np.ndarray, vectors: np.ndarray) -> None:
    """Cyclic Jacobi. The last axis holds independent matrices, so every loop over it vectorises."""
    channels = len(work)
    cos, sin = np.empty(_LANES), np.empty(_LANES)
    for _ in range(_MOST_SWEEPS):
        if _is_diagonal(work):
            return
        for p in range(channels):
            for q in range(p + 1, channels):
                for lane in range(_LANES):
                    off, gap = 2 * work[p, q, lane], work[q, q, lane] - work[p, p, lane]
                    tan = off / np.copysign(abs(gap) + np.sqrt(gap**2 + off**2) + 1e-100, gap)
                    cos[lane] = 1 / np.sqrt(1 + tan**2)
                    sin[lane] = tan * cos[lane]
                for k in range(channels):
                    _rotate(work[p, k], work[q, k], cos, sin)
                    _rotate(vectors[p, k], vectors[q, k], cos, sin)
                for k in range(channels):
                    _rotate(work[k, p], work[k, q], cos, sin)


@jit(nogil=True, inline="always")
def _rotate(first: np.ndarray, second: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    for lane in range(len(cos)):
        a, b = first[lane], second[lane]
        first[lane] = cos[lane] * a - sin[lane] * b
        second[lane] = sin[lane] * a + cos[lane] * b


@jit(nogil=True)
def _is_diagonal(work: np.ndarray) -> bool:
    for lane in range(_LANES):
        on = off = 0.0
        for p in range(len(work)):
            on += abs(work[p, p, lane])
            for q in range(p):
                off += abs(work[p, q, lane])
        if off > 1e-15 * on:
            return False
    return True
