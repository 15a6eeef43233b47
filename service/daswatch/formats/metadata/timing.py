"""From a time for every row to a rate and the rows that are missing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mvlsw.errors import InputError

_NONE = np.empty(0, np.int64)
# A recording that is nearly all holes more likely has one wrong time in it.
_MOST_MISSING = 100


class Clock(NamedTuple):
    """``gap_lengths[i]`` rows are missing before stored row ``gap_rows[i]``."""

    rate: float | None
    gap_rows: np.ndarray = _NONE
    gap_lengths: np.ndarray = _NONE


def simplest_rate(rate: float, tolerance: float) -> float:
    """The rate, or period, with the fewest digits within a relative ``tolerance`` of ``rate``."""
    for digits in range(12):
        for candidate in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
            if abs(candidate - rate) <= tolerance * rate:
                return candidate
    return rate


def fit_clock(
    times_ns: np.ndarray,
    rate: float | None = None,
    where: Callable[[int], str] = "row {}".format,
) -> Clock:
    """Find the even grid on which ``times_ns`` lie, allowing for rounding, jitter and holes.

    A known ``rate`` settles whether uneven steps are rounding or holes. ``where`` names a row.
    """
    if len(times_ns) < 2:
        return Clock(rate)
    times = (times_ns - times_ns[0]).astype(np.float64)
    steps = np.diff(times_ns)
    if (steps < 0).any():
        raise InputError(
            f"the time goes backwards at {where(int(np.argmax(steps < 0)) + 1)}: "
            "sort the rows by time, oldest first",
            "time_column",
        )
    if rate is not None and _is_rounded(times, steps, rate):
        return Clock(rate)
    if (steps == 0).any():
        raise InputError(
            f"the time repeats at {where(int(np.argmax(steps == 0)) + 1)}: remove the repeated "
            "row or, if the times are only rounded, give the rate (--rate)",
            "time_column",
        )
    counts = _count_steps(times, steps, rate, where)
    positions = np.r_[0, np.cumsum(counts)]
    if positions[-1] > _MOST_MISSING * len(times) + 1000:
        raise InputError(
            f"the time leaps by {counts.max():,.0f} samples at {where(int(counts.argmax()) + 1)}: "
            "correct that time, or cut the file there",
            "time_column",
        )
    period = times[-1] / positions[-1]
    error = np.abs(times - positions * period).max()
    gaps = np.flatnonzero(counts > 1)
    fitted = simplest_rate(1e9 / period, min(2 * error / times[-1], 0.01) + 1e-12)
    return Clock(fitted, gaps + 1, counts[gaps].astype(np.int64) - 1)


def _is_rounded(times: np.ndarray, steps: np.ndarray, rate: float) -> bool:
    """Whether the times are those of consecutive samples, written with too few digits."""
    resolution, period = float(np.gcd.reduce(steps)), 1e9 / rate
    if resolution == 0:
        return len(times) * period <= 60e9  # spreadsheets show whole minutes
    spread = np.ptp(times - np.arange(len(times)) * period)
    return bool(spread < resolution and abs(resolution - period) > 1e-6 * period)


def _count_steps(
    times: np.ndarray, steps: np.ndarray, rate: float | None, where: Callable[[int], str]
) -> np.ndarray:
    """How many sample periods each step spans."""
    usual = np.quantile(steps, 0.25, method="lower")
    ratios = steps / steps[steps <= 1.5 * usual].mean()
    counts = np.maximum(np.rint(ratios), 1)
    misfit = np.abs(ratios - counts)
    mean_step = times[-1] / len(steps)
    wander = np.ptp(times - np.arange(len(times)) * mean_step)
    if misfit.max() < 0.05:
        if rate is None and np.count_nonzero(counts > 1) >= 10 and wander <= 1.5 * usual:
            raise InputError(
                f"the times fit both {1e9 / mean_step:.6g} Hz, rounded, and {1e9 / usual:.6g} Hz "
                "with rows missing at even intervals: give the rate (--rate)",
                "rate",
            )
        return counts
    if wander < 0.9 * mean_step:
        return np.ones(len(steps))
    # The period is known to about 1/sqrt(rows) of the jitter, which a long hole multiplies.
    uneven = (misfit > 0.4) & (counts < 10)
    if uneven.any():
        raise InputError(
            f"the times are not evenly spaced, first at {where(int(uneven.argmax()) + 1)}: "
            "resample the data to one rate",
            "time_column",
        )
    return counts
