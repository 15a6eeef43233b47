"""Cross-validating and fitting ``coherence`` and ``likelihood``."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mvlsw.classify.chain import smooth_signals
from mvlsw.classify.density.classifier import DensityClassifier
from mvlsw.classify.density.coherence import Index
from mvlsw.classify.density.densities import Scorer
from mvlsw.classify.density.features import Recipe, measure
from mvlsw.classify.density.fitting import best, discrepancy, fit_densities
from mvlsw.classify.density.novelty import misfit_limits, recent_means
from mvlsw.classify.density.search import choose_settings, usual_settings
from mvlsw.classify.examples import Examples, spaced
from mvlsw.classify.folds import Folds, brier_scores, loss_weights
from mvlsw.classify.settings import MAX_INDICES, MAX_LEVELS, DensitySettings, Task

_FIT_ROWS = {"coherence": 2000, "likelihood": 6000}  # of a class, in a fold
_FIT_VALUES = 2**24  # features times rows, in the final fit
_SCREENING_VALUES = 2**22


class Choice(NamedTuple):
    """What a search chose: the settings, and the coherences that they pick from."""

    settings: DensitySettings
    candidates: tuple[Index, ...]


class DensityValidator:
    """Keeps the features of the latest settings, as most steps of a search leave them alone."""

    def __init__(self, task: Task, examples: Examples, folds: Folds) -> None:
        self._task, self._examples, self._folds = task, examples, folds
        usual = usual_settings(task.method, examples, task.given)
        self._base = Recipe(task.method, usual, (), task.centre, task.scale)
        self._held_out = [np.flatnonzero(folds.numbers == fold) for fold in folds.used]
        self._kept = cache(self._rows_to_fit)
        self._features: Callable[[Choice], np.ndarray] = lru_cache(2)(self._measure)
        self._evidence = lru_cache(2)(self._score)
        self._pairs = cache(self._shortlist)

    def choose(self) -> tuple[Choice, float]:
        rows, blocks, weights = loss_weights(self._examples)
        codes = self._examples.codes[rows]

        @cache
        def loss(settings: DensitySettings) -> np.ndarray:
            probabilities = self._probabilities(self._choice(settings))
            return brier_scores(probabilities, rows, codes, blocks, weights)

        settings = choose_settings(self._task.method, self._examples, self._task.given, loss)
        return self._choice(settings), loss(settings).mean()

    def verdicts(self, choice: Choice, folds: Iterable[int]) -> np.ndarray:
        return self._probabilities(choice).argmax(axis=1)

    def fit(self, choice: Choice, examples: Examples) -> DensityClassifier:
        recipe, classes = self._recipe(choice), range(len(examples.classes))
        rows = examples.spaced_rows(_FIT_VALUES // (recipe.count * len(classes)))
        features = measure(recipe, examples, rows)
        samples = [features[:, examples.codes[rows] == code] for code in classes]
        limits = misfit_limits(self._misfit(choice), self._examples.codes, recipe.method)
        densities = fit_densities(samples, recipe, self._task.background)
        return DensityClassifier(recipe, densities, limits)

    def _choice(self, settings: DensitySettings) -> Choice:
        levels = range(1, settings.levels + 1) if self._base.method == "coherence" else ()
        return Choice(settings, tuple(index for level in levels for index in self._pairs(level)))

    def _probabilities(self, choice: Choice) -> np.ndarray:
        """Held-out ``(time, class)`` probabilities for every row of the examples."""
        settings, priors = choice.settings, self._task.priors
        key = Choice(replace(settings, tempering=1.0, switch=1.0, lag=0), choice.candidates)
        chain = (settings.switch, settings.tempering, settings.lag)
        return smooth_signals(self._evidence(key)[0], self._examples.starts, priors, *chain)

    def _misfit(self, choice: Choice) -> np.ndarray:
        """The held-out ``(class, time)`` misfit by which data are judged unknown."""
        if self._base.method == "coherence":
            return self._score(choice, recent_means(self._candidates(choice)))[1]
        return recent_means(self._score(choice)[1])

    def _recipe(self, choice: Choice) -> Recipe:
        """The recipe for this choice, with the indices ranked on all the examples."""
        settings, features = choice.settings, self._candidates(choice)
        if self._base.method != "coherence":
            return replace(self._base, settings=settings)
        chosen = self._choose([features.take(own, 1) for own in self._examples.rows], settings)
        indices = tuple(choice.candidates[place] for place in np.arange(len(features))[chosen])
        levels = settings.levels if settings.bias_correct else indices[-1][0]
        settings = replace(settings, indices=len(indices), levels=levels)
        return replace(self._base, settings=settings, indices=indices)

    def _rows_to_fit(self, gap: int) -> list[list[np.ndarray]]:
        """For each fold, the rows of each class that its densities are fitted to."""
        folds, most = self._folds, _FIT_ROWS[self._base.method]
        return [[spaced(r, most) for r in folds.training_rows(f, gap)] for f in folds.used]

    def _candidates(self, choice: Choice) -> np.ndarray:
        unused = {"tempering": 1.0, "switch": 1.0, "lag": 0, "shrinkage": 0.0, "tails": 1.0}
        settings = replace(choice.settings, indices=None, **unused)  # type: ignore[arg-type]
        return self._features(Choice(settings, choice.candidates))

    def _measure(self, choice: Choice) -> np.ndarray:
        recipe = replace(self._base, settings=choice.settings, indices=choice.candidates)
        return measure(recipe, self._examples)

    def _shortlist(self, level: int) -> list[Index]:
        """A level's pairs of channels; where there are many, those that best tell classes apart."""
        indices = [(level, *pair) for pair in combinations(range(self._base.channels), 2)]
        count, classes = MAX_INDICES // MAX_LEVELS, len(self._examples.classes)
        if len(indices) <= count:
            return indices
        rows = self._examples.spaced_rows(_SCREENING_VALUES // len(indices) // classes)
        settings = replace(self._base.settings, bias_correct=False)
        recipe = replace(self._base, settings=settings, indices=tuple(indices))
        features, codes = measure(recipe, self._examples, rows), self._examples.codes[rows]
        scores = discrepancy([features[:, codes == code] for code in range(classes)])
        return [indices[place] for place in best(scores, count)]

    def _choose(self, samples: list[np.ndarray], settings: DensitySettings) -> np.ndarray | slice:
        if settings.indices is None or settings.indices >= len(samples[0]):
            return slice(None)
        return best(discrepancy(samples), settings.indices)

    def _score(
        self, choice: Choice, scored: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit to the features of the other folds, and score each fold's, or its ``scored``."""
        settings, features = choice.settings, self._candidates(choice)
        recipe = replace(self._base, settings=settings)
        scored = features if scored is None else scored
        evidence, misfit = np.empty((2, len(self._task.priors), features.shape[1]))
        folds = zip(self._kept(2 * (settings.half_window or 0)), self._held_out, strict=True)
        for kept, held_out in folds:
            samples = [features.take(rows, axis=1) for rows in kept]
            chosen = self._choose(samples, settings)
            densities = fit_densities([s[chosen] for s in samples], recipe, self._task.background)
            scorer = Scorer(densities, recipe.given, settings.tails)
            scores = scorer.score(scored.take(held_out, axis=1)[chosen])
            evidence[:, held_out], misfit[:, held_out] = scores
        return evidence, misfit
