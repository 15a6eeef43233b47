"""What a model says of its own accuracy, from samples that neither fitted nor tuned it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.folds import LEAST_GAIN, Folds, rests_on_one_occasion
from mvlsw.classify.labels import UNLABELLED

# A model is near chance below the first share of the way from guessing to perfection, and below
# the second if its interval reaches down to guessing.
_NEAR_CHANCE, _DOUBTFUL = 0.2, 0.5
# Scores this close are a tie, which the preferred method wins.
_TIE = 0.003
_MOST_NAMED = 5
# Each fold helps to fit the models that score the others, so their errors are correlated. On 40
# files of noise, the accuracy varies as if there were this many times fewer.
_DESIGN_EFFECT = 1.6


@dataclass(frozen=True)
class Assessment:
    """``scores`` has the balanced accuracy of each method that was tried."""

    confusion: np.ndarray
    interval: tuple[float, float] | None
    scores: dict[str, float]
    warnings: tuple[str, ...]


class HeldOut(NamedTuple):
    """A method's verdict on every row, and for each half its Brier score within the other."""

    verdicts: np.ndarray
    other_half_losses: Sequence[float]


class Scoring:
    """Scores held-out verdicts, which are given for every row of the examples."""

    def __init__(self, examples: Examples, folds: Folds) -> None:
        self._examples = examples
        self._labelled = labelled = examples.codes != UNLABELLED
        self._codes = examples.codes[labelled].astype(np.int64)
        self._units, self._halves = folds.units[labelled], folds.halves[labelled]
        self._balance = 1 / np.bincount(self._codes)[self._codes]

    def assess(self, methods: dict[str, HeldOut], warnings: list[str]) -> tuple[str, Assessment]:
        """Pick the best of the methods, which are in order of preference, and assess the picking.

        The best of several scores is too high. So is that of a method picked by the other folds,
        as their models were fitted to this one. Each half is therefore scored by the method that
        did best within the other.
        """
        given = np.array([each.verdicts[self._labelled] for each in methods.values()])
        scores = np.average(given == self._codes, axis=1, weights=self._balance)
        losses = np.array([each.other_half_losses for each in methods.values()])
        favoured = (losses <= losses.min(axis=0) + LEAST_GAIN).argmax(axis=0)
        found = given[favoured[self._halves], np.arange(len(self._codes))]
        count = len(self._examples.classes)
        cells = np.bincount(self._codes * count + found, minlength=count**2)
        hits = found == self._codes
        return list(methods)[(scores >= scores.max() - _TIE).argmax()], Assessment(
            confusion=cells.reshape(count, count),
            interval=self._interval(hits, np.ones(len(hits))),
            scores=dict(zip(methods, scores.tolist(), strict=True)),
            warnings=(*warnings, *self._one_occasion(), *self._near_chance(hits)),
        )

    def _interval(self, hits: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """A 95% interval that counts held-out units, not samples, as the independent trials.

        It is the beta distribution with the moments of a Bayesian bootstrap of the units, to which
        half a unit that is all right and half a unit that is all wrong are added. Where every unit
        is wholly right or wrong, that is Jeffreys' interval for the effective number of units.
        """
        from scipy.special import betaincinv

        totals = np.bincount(self._units, weights)
        means = np.bincount(self._units, weights * hits)[totals > 0] / totals[totals > 0]
        shares = totals[totals > 0] / totals.sum()
        count, accuracy = 1 / (_DESIGN_EFFECT * shares @ shares), shares @ means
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
