"""Telling a run of channels that have shifted from one in which several happen to have faded."""

import math
from typing import NamedTuple

import numpy as np

from mvlsw.detectors.level_shift import parameters as p
from mvlsw.detectors.level_shift.reference import median


class Fading(NamedTuple):
    """How the changes of one band vary along the fibre."""

    sigma: float = 0.0  # dB, on one channel
    length: float = 1.0  # channels that fade together, as they do within a gauge length

    @classmethod
    def measured(cls, change: np.ndarray) -> "Fading":
        """From the variogram of the changes that are not NaN."""
        near, pairs = _semivariance(change, (1,))
        far, far_pairs = _semivariance(change, p.FAR_LAGS)
        if pairs < p.WIDER:
            return cls()
        if far_pairs < p.WIDER or not near:
            return cls(near**0.5)
        length = max(far / near - p.LENGTH_ERROR / pairs**0.5, 1)
        # Channels that fade together are fewer samples: widen the estimate, as Student's t does.
        doubt = 1 + p.DOUBTFUL_SIGMAS**2 / 4 * (length - 1) / pairs
        return cls(doubt * max((near + far) / 2, near * length) ** 0.5, length)

    def sigmas(self, change: np.ndarray, usual: np.ndarray) -> float:
        """How far a run's changes stand out, over the whole of it or its best long stretch.

        The reference holds the fading of the first minutes, which ``usual`` comes to show. That
        counts only up to a limit, so that a leak cannot become usual by growing slowly.
        """
        if not self.sigma:
            return math.inf
        best, doublings = 0.0, ((len(change) - 1) // p.NARROWEST).bit_length()
        for width in [len(change), *(p.NARROWEST << i for i in range(doublings))]:
            unit = self.sigma * (width * min(self.length, 1 + p.TOGETHER * (width - 1))) ** 0.5
            allowance = np.minimum(np.maximum(moving_sum(usual, width), 0), p.USUAL_SIGMAS * unit)
            best = max(best, float((moving_sum(change, width) - allowance).max()) / unit)
        return best


def envelope_change(reference: np.ndarray, change: np.ndarray) -> float:
    """The median change in the level of the quietest of three neighbours, or NaN if unknown.

    Fading adds noise to some channels and spares their neighbours, whereas a sound lifts them all.
    """
    levels = np.array([reference, reference + change])
    if levels.shape[1] < 3:
        return math.nan
    before, after = np.fmin(np.fmin(levels[:, :-2], levels[:, 1:-1]), levels[:, 2:])
    return -float(median(before - after))


def moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    """The sums of ``width`` neighbours along the last axis."""
    total = values.cumsum(axis=-1, dtype=np.float32)
    sums = total[..., width - 1 :].copy()
    sums[..., 1:] -= total[..., :-width]
    return sums


def _semivariance(change: np.ndarray, lags: tuple[int, ...]) -> tuple[float, int]:
    steps = np.concatenate([change[lag:] - change[:-lag] for lag in lags])
    squares = np.minimum(steps[steps == steps] ** 2, p.FADING_CLIP_DB**2)
    return float(squares.sum()) / max(2 * len(squares), 1), len(squares)
