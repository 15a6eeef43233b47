"""Adjusting a batch of p-values. A test is rejected where its adjusted value is at most α."""

import numpy as np


def bonferroni(p_values: np.ndarray) -> np.ndarray:
    return np.minimum(p_values * len(p_values), 1)


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def false_discovery_rate(p_values: np.ndarray) -> np.ndarray:
    """The step-up rule of Benjamini and Hochberg."""
    order = np.argsort(p_values)[::-1]
    adjusted = np.empty(len(p_values))
    ranks = np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / ranks)
    return np.minimum(adjusted, 1)
