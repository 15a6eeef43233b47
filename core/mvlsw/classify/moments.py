"""Means and variances of features, some of whose values are missing."""

import numpy as np


def observed_moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and variance of what is not NaN in each row of ``(feature, time)`` values."""
    missing, values = np.isnan(values), values.astype(np.float64)
    gaps = np.flatnonzero(missing)
    counts = values.shape[1] - np.bincount(gaps // values.shape[1], minlength=len(values))
    values.flat[gaps] = 0.0
    means = values.sum(axis=1) / np.maximum(counts, 1)
    values -= means[:, None]
    values.flat[gaps] = 0.0
    return counts, means, np.einsum("it,it->i", values, values) / np.maximum(counts, 1)
