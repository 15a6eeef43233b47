"""What each method measures at every sample. A feature that cannot be measured is NaN."""

from dataclasses import dataclass

import numpy as np

from mvlsw.classify.density.coherence import Index, OnlineCoherence
from mvlsw.classify.examples import Examples
from mvlsw.classify.settings import DensitySettings
from mvlsw.wavelets.online import Delay, HaarCascade

# In units of the training data's spread. Squares of anything larger could overflow.
_LARGEST = 1e50


@dataclass(frozen=True)
class Recipe:
    """All that determines the features. ``centre`` and ``scale`` have one value a channel."""

    method: str
    settings: DensitySettings
    indices: tuple[Index, ...]
    centre: np.ndarray
    scale: np.ndarray

    @property
    def channels(self) -> int:
        return len(self.centre)

    @property
    def given(self) -> int:
        """How many leading features are regressors: conditioned on, and not scored."""
        return 0 if self.method == "coherence" else (self.settings.levels + 1) * self.channels

    @property
    def count(self) -> int:
        return len(self.indices) if self.method == "coherence" else self.given + self.channels


class Features:
    """Turns samples into ``(feature, time)`` arrays, ``delay`` samples late.

    A row of output depends on the last ``memory`` rows of input, and on ``start`` for rounding.
    """

    def __init__(self, recipe: Recipe, start: int = 0) -> None:
        settings, channels = recipe.settings, recipe.channels
        self._recipe = recipe
        self._previous = Delay(1, channels) if settings.difference else None
        if recipe.method == "coherence":
            corrected = settings.levels if settings.bias_correct else 0
            self._coherence = OnlineCoherence(
                channels, recipe.indices, settings.smoothing or 1, corrected, start
            )
            self.delay = self._coherence.delay
            self.memory = 2 * self.delay + 1
        else:
            self._past = Delay(1, channels)
            self._cascade = HaarCascade(settings.levels, channels)
            self.delay = 0
            self.memory = 2**settings.levels + 1

    def push(self, x: np.ndarray) -> np.ndarray:
        recipe = self._recipe
        with np.errstate(over="ignore", invalid="ignore"):
            if recipe.method == "likelihood":
                x = (x - recipe.centre) / recipe.scale
            if self._previous is not None:
                x = x - self._previous.push(x)
        if recipe.method == "coherence":
            coherence = self._coherence.push(x)
            return np.arctanh(coherence, out=coherence)
        x = np.where(np.isfinite(x), x.clip(-_LARGEST, _LARGEST), np.nan)
        details, smooth = self._cascade.push(self._past.push(x))
        out = np.empty((len(details) + 2, recipe.channels, len(x)))
        out[:-2], out[-2], out[-1] = details.transpose(0, 2, 1), smooth.T, x.T
        return out.reshape(recipe.count, len(x))


def measure(recipe: Recipe, examples: Examples, rows: np.ndarray | None = None) -> np.ndarray:
    """The ``(feature, time)`` features of all rows of the examples, or of sorted ``rows``."""
    features = Features(recipe)
    places = examples.places(gap=features.delay + 1)
    wanted = (places if rows is None else places[rows]) + features.delay
    out, position = np.empty((recipe.count, len(wanted))), 0
    for chunk in examples.spread_out(places, after=features.delay):
        low, high = np.searchsorted(wanted, [position, position + len(chunk)])
        out[:, low:high] = features.push(chunk).take(wanted[low:high] - position, axis=1)
        position += len(chunk)
    return out
