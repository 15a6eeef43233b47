"""Coherence and partial coherence of ``(..., channel, channel)`` spectral matrices."""

import numpy as np


def coherence(matrices: np.ndarray) -> np.ndarray:
    """S_pq / √(S_pp·S_qq). It is 0 for a channel without power, and NaN where power is negative."""
    powers = np.diagonal(matrices, 0, -2, -1)
    with np.errstate(invalid="ignore"):
        factors = 1 / np.sqrt(np.where(powers == 0, np.inf, powers))
    result = factors[..., :, None] * factors[..., None, :]
    result *= matrices
    channels = np.arange(matrices.shape[-1])
    result[..., channels, channels] = np.where(powers < 0, np.nan, 1.0)
    return result


def partial_coherence(matrices: np.ndarray, *, definite: bool) -> np.ndarray:
    """-G_pq / √(G_pp·G_qq) with G = S⁻¹, and 1 on the diagonal.

    Unless the matrices are known to be positive ``definite``, those that are not give NaN.
    """
    identity = np.eye(matrices.shape[-1])
    scaled = coherence(matrices)
    unusable = np.zeros(matrices.shape[:-2], bool)
    if not definite:
        unusable = np.isnan(scaled).any(axis=(-2, -1))
        scaled[unusable] = identity
        unusable |= np.linalg.eigvalsh(scaled)[..., 0] < 1e-12
        scaled[unusable] = identity
    precision = np.linalg.inv(scaled)
    result = 2 * identity - coherence(precision + precision.mT)
    result[unusable] = np.nan
    return result
