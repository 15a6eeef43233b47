"""Predict a stretch of one channel from the channels beside it on the fibre.

The prediction is a weighted sum of a few *donors* on each side, with other weights in each band of
frequencies. Nothing in the stretch can say what the weights or the errors are, so the same stretch
is hidden in nearby intact channels, the *trials*, and predicted from donors at the same offsets.
Three sets of weights are blended as the trials favour: the straight line between the nearest
donors, the weights that suit the other trials, and those that suited the channel itself while it
had data. The errors of the trials calibrate the standard deviation.

Arrays here are ``(target, series, time)``. Target 0 is the channel to fill and the rest are trials.
Series 0 is the target itself and the rest are its donors.
"""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from mvlsw.imputation.baseline import spread

_BAND_EDGES = np.array([0, 1 / 128, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1])  # of Nyquist
_FEWEST_IN_BAND = 24  # coefficients
_RIDGE = 1e-4  # of the donors' power; for a channel's own weights, of what the line leaves
_LOUDEST = 1.5  # times the next loudest donor; a donor louder than this counts less
_LOUDNESS_ROWS = 32
_SHARES = np.linspace(0, 1, 6)
_BLENDS = np.array([(1 - a - b, a, b) for b, a in product(_SHARES, repeat=2) if a + b < 1.001])
_CAUTION = 1.0  # standard deviations over the trials, added to an option's mean loss
_LEAST_GAIN = 0.005  # of the straight line's loss
_NORMAL_95 = 1.96
_TINY = 1e-200


class Pattern(NamedTuple):
    """The donors' ``offsets`` from a target, and the ``targets``, the channel to fill first."""

    offsets: np.ndarray
    targets: np.ndarray

    @property
    def line(self) -> np.ndarray:
        """The weights that interpolate between the nearest donor on each side."""
        weights = np.zeros(len(self.offsets))
        for side in (self.offsets < 0, self.offsets > 0):
            closeness = side / np.abs(self.offsets)
            weights[closeness.argmax()] += closeness.max()
        return weights / weights.sum()

    def gather(self, x: np.ndarray) -> np.ndarray:
        """The ``(target, series, time)`` values of some ``(time, channel)`` rows."""
        return x.T[self.targets[:, None] + np.append(0, self.offsets)].astype(np.float64)


def predict(
    pattern: Pattern, gap: np.ndarray, known: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of target 0 in ``gap``, where its own values are ignored.

    ``known`` is another stretch of the same series in which it has data, if there is one.
    """
    gap[0, 0] = 0.0
    unit = max(np.abs(each).max() for each in (gap, known) if each is not None) or 1.0
    gap, known = gap / unit, None if known is None else known / unit
    line = pattern.line
    if len(gap) == 1:
        return unit * _without_trials(gap, known, line)
    closeness = 1 / (8 + np.abs(pattern.targets[1:] - pattern.targets[0]))
    closeness /= closeness.sum()
    mean, slowest, own_errors = _fluctuations(gap, known, line, closeness)
    levels = _levels(gap, known, line, slowest)
    losses = (levels - gap[:, 0].mean(axis=1)) ** 2 + np.var(mean - gap[:, 0], axis=1)
    mean += levels[_safest(losses[:, 1:], closeness), :, None]
    errors = np.abs(mean - gap[:, 0])[1:]
    scale = min(_scales(gap, known, line, own_errors), key=lambda s: _unevenness(errors / s[1:]))
    # The channel may be worse than all of the trials, so the quantile is a little above 95%.
    deviation = scale[0] * np.quantile(errors / scale[1:], 0.957) / _NORMAL_95
    doubtful = _doubtful_part(mean, line @ gap[:, 1:])
    return unit * (mean[0] - doubtful), unit * np.hypot(deviation, doubtful)


def _scales(
    gap: np.ndarray, known: np.ndarray | None, line: np.ndarray, own_errors: np.ndarray
) -> Iterator[np.ndarray]:
    """Guesses at the size of each target's errors, up to a factor, as ``(target, time)``.

    Each follows the disagreement of all donors, or of the nearest. Where the targets had data, it
    also follows the errors that they showed then, wholly or halfway in logarithms.
    """
    for donors in (slice(1, None), 1 + np.flatnonzero(line)):
        now = _disagreement(gap[:, donors])
        if known is None:
            yield now
            continue
        before = _rms(_disagreement(known[:, donors]))
        own, growth = (own_errors[:, None] / before).clip(1e-4, 1e4), _rms(now) / before
        yield from (now * np.sqrt(own), now * own, now * own / np.sqrt(growth))


def _unevenness(scores: np.ndarray) -> float:
    """How much the size of the ``(trial, time)`` scores differs among the trials."""
    return float(np.log(scores.mean(axis=1) + _TINY).std())


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=1, keepdims=True))


def _doubtful_part(mean: np.ndarray, straight: np.ndarray) -> np.ndarray:
    """What target 0 adds to the straight line beyond any trial: the sign of a faulty donor."""
    squares = np.mean((mean - straight) ** 2, axis=1) + _TINY
    is_quieter = np.mean((mean[0] - straight[0].mean()) ** 2) < 0.8 * straight[0].var()
    return (mean[0] - straight[0]) * (
        0 if is_quieter else max(1 - squares[1:].max() / squares[0], 0)
    )


def _safest(losses: np.ndarray, closeness: np.ndarray) -> int:
    """The best row of ``(option, trial)`` losses. The first stays unless another gains steadily."""
    ratios = np.minimum((losses + _TINY) / (np.maximum(losses[0], 0) + _TINY), 1e6)
    mean = ratios @ closeness
    risk = mean + _CAUTION * np.sqrt((ratios - mean[:, None]) ** 2 @ closeness)
    return int(risk.argmin()) if risk.min() < risk[0] - _LEAST_GAIN else 0


def _without_trials(gap: np.ndarray, known: np.ndarray | None, line: np.ndarray) -> np.ndarray:
    """The straight line, with an error as large as the donors' disagreement."""
    mean, levels, scale = line @ gap[0, 1:], gap[0, 1:].mean(axis=1), _disagreement(gap[:, 1:])
    if known is None:
        return np.array([mean, np.hypot(1.3 * scale[0], levels.std())])
    errors = known[0, 0] - line @ known[0, 1:]
    ratio = errors.std() / _rms(_disagreement(known[:, 1:]))[0]
    return np.array([mean + errors.mean(), ratio * scale[0]])


def _disagreement(donors: np.ndarray) -> np.ndarray:
    """How much each target's donors disagree around each time, as ``(target, time)``."""
    donors = donors - donors.mean(axis=2, keepdims=True)
    squares = donors.var(axis=1) if donors.shape[1] > 1 else donors[:, 0] ** 2
    columns = np.column_stack([squares.T, np.ones(squares.shape[1])])
    sums = spread(np.ascontiguousarray(columns), 1 - 1 / _LOUDNESS_ROWS)
    return np.sqrt(sums[:, :-1] / sums[:, -1:] + _TINY).T


def _bands(values: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
    """The cosine coefficients of each band, without the mean."""
    coefficients = dct(values, norm="ortho")
    coefficients[..., 0] = 0
    return [coefficients[..., a:b] for a, b in pairwise((edges * values.shape[2]).astype(int))]


def _fluctuations(
    gap: np.ndarray, known: np.ndarray | None, line: np.ndarray, closeness: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each target: its prediction about its mean, the weights of the lowest band, and the RMS
    error of its own weights where it is known.
    """
    shortest = gap.shape[2] if known is None else min(gap.shape[2], known.shape[2])
    edges = np.append(0, _BAND_EDGES[_BAND_EDGES * shortest >= _FEWEST_IN_BAND])
    edges = np.append(edges[edges < 1], 1)
    levels = gap[:, 1:].std(axis=2) + _TINY
    gains = np.minimum(_LOUDEST * np.sort(levels)[:, -2:][:, :1] / levels, 1) ** 2
    known_bands = None if known is None else _bands(known, edges)
    parts, chosen, squares = [], [], np.zeros(len(gap))
    for number, band in enumerate(_bands(gap, edges)):
        moments = band @ band.mT
        left = np.square(band[1:, 0] - line @ band[1:, 1:]).sum(axis=1)
        shared = _shared_weights(
            moments, gains, line, closeness / (left + 0.1 * left.mean() + 1e-60)
        )
        own = shared
        if known_bands is not None:
            own, left = _own_weights(known_bands[number], line)
            squares += left
        blends = np.tensordot(_BLENDS, [np.broadcast_to(line, own.shape), shared, own], 1)
        errors = np.insert(blends[:, 1:], 0, -1.0, axis=2)
        losses = np.einsum("bki,kij,bkj->bk", errors, moments[1:], errors)
        chosen.append(blends[_safest(losses, closeness)])
        parts.append((chosen[-1][:, None] @ band[:, 1:])[:, 0])
    errors = np.sqrt(squares / (1 if known is None else known.shape[2]))
    return idct(np.hstack(parts), norm="ortho"), chosen[0], errors


def _shared_weights(
    moments: np.ndarray, gains: np.ndarray, line: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """For each target, the least-squares weights of the trials other than itself."""
    factors = np.insert(gains, 0, 1.0, axis=1)
    each = moments * factors[:, :, None] * factors[:, None] * np.append(0, weights)[:, None, None]
    others = each.sum(axis=0) - each
    power = np.trace(others[:, 1:, 1:], axis1=1, axis2=2) / len(line)
    return gains * _ridge(others, line, _RIDGE * power)


def _own_weights(band: np.ndarray, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each target's least-squares weights on its own data, and the sum of squares they leave."""
    moments, count = band @ band.mT, max(band.shape[2], 1)
    # The penalty is that of a prior of about ±0.5 on each weight, given the channel's own noise.
    first = _ridge(moments, line, _RIDGE * moments[:, 0, 0] / count)
    left = np.square(band[:, 0] - (first[:, None] @ band[:, 1:])[:, 0]).sum(axis=1)
    left *= count / max(count - len(line), 1)
    return _ridge(moments, line, 4 * left / count), left


def _ridge(moments: np.ndarray, prior: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """Regress series 0 on the rest, with a penalty on the distance from ``prior``."""
    normal = moments[:, 1:, 1:]
    diagonal = penalty[:, None] + 1e-10 * np.einsum("kii->ki", normal) + _TINY
    right = moments[:, 1:, 0] - normal @ prior
    step = np.linalg.solve(normal + diagonal[:, None] * np.eye(len(prior)), right[..., None])
    return prior + step[..., 0]


def _levels(
    gap: np.ndarray, known: np.ndarray | None, line: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Guesses at each target's mean in the gap, as ``(option, target)``. The line is first."""
    means = gap.mean(axis=2)
    between, median = means[:, 1:] @ line, np.median(means[:, 1:], axis=1)

    def weighted(values: np.ndarray) -> np.ndarray:
        straight = values[:, 1:] @ line
        return straight + np.einsum("ki,ki->k", weights, values[:, 1:] - straight[:, None])

    options = [between, weighted(means), median, np.full(len(means), np.median(means[1:, 0]))]
    if known is not None:
        before = known.mean(axis=2)
        options[3:] = [before[:, 0] + weighted(means - before), before[:, 0]]
    return np.array([a + s * (b - a) for a, b in product(options, repeat=2) for s in _SHARES[:3]])
