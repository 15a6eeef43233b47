"""What a model says of its own accuracy, from samples that neither fitted nor tuned it."""

from dataclasses import dataclass

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.folds import Folds, rests_on_one_occasion
from mvlsw.classify.inputs import UNLABELLED

# A model is near chance below the first share of the way from guessing to perfection, and below
# the second if its interval reaches down to guessing.
_NEAR_CHANCE, _DOUBTFUL = 0.2, 0.5
# Scores this close are a tie, which the preferred method wins.
_TIE = 0.003
_MOST_NAMED = 5


@dataclass(frozen=True)
class Assessment:
    """``scores`` has the balanced accuracy of each method that was tried."""

    confusion: np.ndarray
    interval: tuple[float, float] | None
    scores: dict[str, float]
    warnings: tuple[str, ...]


class Scoring:
    """Scores held-out verdicts, which are given for every row of the examples."""

    def __init__(self, examples: Examples, folds: Folds) -> None:
        self._examples = examples
        self._labelled = labelled = examples.codes != UNLABELLED
        self._codes = examples.codes[labelled].astype(np.int64)
        self._units, self._folds = folds.units[labelled], folds.numbers[labelled]
        self._balance = 1 / np.bincount(self._codes)[self._codes]

    def assess(
        self, verdicts: dict[str, np.ndarray], warnings: list[str]
    ) -> tuple[str, Assessment]:
        """Pick the best of the methods, which are in order of preference, and assess that pick.

        The best of several scores is too high, so each fold is scored by the method that the
        other folds would have picked.
        """
        given = {method: each[self._labelled] for method, each in verdicts.items()}
        right = {method: each == self._codes for method, each in given.items()}
        found = np.empty(len(self._codes), np.int64)
        for fold in np.unique(self._folds):
            inside = self._folds == fold
            found[inside] = given[self._best(right, self._balance * ~inside)][inside]
        count = len(self._examples.classes)
        cells = np.bincount(self._codes * count + found, minlength=count**2)
        hits = found == self._codes
        return self._best(right, self._balance), Assessment(
            confusion=cells.reshape(count, count),
            interval=self._interval(hits, np.ones(len(hits))),
            scores={m: float(np.average(each, weights=self._balance)) for m, each in right.items()},
            warnings=(*warnings, *self._one_occasion(), *self._near_chance(hits)),
        )

    def _best(self, right: dict[str, np.ndarray], weights: np.ndarray) -> str:
        scores = {method: np.average(each, weights=weights) for method, each in right.items()}
        return next(m for m, score in scores.items() if score >= max(scores.values()) - _TIE)

    def _interval(self, hits: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """A 95% interval that counts held-out units, not samples, as the independent trials.

        It is the beta distribution with the moments of a Bayesian bootstrap of the units, to which
        half a unit that is all right and half a unit that is all wrong are added. Where every unit
        is wholly right or wrong, that is Jeffreys' interval.
        """
        from scipy.special import betaincinv

        totals = np.bincount(self._units, weights)
        means = np.bincount(self._units, weights * hits)[totals > 0] / totals[totals > 0]
        shares = totals[totals > 0] / totals.sum()
        count, accuracy = 1 / (shares @ shares), shares @ means
        mean = (count * accuracy + 0.5) / (count + 1)
        spread = (count * (shares @ means**2) + 0.5) / (count + 1) - mean**2
        size = mean * (1 - mean) * (count + 2) / spread - 1
        low, high = betaincinv(mean * size, (1 - mean) * size, [0.025, 0.975])
        return float(min(low, accuracy)), float(min(max(high, accuracy), 1.0))

    def _one_occasion(self) -> list[str]:
        classes, alone = self._examples.classes, rests_on_one_occasion(self._examples)
        names = [repr(name) for name, one in zip(classes, alone, strict=True) if one]
        if not names:
            return []
        listed = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
        subject = f"Class {listed} rests" if len(names) == 1 else f"Classes {listed} each rest"
        return [
            f"{subject} on one occasion, so the accuracy says little about the next one. "
            "Label more occasions."
        ]

    def _near_chance(self, hits: np.ndarray) -> list[str]:
        chance = 1 / len(self._examples.classes)
        balanced = np.average(hits, weights=self._balance)
        doubtful = self._interval(hits, self._balance)[0] <= chance
        if (balanced - chance) / (1 - chance) >= (_DOUBTFUL if doubtful else _NEAR_CHANCE):
            return []
        return [
            f"The model is near chance: its balanced accuracy is {balanced:.0%}, and guessing "
            f"gives {chance:.0%}. Check the labels, or label more."
        ]


def repeat_warnings(examples: Examples, pairs: np.ndarray) -> list[str]:
    """What to say of the ``(2, pair)`` rows that hold the same samples."""
    if not pairs.size:
        return []
    first, second = examples.codes[pairs]
    if (differ := first != second).any():
        one, other = (examples.classes[codes[differ.argmax()]] for codes in (first, second))
        return [f"The same range is labelled twice, as {one!r} and as {other!r}. Remove one label."]
    return [
        f"The same range is labelled twice, as {examples.classes[first[0]]!r}. "
        "The copies count as one occasion."
    ]
