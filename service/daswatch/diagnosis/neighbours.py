"""How much of a channel its neighbours predict."""

import numpy as np

from daswatch.diagnosis.excerpt import REACH

# Below this share on even its better channels, a fibre gives nothing to compare a channel with.
LEAST_TYPICAL = 0.3
_MOST_ROWS = 20_000


def predicted_share(channel: int, live: dict[int, np.ndarray]) -> float | None:
    """The share of a standardised channel's variance that a regression on its neighbours explains.

    The regressors are the neighbours one sample before, at the same instant, and one after. GNAR
    has only the first of these, and on a fibre most of what channels share arrives at once.
    """
    near = [
        live[other]
        for other in range(channel - REACH, channel + REACH + 1)
        if other in live and other != channel
    ]
    if not near:
        return None
    x = live[channel]
    rows = 1 + np.flatnonzero(~np.isnan(x[1:-1]))
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    design = np.nan_to_num([other[rows + shift] for other in near for shift in (-1, 0, 1)])
    if len(rows) < 3 * len(design) or np.ptp(x[rows]) == 0:
        return None
    design -= design.mean(axis=1, keepdims=True)
    target = x[rows] - x[rows].mean()
    errors = target - np.linalg.lstsq(design @ design.T, design @ target)[0] @ design
    unexplained = errors @ errors / (len(rows) - len(design) - 1) / target.var(ddof=1)
    return float(max(1 - unexplained, 0))


def typical_share(shares: list[float]) -> float | None:
    """The upper quartile, which stays that of good fibre until most of the fibre is bad."""
    return float(np.quantile(shares, 0.75)) if shares else None
