"""The Haar wavelet test of stationarity: whether, when and in which octave power changed."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._arguments import fraction, one_of
from mvlsw.diagnostics._channel import one_channel, standardise
from mvlsw.diagnostics.haar_contrasts import Contrasts, calibrated_contrasts, published_contrasts
from mvlsw.diagnostics.multiple_testing import bonferroni, false_discovery_rate
from mvlsw.errors import InputError

_VARIANTS = {"calibrated": calibrated_contrasts, "published": published_contrasts}
_CORRECTIONS = {"fdr": false_discovery_rate, "bonferroni": bonferroni}


@dataclass(frozen=True)
class PowerChange:
    """At ``level`` (1 is finest), the two halves of samples ``start:stop`` differ in power.

    ``power_ratio`` is the second half's power over the first's. ``p_value`` is adjusted for the
    number of blocks tested.
    """

    level: int
    start: int
    stop: int
    power_ratio: float
    p_value: float


@dataclass(frozen=True, eq=False)
class StationarityResult:
    """What :func:`stationarity_test` returns.

    Attributes
    ----------
    stationary
        True if no block is rejected.
    p_value
        The smallest adjusted p-value.
    changes
        The rejected blocks, most significant first.
    statistics, p_values
        For every block, before adjustment: finest level first, then shortest blocks, then by time.
        A positive statistic is a rise in power.
    """

    stationary: bool
    p_value: float
    changes: tuple[PowerChange, ...]
    statistics: np.ndarray = field(repr=False)
    p_values: np.ndarray = field(repr=False)


def stationarity_test(
    x: ArrayLike, *, alpha: float = 0.05, correction: str = "fdr", variant: str = "calibrated"
) -> StationarityResult:
    """Test whether one channel's power is constant in every octave (Nason, 2013).

    Each level of the Haar periodogram is cut into 1, 2, 4, … blocks, and each block's halves are
    compared. A constant series counts as stationary.

    Parameters
    ----------
    x
        At least 32 samples. The calibrated variant passes over NaN.
    alpha
        The significance level.
    correction
        ``"fdr"`` or ``"bonferroni"``, over all blocks.
    variant
        ``"calibrated"`` holds its size on long windows. ``"published"`` is the rule of R's
        ``hwtos2``, which rejects most white noise by 4,096 samples.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> stationarity_test(x).stationary
    True
    >>> x[1000:] *= 2
    >>> change = stationarity_test(x).changes[0]
    >>> change.level, (change.start + change.stop) // 2, change.power_ratio > 3
    (1, 1000, True)
    """
    alpha = fraction(alpha, "alpha")
    adjust = _CORRECTIONS[one_of(correction, "correction", _CORRECTIONS)]
    contrasts = _VARIANTS[one_of(variant, "variant", _VARIANTS)]
    series = standardise(one_channel(x, 32, missing=variant == "calibrated"))[0]
    parts = [part for part in contrasts(series) if len(part.level)]
    if not parts:
        raise InputError("x has too many gaps for this test: use lifting_stationarity_test", "x")
    tests = Contrasts(*map(np.concatenate, zip(*parts, strict=True)))
    adjusted = adjust(tests.p_value)
    changes = tuple(
        PowerChange(
            int(tests.level[i]),
            int(tests.start[i]),
            int(tests.stop[i]),
            float(tests.power_ratio[i]),
            float(adjusted[i]),
        )
        for i in np.argsort(tests.p_value)
        if adjusted[i] <= alpha
    )
    return StationarityResult(
        not changes, float(adjusted.min()), changes, tests.statistic, tests.p_value
    )
