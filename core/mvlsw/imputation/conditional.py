"""The default method: a blend of local autoregressions, chosen by hiding observed values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mvlsw.imputation.autoregression import Gaps, fill_jointly, fill_singly
from mvlsw.imputation.baseline import FEWEST_VALUES
from mvlsw.imputation.tiles import fill_tiles, standardise, tiles_with_gaps

Model = Callable[[Gaps], tuple[np.ndarray, np.ndarray]]

# From few lags that change quickly to many that stay.
_JOINT: tuple[Model, ...] = (
    partial(fill_jointly, order=2, memory=32),
    partial(fill_jointly, order=6, memory=192),
    partial(fill_jointly, order=16, memory=None),
)
_SINGLE: Model = partial(fill_singly, order=16, memory=None)
_ONE_GROUP_UP_TO = 10
_GROUP = 6
_HIDDEN_SHARE = 0.1
_ENOUGH_TRIALS = 250


@dataclass(frozen=True)
class _Blend:
    """Models with weights that sum to 1, and the factor by which their variance falls short."""

    parts: list[tuple[Model, float]]
    calibration: float = 1.0

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps = Gaps(z)
        mean, variance = np.sum([weight * np.array(model(gaps)) for model, weight in self.parts], 0)
        # The trials were short gaps. They say nothing of error bars as wide as the signal.
        return mean, variance * self.calibration ** np.maximum(1 - variance, 0)


def fill_conditional(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``x`` filled, and standard deviations."""
    channels = x.shape[1]
    groups = 1 if channels <= _ONE_GROUP_UP_TO else -(-channels // _GROUP)
    tiles = tiles_with_gaps(np.isnan(x), groups, overlap=1)
    count = min(max(len(tiles) // 3, 1), 6)
    samples = [tiles[len(tiles) * (2 * k + 1) // (2 * count)] for k in range(count)]
    return fill_tiles(x, tiles, _choose([standardise(x[tile.read])[0] for tile in samples]))


def _choose(samples: list[np.ndarray]) -> _Blend:
    """Weigh the models by how well they recover values hidden in the ``samples``."""
    # A joint model has channels² coefficients a lag, which wide or short data may not support.
    scarce = any(z.shape[1] > 3 or (z.shape[1] > 1 and len(z) < 256) for z in samples)
    models = [*_JOINT, _SINGLE] if scarce else list(_JOINT)
    # Seeded, so that the same input always gets the same answer.
    rng = np.random.default_rng(0)
    trials = [_trial(z, models, rng) for z in samples]
    if sum(trial.shape[2] for trial in trials) < _ENOUGH_TRIALS:
        trials += [_trial(z, models, rng) for z in samples]
    errors, variances = np.concatenate(trials, axis=2).swapaxes(0, 1)
    count = errors.shape[1]
    if not count:
        return _Blend([(models[0], 1.0)])
    # Tempered likelihood weights: errors at one instant are far from independent.
    loss = np.log((errors**2).mean(axis=1) + 1e-300)
    weights = np.exp(-0.1 * count * (loss - loss.min()))
    weights[weights < 0.15] = 0  # not worth a fit of its own
    weights /= weights.sum()
    # A quantile, unlike a mean, is not set by the few errors at the onset of a loud event.
    scores = np.abs(weights @ errors) / np.sqrt(weights @ variances + 1e-300)
    shortfall = min(np.quantile(scores, 0.9) / 1.645, 10) ** 2
    parts = [(model, weight) for model, weight in zip(models, weights, strict=True) if weight]
    return _Blend(parts, (count * shortfall + 50) / (count + 50))


def _trial(z: np.ndarray, models: list[Model], rng: np.random.Generator) -> np.ndarray:
    """Return each model's errors and variances on newly hidden values, as (model, 2, value)."""
    missing = np.isnan(z)
    hidden = _gaps_like(missing, rng) & ~missing
    hidden[:, (~missing & ~hidden).sum(axis=0) < FEWEST_VALUES - 2] = False
    if not hidden.any():
        return np.empty((len(models), 2, 0))
    gaps = Gaps(np.where(hidden, np.nan, z))
    answers = np.array([model(gaps) for model in models])[:, :, hidden[gaps.missing]]
    answers[:, 0] -= z[hidden]
    return answers


def _gaps_like(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Copy real gaps to random times, keeping their channels and, up to a point, their lengths."""
    rows, channels = missing.shape
    hidden = np.zeros_like(missing)
    begins = np.diff(missing, axis=0, prepend=False) & missing
    starts = np.flatnonzero(begins.any(axis=1))
    if not len(starts):
        return hidden
    # Many short trials tell models apart better than a few long ones.
    offsets = np.arange(max(2, rows // 128))
    padded = np.concatenate([missing, np.zeros((len(offsets), channels), bool)])
    starts = rng.permutation(starts)[:256]
    shapes = np.logical_and.accumulate(padded[starts[:, None] + offsets], axis=1)
    shapes &= begins[starts, None]
    count = int(np.ceil(_HIDDEN_SHARE * rows / shapes.sum(axis=1).mean(axis=0).max()))
    which, offset, channel = np.nonzero(shapes[np.arange(count) % len(shapes)])
    hidden[(rng.integers(rows, size=count)[which] + offset) % rows, channel] = True
    return hidden
