"""Cross-validation of one choice of settings, over blocks of the training data."""

from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from mvlsw.classify.chain import Chain
from mvlsw.classify.coherence import Index
from mvlsw.classify.densities import Scorer
from mvlsw.classify.examples import FOLDS, UNLABELLED, Examples, spaced
from mvlsw.classify.features import Recipe, measure
from mvlsw.classify.fitting import best, discrepancy, fit_densities
from mvlsw.classify.novelty import recent_means
from mvlsw.classify.settings import MAX_INDICES, MAX_LEVELS, Settings

_FIT_ROWS = 6000  # of a class, in a fold
_SCREENING_VALUES = 2**22


class Validator:
    """Keeps the features of the latest settings, as most steps of a search leave them alone."""

    def __init__(self, examples: Examples, base: Recipe, priors: np.ndarray, background: int):
        self.examples = examples
        self._base, self._priors, self._background = base, priors, background
        self._held_out = [np.flatnonzero(examples.folds == fold) for fold in range(FOLDS)]
        self._kept = lru_cache(None)(self._rows_to_fit)
        self._features = lru_cache(2)(self._measure)
        self._evidence = lru_cache(2)(self._score)
        self._pairs = lru_cache(None)(self._shortlist)

    def probabilities(self, settings: Settings) -> np.ndarray:
        """Held-out ``(time, class)`` probabilities for every row of the examples."""
        evidence, _ = self._evidence(replace(settings, tempering=1.0, switch=1.0, lag=0))
        chain = Chain(self._priors, settings.switch, settings.tempering, settings.lag)
        chain.push(evidence)
        return chain.release(final=True)

    def misfit(self, settings: Settings) -> np.ndarray:
        """The held-out ``(class, time)`` misfit by which data are judged unknown."""
        if self._base.method == "coherence":
            return self._score(settings, recent_means(self._candidates(settings)[1]))[1]
        return recent_means(self._score(settings)[1])

    def confusion(self, settings: Settings) -> np.ndarray:
        codes, count = self.examples.codes.astype(np.int64), len(self.examples.classes)
        cells = (codes * count + self.probabilities(settings).argmax(axis=1))[codes != UNLABELLED]
        return np.bincount(cells, minlength=count**2).reshape(count, count)

    def recipe(self, settings: Settings) -> Recipe:
        """The recipe for these settings, with the indices ranked on all the examples."""
        recipe, features = self._candidates(settings)
        chosen = self._choose([features[:, rows] for rows in self.examples.rows], settings)
        if recipe.method != "coherence":
            return recipe
        indices = tuple(recipe.indices[place] for place in chosen)
        levels = settings.levels if settings.bias_correct else indices[-1][0]
        settings = replace(settings, indices=len(indices), levels=levels)
        return replace(recipe, settings=settings, indices=indices)

    def _rows_to_fit(self, gap: int) -> list[list[np.ndarray]]:
        """For each fold, each class's rows that lie over ``gap`` from those held out."""
        examples = self.examples
        return [
            [_clear_of(rows, rows[examples.folds[rows] == fold], gap) for rows in examples.rows]
            for fold in range(FOLDS)
        ]

    def _candidates(self, settings: Settings) -> tuple[Recipe, np.ndarray]:
        key = replace(settings, tempering=1.0, switch=1.0, lag=0, shrinkage=0.0, tails=1.0)
        recipe, features = self._features(replace(key, indices=None))
        return replace(recipe, settings=settings), features

    def _measure(self, settings: Settings) -> tuple[Recipe, np.ndarray]:
        recipe = replace(self._base, settings=settings)
        if recipe.method == "coherence":
            levels = range(1, settings.levels + 1)
            indices = tuple(index for level in levels for index in self._pairs(level))
            recipe = replace(recipe, indices=indices)
        return recipe, measure(recipe, self.examples.x)

    def _shortlist(self, level: int) -> list[Index]:
        """A level's pairs of channels; where there are many, those that best tell classes apart."""
        indices = [(level, *pair) for pair in combinations(range(self._base.channels), 2)]
        count = MAX_INDICES // MAX_LEVELS
        if len(indices) <= count:
            return indices
        rows = self.examples.spaced_rows(_SCREENING_VALUES // len(indices) // len(self._priors))
        settings = replace(self._base.settings, bias_correct=False)
        recipe = replace(self._base, settings=settings, indices=tuple(indices))
        features, codes = measure(recipe, self.examples.x, rows), self.examples.codes[rows]
        scores = discrepancy([features[:, codes == code] for code in range(len(self._priors))])
        return [indices[place] for place in best(scores, count)]

    def _choose(self, samples: list[np.ndarray], settings: Settings) -> np.ndarray:
        if settings.indices is None or settings.indices >= len(samples[0]):
            return np.arange(len(samples[0]))
        return best(discrepancy(samples), settings.indices)

    def _score(
        self, settings: Settings, scored: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit to the features of the other folds, and score each fold's, or its ``scored``."""
        recipe, features = self._candidates(settings)
        scored = features if scored is None else scored
        evidence, misfit = np.empty((2, len(self._priors), features.shape[1]))
        folds = zip(self._kept(2 * (settings.half_window or 0)), self._held_out, strict=True)
        for kept, held_out in folds:
            samples = [features.take(rows, axis=1) for rows in kept]
            chosen = self._choose(samples, settings)
            densities = fit_densities([each[chosen] for each in samples], recipe, self._background)
            scorer = Scorer(densities, recipe.given, settings.tails)
            scores = scorer.score(scored.take(held_out, axis=1)[chosen])
            evidence[:, held_out], misfit[:, held_out] = scores
        return evidence, misfit


def _clear_of(rows: np.ndarray, held_out: np.ndarray, gap: int) -> np.ndarray:
    """Windows that overlap are alike whatever their class, which would flatter wide windows."""
    distance = np.maximum(held_out[0] - rows, rows - held_out[-1])
    most = np.sort(distance)[-(len(rows) // FOLDS)]  # a fold's worth always stays
    return spaced(rows[distance >= max(min(gap, most), 1)], _FIT_ROWS)
