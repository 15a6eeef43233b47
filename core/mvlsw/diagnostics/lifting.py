"""The non-decimated lifting periodogram of irregularly spaced samples.

Each pass removes the samples one at a time in a random order. A removed sample's detail is its
difference from the line through its two surviving neighbours, and its scale is the length of time
that it stood for. All of that depends only on the sample times, so it is planned once.
"""

import numpy as np

from mvlsw._jit import jit


class LiftingPlan:
    """The steps of ``passes`` lifting passes over ``times``, and their weights at each scale."""

    def __init__(
        self, times: np.ndarray, passes: int, scales: int, generator: np.random.Generator
    ) -> None:
        count = len(times)
        self._points = np.empty((passes, count - 2, 3), np.int64)
        self._factors = np.empty((passes, count - 2, 4))
        lengths = np.full((passes, count), np.nan)
        norms = np.ones((passes, count))
        for i in range(passes):
            self._points[i, :, 0] = generator.permutation(count)[2:]
            _plan_pass(times.astype(np.float64), self._points[i], self._factors[i], lengths[i])
            _detail_norms(self._points[i], self._factors[i], norms[i])
        self._weights = _scale_weights(np.log2(lengths).round(9), scales)
        self._weights /= norms[:, :, None]
        self.covered = ~np.isnan(lengths).all(axis=0)

    def periodogram(self, values: np.ndarray) -> np.ndarray:
        """``(sample, scale, series)`` powers of ``(sample, series)`` values."""
        powers = np.zeros((len(values), self._weights.shape[2], values.shape[1]))
        for points, factors, weights in zip(
            self._points, self._factors, self._weights, strict=True
        ):
            _add_pass(np.array(values, order="C"), points, factors, weights, powers)
        return powers


def _scale_weights(log_lengths: np.ndarray, scales: int) -> np.ndarray:
    """``(pass, sample, scale)``: what each squared detail adds to each of evenly spaced scales.

    A sample's details are averaged over passes of equal length, then interpolated in log length.
    """
    grid = np.linspace(np.nanmin(log_lengths), np.nanmax(log_lengths), scales)
    weights = np.zeros((*log_lengths.shape, scales), np.float32)
    for scale, target in enumerate(grid):
        below = np.fmax.reduce(np.where(log_lengths <= target, log_lengths, np.nan))
        above = np.fmin.reduce(np.where(log_lengths >= target, log_lengths, np.nan))
        below, above = np.fmin(below, above), np.fmax(below, above)
        share = (target - below) / np.where(above > below, above - below, np.inf)
        for length, part in ((below, 1 - share), (above, share)):
            same = log_lengths == length
            weights[:, :, scale] += same * np.nan_to_num(part) / np.maximum(same.sum(axis=0), 1)
    return weights


@jit(nogil=True)
def _plan_pass(
    times: np.ndarray, points: np.ndarray, factors: np.ndarray, removed_lengths: np.ndarray
) -> None:
    """Fill in each step's two neighbours, and their two prediction and two update factors."""
    count = len(times)
    before, after = np.arange(-1, count - 1), np.arange(1, count + 1)
    lengths = np.empty(count)
    for k in range(count):
        first, last = max(k - 1, 0), min(k + 1, count - 1)
        lengths[k] = (times[last] - times[first]) / (last - first)
    for step in range(len(points)):
        k = points[step, 0]
        a, b = before[k], after[k]
        if a >= 0:
            after[a] = b
        if b < count:
            before[b] = a
        if a < 0 or b == count:
            a = b = b if a < 0 else a
        share = 0.5 if a == b else (times[b] - times[k]) / (times[b] - times[a])
        lengths[a] += share * lengths[k]
        lengths[b] += (1 - share) * lengths[k]
        update = lengths[k] / (lengths[a] ** 2 + lengths[b] ** 2)
        points[step, 1], points[step, 2] = a, b
        factors[step, 0], factors[step, 1] = share, 1 - share
        factors[step, 2], factors[step, 3] = update * lengths[a], update * lengths[b]
        removed_lengths[k] = lengths[k]


@jit(nogil=True)
def _detail_norms(points: np.ndarray, factors: np.ndarray, norms: np.ndarray) -> None:
    """The squared norm of each detail's filter, from lifting the identity matrix.

    A row is stored only over the samples that it has reached, so a pass is not quadratic.
    """
    rows = [np.ones(1) for _ in range(len(norms))]
    first = np.arange(len(norms))
    for step in range(len(points)):
        k, a, b = points[step, 0], points[step, 1], points[step, 2]
        start = min(first[k], first[a], first[b])
        stop = max(first[k] + len(rows[k]), first[a] + len(rows[a]), first[b] + len(rows[b]))
        detail = np.zeros(stop - start)
        _add_row(detail, first[k] - start, rows[k], 1.0)
        _add_row(detail, first[a] - start, rows[a], -factors[step, 0])
        _add_row(detail, first[b] - start, rows[b], -factors[step, 1])
        for side in range(2):
            neighbour = points[step, 1 + side]
            row = np.zeros(stop - start)
            _add_row(row, first[neighbour] - start, rows[neighbour], 1.0)
            _add_row(row, np.int64(0), detail, factors[step, 2 + side])
            rows[neighbour], first[neighbour] = row, start
        norms[k] = 0.0
        for value in detail:
            norms[k] += value**2


@jit(nogil=True)
def _add_row(total: np.ndarray, offset: int, row: np.ndarray, factor: float) -> None:
    for i in range(len(row)):
        total[offset + i] += factor * row[i]


@jit(nogil=True)
def _add_pass(
    values: np.ndarray,
    points: np.ndarray,
    factors: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
) -> None:
    series = values.shape[1]
    detail = np.empty(series)
    for step in range(len(points)):
        k, a, b = points[step, 0], points[step, 1], points[step, 2]
        left, right = factors[step, 0], factors[step, 1]
        for i in range(series):
            detail[i] = values[k, i] - left * values[a, i] - right * values[b, i]
        for side in range(2):
            row, update = values[points[step, 1 + side]], factors[step, 2 + side]
            for i in range(series):
                row[i] += update * detail[i]
        for scale in range(weights.shape[1]):
            weight = weights[k, scale]
            if weight:
                for i in range(series):
                    powers[k, scale, i] += weight * detail[i] ** 2
