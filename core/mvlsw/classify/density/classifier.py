"""What ``coherence`` and ``likelihood`` learn, and the evidence that it gives of each sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mvlsw._state import State
from mvlsw.classify.density.densities import Densities, Scorer
from mvlsw.classify.density.features import Features, Recipe
from mvlsw.classify.density.fitting import separation
from mvlsw.classify.density.novelty import MEMORY, Novelty
from mvlsw.classify.settings import MAX_INDICES, DensitySettings, check_arrays, check_settings


@dataclass(frozen=True)
class DensityClassifier:
    """``limits`` is each class's usual range of misfit."""

    recipe: Recipe
    densities: Densities
    limits: np.ndarray

    calibration = 1.0  # these methods calibrate by their tempering

    @property
    def method(self) -> str:
        return self.recipe.method

    @property
    def settings(self) -> DensitySettings:
        return self.recipe.settings

    @property
    def channels(self) -> int:
        return self.recipe.channels

    @property
    def indices(self) -> list[tuple[int, int, int]]:
        return list(self.recipe.indices)

    def importances(self, channels: list[str]) -> dict[str, float]:
        """How far each coherence sets the classes apart. The likelihood names no features."""
        if self.method != "coherence":
            return {}
        variances = np.einsum("kii->ki", self.densities.covariances)
        scores = separation(self.densities.means, variances)
        return {
            f"coherence at level {level}, {channels[p]} and {channels[q]}": float(score)
            for (level, p, q), score in zip(self.recipe.indices, scores, strict=True)
        }

    def evidence(self, start: int) -> "DensityEvidence":
        return DensityEvidence(self, start)

    @classmethod
    def from_state(cls, state: State, classes: int) -> Self:
        """Raises ValueError for parts that training could not have made."""
        stored = state["recipe"]
        settings = DensitySettings(**check_settings(stored["method"], stored["settings"]))
        indices = tuple((int(level), int(p), int(q)) for level, p, q in stored["indices"])
        recipe = Recipe(**{**stored, "settings": settings, "indices": indices})
        self = cls(recipe, Densities(**state["densities"]), state["limits"])
        channels, count, levels = recipe.channels, recipe.count, settings.levels
        check_arrays(
            np.float64,
            (recipe.centre, (channels,)),
            (recipe.scale, (channels,)),
            (self.limits, (classes, 2)),
            (self.densities.means, (classes, count)),
            (self.densities.directions, (classes, count)),
            (self.densities.covariances, (classes, count, count)),
        )
        sound = (
            recipe.method in ("coherence", "likelihood")
            and count >= 1
            and len(indices) <= MAX_INDICES
            and list(indices) == sorted(set(indices))
            and all(1 <= level <= levels and 0 <= p < q < channels for level, p, q in indices)
            and min(recipe.scale.min(), self.limits[:, 1].min()) > 0
        )
        if not sound:
            raise ValueError("its parts do not fit together")
        return self


class DensityEvidence:
    """See :class:`mvlsw.classify.stream.Evidence`."""

    def __init__(self, classifier: DensityClassifier, start: int) -> None:
        recipe, self._seen = classifier.recipe, start
        self._features = Features(recipe, start)
        self.delay, self.memory = self._features.delay, self._features.memory + MEMORY
        self.misfit_window = MEMORY + 2 * (recipe.settings.half_window or 0)
        self._scorer = Scorer(classifier.densities, recipe.given, recipe.settings.tails)
        scorer = self._scorer if recipe.method == "coherence" else None
        self._novelty = Novelty(classifier.limits, scorer, max(start - self.delay, 0))

    def push(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        early = max(self.delay - self._seen, 0)
        self._seen += len(x)
        features = self._features.push(x)[:, early:]
        evidence, misfit = self._scorer.score(features)
        return evidence, self._novelty.evidence(features, misfit)
