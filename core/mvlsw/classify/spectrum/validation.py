"""Cross-validating and fitting ``spectrum``."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mvlsw.classify.chain import calibrated, smooth_signals
from mvlsw.classify.examples import Examples, spaced
from mvlsw.classify.folds import (
    LEAST_GAIN,
    LOSS_BLOCKS,
    Folds,
    brier_scores,
    loss_weights,
)
from mvlsw.classify.settings import FAMILIES, SpectrumSettings, Task
from mvlsw.classify.spectrum.classifier import SpectrumClassifier
from mvlsw.classify.spectrum.features import FeatureSet, measure
from mvlsw.classify.spectrum.fitting import fit_head
from mvlsw.classify.spectrum.head import balancing_offsets, blend
from mvlsw.classify.spectrum.kernels import BLOCKS
from mvlsw.classify.spectrum.novelty import class_scaling, misfit, misfit_limits, settled
from mvlsw.classify.spectrum.search import STACKS_WINDOW, Design, best_option, choose_design

# The first of each is kept unless held-out data favour another.
_LINEAR = (0.0, 0.5, 1.0)
_HOP_WEIGHTS = (1.0, 0.4, 2.5)  # the tempering, times the hop
_CALIBRATIONS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05)
# The trees of a forest and the windows that each sees: in the search, in scoring, and at last.
_SEARCH, _SCORING, _FINAL = (16, 600), (32, 2000), (128, 4000)
_FOLD_WINDOWS, _FINAL_VALUES = 4000, 2**22
# A model of stacks runs on every zone and is part of each checkpoint, so its forest is small.
_STACKS_TREES_A_SAMPLE, _MOST_STACKS_TREES = 6, 48


class Choice(NamedTuple):
    """What a search chose: the settings, and what is added to each class's log-evidence."""

    settings: SpectrumSettings
    offsets: tuple[float, ...]


class _Measured(NamedTuple):
    """The windows of all signals, end to end."""

    values: np.ndarray  # (window, feature)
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

    def choose(self) -> Choice:
        tune = cache(self._tune)
        return tune(choose_design(self._task, self._examples, lambda design: tune(design)[1]))[0]

    def verdicts(self, choice: Choice) -> np.ndarray:
        settings = choice.settings
        trees = min(_SCORING[0], self._most_trees(settings))
        forest, linear, trust = self._held_out(Design.of(settings), trees, _SCORING[1])
        measured = self._measured(settings.window)
        evidence = blend(forest, linear, settings.linear * trust) + choice.offsets
        evidence *= measured.shares[:, None]
        chain = (self._task.priors, settings.switch, settings.tempering, settings.lag)
        rows = smooth_signals(evidence[measured.nearest].T, self._examples.starts, *chain)
        return calibrated(rows, self._task.priors, settings.calibration).argmax(axis=1)

    def fit(self, choice: Choice, examples: Examples) -> SpectrumClassifier:
        settings = choice.settings
        task, features = self._task, FeatureSet(self._channels, settings.window)
        rows = examples.spaced_rows(_FINAL_VALUES // len(features.families) // len(task.priors))
        values, _, nearest = measure(features, examples, task.centre, task.scale, rows)

        def windows(own: np.ndarray) -> np.ndarray:
            return values[np.unique(nearest[np.searchsorted(rows, own)])]

        by_class = [rows[examples.codes[rows] == code] for code in range(len(task.priors))]
        samples = [windows(own) for own in by_class]
        usual = class_scaling(
            [windows(settled(examples, own, settings.window)) for own in by_class]
        )
        columns, jitter = Design.of(settings).inputs(self._channels)
        fitted = fit_head(
            [s[:, columns] for s in samples], jitter, self._most_trees(settings), _FINAL[1]
        )
        shares = fitted.forest_shares + settings.linear * (
            fitted.linear_shares - fitted.forest_shares
        )
        rest = (np.array(choice.offsets), shares, usual, self._limits(features))
        return SpectrumClassifier(settings, task.centre, task.scale, fitted.head, *rest)

    def _most_trees(self, settings: SpectrumSettings) -> int:
        if settings.linear == 1:  # the forest only stands in where features are missing
            return _SEARCH[0]
        if self._task.reads != "stacks":
            return _FINAL[0]
        return min(
            _MOST_STACKS_TREES,
            _STACKS_TREES_A_SAMPLE * max(settings.window, STACKS_WINDOW) // BLOCKS,
        )

    def _tune(self, design: Design) -> tuple[Choice, np.ndarray]:
        """The best of the settings that need no new fit, and the Brier score of each block."""
        window = design.window
        given, hop, measured = self._task.given, window // BLOCKS, self._measured(window)
        forest, linear, trust = self._held_out(design, *_SEARCH)
        switch = given.get("switch", min(0.3 / self._examples.shortest_run, 0.003))
        lag = given.get("lag", max(2 * window, 64))
        temperings = (
            [given["tempering"]]
            if "tempering" in given
            else [min(w / hop, 1.0) for w in _HOP_WEIGHTS]
        )
        rows, codes, _, weights = measured.targets
        losses = {}
        for share in [given["linear"]] if "linear" in given else _LINEAR:
            evidence = blend(forest, linear, share * trust)
            offsets = balancing_offsets(evidence[rows], codes, weights)
            evidence = ((evidence + offsets) * measured.shares[:, None]).T
            for tempering in temperings:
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
            loss = brier_scores(
                calibrated(smoothed, self._task.priors, exponent), *measured.targets
            )
            if found and loss.mean() >= found[-1][1].mean() - LEAST_GAIN:
                break
            found.append((exponent, loss))
        return found[-1]

    def _measure(self, window: int) -> _Measured:
        examples, features = self._examples, FeatureSet(self._channels, window)
        values, shares, nearest = measure(features, examples, self._task.centre, self._task.scale)
        folds = np.empty(len(values), np.int8)
        folds[nearest] = self._folds.numbers
        rows, blocks, weights = loss_weights(examples)
        shape = (len(values), len(examples.classes), LOSS_BLOCKS)
        cells = np.ravel_multi_index((nearest[rows], examples.codes[rows], blocks), shape)
        cells, which = np.unique(cells, return_inverse=True)
        targets = (*np.unravel_index(cells, shape), np.bincount(which, weights))
        starts = np.append(nearest[examples.starts[:-1]], len(values))
        return _Measured(values, shares, nearest, starts, folds, targets)

    def _training_windows(self, window: int, fold: int) -> list[np.ndarray]:
        nearest, most = self._measured(window).nearest, _FOLD_WINDOWS // len(self._task.priors)
        kept = self._folds.training_rows(fold, gap=window + window // 2)
        return [np.unique(nearest[spaced(rows, most)]) for rows in kept]

    def _held_out(
        self, design: Design, trees: int, rows: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each window's evidence from the forest and the linear model, and the latter's trust."""
        window, (columns, jitter) = design.window, design.inputs(self._channels)
        measured = self._measured(window)
        values = measured.values.take(columns, axis=1)
        forest, linear = np.empty((2, len(values), len(self._task.priors)))
        trust = np.empty(len(values))
        for fold in self._folds.used:
            samples = [values[own] for own in self._training_windows(window, fold)]
            head, inside = fit_head(samples, jitter, trees, rows).head, measured.folds == fold
            forest[inside] = head.forest(values[inside])
            linear[inside], trust[inside] = head.linear(values[inside])
        return forest, linear, trust

    def _limits(self, features: FeatureSet) -> np.ndarray:
        values, shares, nearest, _, folds, _ = self._measured(features.window)

        def windows(by_class: list[np.ndarray]) -> list[np.ndarray]:
            kept = (settled(self._examples, rows, features.window) for rows in by_class)
            return [np.unique(nearest[spaced(rows, _FOLD_WINDOWS)]) for rows in kept]

        held_out = np.empty((len(self._task.priors), len(FAMILIES), len(values)))
        for fold in self._folds.used:
            rest, inside = windows(self._folds.training_rows(fold, features.window)), folds == fold
            scaling = class_scaling([values[own] for own in rest])
            held_out[..., inside] = misfit(
                values[inside], shares[inside], scaling, features.families
            )
        return misfit_limits(held_out, windows(self._examples.rows))
