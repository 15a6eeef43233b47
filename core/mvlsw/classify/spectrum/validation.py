"""Cross-validating and fitting ``spectrum``."""

from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mvlsw.classify.chain import calibrated, smooth_signals
from mvlsw.classify.examples import Examples, spaced
from mvlsw.classify.folds import LEAST_GAIN, LOSS_BLOCKS, Folds, brier_scores, loss_weights
from mvlsw.classify.settings import FAMILIES, SpectrumSettings, Task
from mvlsw.classify.spectrum.classifier import SpectrumClassifier
from mvlsw.classify.spectrum.features import BLOCKS, FeatureSet, measure
from mvlsw.classify.spectrum.fitting import Fitted, ForestSize, fit_head
from mvlsw.classify.spectrum.head import balancing_offsets, blend
from mvlsw.classify.spectrum.novelty import class_scaling, misfit, misfit_limits, settled
from mvlsw.classify.spectrum.search import STACKS_WINDOW, Design, best_option, choose_design

# The first of each is kept unless held-out data favour another.
_LINEAR = (0.0, 0.5, 1.0)
_HOP_WEIGHTS = (1.0, 0.4, 2.5)  # the tempering, times the hop
_CALIBRATIONS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05)
_SEARCH_FOREST = ForestSize(trees=16, windows=500, leaves=256)
_SCORING_FOREST = ForestSize(trees=32, windows=1000, leaves=256)
_FINAL_FOREST = ForestSize(trees=128, windows=3000, leaves=256)
# A model of stacks runs on every zone and is part of each checkpoint, so its forest is small. This
# is for the narrowest window, and a wider one has more trees in proportion.
_STACKS_FOREST, _MOST_STACKS_TREES = ForestSize(trees=16, windows=3000, leaves=48), 48
_FOLD_WINDOWS, _FINAL_VALUES = 3000, 2**23


class Choice(NamedTuple):
    """What a search chose: the settings, and what is added to each class's log-evidence."""

    settings: SpectrumSettings
    offsets: tuple[float, ...]


class _Measured(NamedTuple):
    """The windows of all signals, end to end."""

    values: np.ndarray  # (feature, window)
    shares: np.ndarray  # observed
    nearest: np.ndarray  # each row's window
    starts: np.ndarray  # each signal's first window, and then the end
    folds: np.ndarray
    targets: tuple[np.ndarray, ...]  # the arguments of brier_scores, summed over each window


class SpectrumValidator:
    """The search runs the chain from window to window, which is quicker than sample by sample."""

    def __init__(self, task: Task, examples: Examples, folds: Folds) -> None:
        self._task, self._examples, self._folds = task, examples, folds
        self._channels = examples.x.shape[1]
        self._measured = lru_cache(2)(self._measure)
        self._training_windows = cache(self._windows_to_fit)
        self._head = lru_cache(len(folds.used))(self._fit_without)

    def choose(self) -> tuple[Choice, float]:
        tune = cache(self._tune)
        choice, loss = tune(choose_design(self._task, self._examples, lambda each: tune(each)[1]))
        return choice, loss.mean()

    def verdicts(self, choice: Choice, folds: Iterable[int]) -> np.ndarray:
        settings = choice.settings
        forest, linear, trust = self._held_out(Design.of(settings), _SCORING_FOREST, folds)
        measured = self._measured(settings.window)
        evidence = blend(forest, linear, settings.linear * trust) + np.c_[list(choice.offsets)]
        evidence = (evidence * measured.shares).take(measured.nearest, axis=1)
        chain = (self._task.priors, settings.switch, settings.tempering, settings.lag)
        rows = smooth_signals(evidence, self._examples.starts, *chain)
        return calibrated(rows, self._task.priors, settings.calibration).argmax(axis=1)

    def fit(self, choice: Choice, examples: Examples) -> SpectrumClassifier:
        settings = choice.settings
        task, features = self._task, FeatureSet(self._channels, settings.window)
        rows = examples.spaced_rows(_FINAL_VALUES // features.count // len(task.priors))
        values, _, nearest = measure(features, examples, task.centre, task.scale, rows)

        def windows(own: np.ndarray) -> np.ndarray:
            return values.take(np.unique(nearest[np.searchsorted(rows, own)]), axis=1)

        by_class = [rows[examples.codes[rows] == code] for code in range(len(task.priors))]
        usual = class_scaling(
            [windows(settled(examples, own, features.window)) for own in by_class]
        )
        # Beside a linear model of full weight, the forest only stands in for missing features.
        size = _SEARCH_FOREST if settings.linear == 1 else _FINAL_FOREST
        inputs, fitted = self._fit(Design.of(settings), [windows(own) for own in by_class], size)
        return SpectrumClassifier(
            settings=settings,
            centre=task.centre,
            scale=task.scale,
            inputs=inputs,
            head=fitted.head,
            offsets=np.array(choice.offsets),
            shares=blend(fitted.forest_shares, fitted.linear_shares, settings.linear),
            class_scaling=usual,
            limits=self._limits(features),
        )

    def _fit(
        self, design: Design, samples: list[np.ndarray], size: ForestSize
    ) -> tuple[np.ndarray, Fitted]:
        """The features that a head reads, and that head."""
        if self._task.reads == "stacks":
            trees = _STACKS_FOREST.trees * max(design.window // STACKS_WINDOW, 1)
            most = _STACKS_FOREST._replace(trees=min(trees, _MOST_STACKS_TREES))
            size = ForestSize(*map(min, size, most))
        inputs, jitter = design.inputs(self._channels, samples)
        return inputs, fit_head([each[inputs] for each in samples], jitter, size)

    def _tune(self, design: Design) -> tuple[Choice, np.ndarray]:
        """The best of the settings that need no new fit, and the Brier score of each block."""
        window = design.window
        given, hop, measured = self._task.given, window // BLOCKS, self._measured(window)
        forest, linear, trust = self._held_out(design, _SEARCH_FOREST, self._folds.used)
        switch = given.get("switch", min(0.3 / self._examples.shortest_run, 0.003))
        lag = given.get("lag", max(2 * window, 64))
        temperings = [given.get("tempering", min(weight / hop, 1.0)) for weight in _HOP_WEIGHTS]
        rows, codes, _, weights = measured.targets
        losses = {}
        for share in [given["linear"]] if "linear" in given else _LINEAR:
            evidence = blend(forest, linear, share * trust)
            offsets = balancing_offsets(evidence.take(rows, axis=1), codes, weights)
            evidence = (evidence + offsets[:, None]) * measured.shares
            for tempering in dict.fromkeys(temperings):
                chain = (1 - (1 - switch) ** hop, tempering * hop, lag // hop)
                smoothed = smooth_signals(evidence, measured.starts, self._task.priors, *chain)
                exponent, loss = self._calibrate(smoothed, measured)
                settings = SpectrumSettings(*design, share, tempering, switch, lag, exponent)
                losses[Choice(settings, tuple(offsets))] = loss
        best = best_option(losses)
        return best, losses[best]

    def _calibrate(self, smoothed: np.ndarray, measured: _Measured) -> tuple[float, np.ndarray]:
        """Soften the probabilities for as long as that lowers their Brier score."""
        given, found = self._task.given, list[tuple[float, np.ndarray]]()
        for exponent in [given["calibration"]] if "calibration" in given else _CALIBRATIONS:
            softened = calibrated(smoothed, self._task.priors, exponent)
            loss = brier_scores(softened, *measured.targets)
            if found and loss.mean() >= found[-1][1].mean() - LEAST_GAIN:
                break
            found.append((exponent, loss))
        return found[-1]

    def _measure(self, window: int) -> _Measured:
        examples, features = self._examples, FeatureSet(self._channels, window)
        values, shares, nearest = measure(features, examples, self._task.centre, self._task.scale)
        folds = np.empty(len(shares), np.int8)
        folds[nearest] = self._folds.numbers
        rows, blocks, weights = loss_weights(examples)
        shape = (len(shares), len(examples.classes), LOSS_BLOCKS)
        cells = np.ravel_multi_index((nearest[rows], examples.codes[rows], blocks), shape)
        cells, which = np.unique(cells, return_inverse=True)
        targets = (*np.unravel_index(cells, shape), np.bincount(which, weights))
        starts = np.append(nearest[examples.starts[:-1]], len(shares))
        return _Measured(values, shares, nearest, starts, folds, targets)

    def _windows_to_fit(self, window: int, fold: int) -> list[np.ndarray]:
        nearest, most = self._measured(window).nearest, _FOLD_WINDOWS // len(self._task.priors)
        kept = self._folds.training_rows(fold, gap=window + window // 2)
        return [np.unique(nearest[spaced(rows, most)]) for rows in kept]

    def _fit_without(
        self, design: Design, size: ForestSize, fold: int
    ) -> tuple[np.ndarray, Fitted]:
        values = self._measured(design.window).values
        windows = self._training_windows(design.window, fold)
        return self._fit(design, [values.take(own, axis=1) for own in windows], size)

    def _held_out(
        self, design: Design, size: ForestSize, folds: Iterable[int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The evidence of the forest and the linear model in some folds, and the latter's trust."""
        measured = self._measured(design.window)
        forest, linear = np.zeros((2, len(self._task.priors), len(measured.shares)))
        trust = np.zeros(len(measured.shares))
        for fold in folds:
            (inputs, fitted), inside = self._head(design, size, fold), measured.folds == fold
            values = measured.values.compress(inside, axis=1)[inputs]
            forest[:, inside] = fitted.head.forest(values)
            linear[:, inside], trust[inside] = fitted.head.linear(values)
        return forest, linear, trust

    def _limits(self, features: FeatureSet) -> np.ndarray:
        values, shares, nearest, _, folds, _ = self._measured(features.window)

        def windows(by_class: list[np.ndarray]) -> list[np.ndarray]:
            kept = (settled(self._examples, rows, features.window) for rows in by_class)
            return [np.unique(nearest[spaced(rows, _FOLD_WINDOWS)]) for rows in kept]

        held_out = np.empty((len(self._task.priors), len(FAMILIES), len(shares)))
        for fold in self._folds.used:
            rest, inside = windows(self._folds.training_rows(fold, features.window)), folds == fold
            scaling = class_scaling([values.take(own, axis=1) for own in rest])
            own = values.compress(inside, axis=1)
            held_out[..., inside] = misfit(own, shares[inside], scaling, features.edges)
        return misfit_limits(held_out, windows(self._examples.rows))
