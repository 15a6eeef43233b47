"""Data unlike every trained class.

A second chain, of two states, runs beside the first. Its evidence is how far the misfit of the
likeliest classes lies outside the range that held-out training data showed. It has no effect on
the class probabilities.
"""

import numpy as np
from numba import njit

from mvlsw.classify.chain import Chain
from mvlsw.classify.settings import Settings

_PRIORS = np.array([0.9, 0.1])
_SWITCH = 1e-3
# A window's worth of the worst misfit must not be enough: a change of class causes that much.
_NATS_A_WINDOW = 6.0
_LEAST_HALF_WINDOW = 12
_MOST_EVIDENCE = 1.5


@njit(cache=True, nogil=True, error_model="numpy")
def novelty_evidence(misfit: np.ndarray, weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """``(2, time)`` evidence for known and unknown: the weighted excess of misfit, clipped."""
    evidence = np.zeros((2, misfit.shape[1]))
    for k in range(len(misfit)):
        low, high = limits[k, 0], limits[k, 1]
        for t in range(misfit.shape[1]):
            value = misfit[k, t]
            excess = min(value / high - 1.0, _MOST_EVIDENCE) if value >= low else -1.0
            evidence[1, t] += weights[t, k] * (1.0 if value < low else excess)
    return evidence


def novelty_chain(settings: Settings) -> Chain:
    return Chain(_PRIORS, _SWITCH, _NATS_A_WINDOW / _window(settings), settings.lag)


def misfit_limits(held_out: np.ndarray, method: str, settings: Settings) -> tuple[float, float]:
    """The range of misfit that is ordinary for a class, from its held-out samples in time order."""
    values = held_out[~np.isnan(held_out)]
    if len(values) < 2 * _window(settings):
        values = np.append(values, np.ones(2 * _window(settings)))
    typical = float(np.median(values))
    local = np.convolve(
        values.clip(max=1e6), np.ones(_window(settings)) / _window(settings), "valid"
    )
    if method == "coherence":
        return -1.0, max(2.5, 2.5 * typical, float(np.quantile(local, 0.99)))
    # The likelihood sees loudness, so data far quieter than every class are unknown too.
    low = min(0.05 * typical, float(np.quantile(values, 0.2)) / 2) if typical > 1e-3 else -1.0
    return low, max(1.5, float(np.quantile(local, 0.95)))


def _window(settings: Settings) -> int:
    return 2 * max(settings.half_window or 0, _LEAST_HALF_WINDOW) + 1
