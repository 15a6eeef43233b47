"""What ``spectrum`` learns, and the evidence that it gives of each sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mvlsw._state import State
from mvlsw.classify.chain import unknown_evidence
from mvlsw.classify.settings import FAMILIES, SpectrumSettings, check_arrays, check_settings
from mvlsw.classify.spectrum.features import FeatureSet, Windows
from mvlsw.classify.spectrum.head import Head
from mvlsw.classify.spectrum.novelty import misfit

_LEAST_MISFIT_WINDOW = 40  # samples: a short misfit is no reason for an event


@dataclass(frozen=True)
class SpectrumClassifier:
    """``centre`` and ``scale`` have one value a channel, and ``shares`` one a feature of the head.

    ``offsets`` is added to each class's log-evidence. ``class_scaling`` and ``limits`` say what
    is usual for each class.
    """

    settings: SpectrumSettings
    centre: np.ndarray
    scale: np.ndarray
    head: Head
    offsets: np.ndarray
    shares: np.ndarray
    class_scaling: np.ndarray
    limits: np.ndarray

    method = "spectrum"

    @property
    def channels(self) -> int:
        return len(self.centre)

    @property
    def calibration(self) -> float:
        return self.settings.calibration

    @cached_property
    def features(self) -> FeatureSet:
        return FeatureSet(self.channels, self.settings.window)

    @cached_property
    def columns(self) -> np.ndarray:
        """The features that the head reads."""
        return self.features.columns(self.settings.features)

    @property
    def indices(self) -> list[tuple[int, int, int]]:
        levels = self.features.coherence_levels * ("coherence" in self.settings.features)
        return [(level + 1, *pair) for level in range(levels) for pair in self.features.pairs]

    def importances(self, channels: list[str]) -> dict[str, float]:
        names = self.features.names(channels)
        return {names[i]: float(share) for i, share in zip(self.columns, self.shares, strict=True)}

    def evidence(self, start: int) -> "SpectrumEvidence":
        return SpectrumEvidence(self, start)

    @classmethod
    def from_state(cls, state: State, classes: int) -> Self:
        """Raises ValueError for parts that training could not have made."""
        settings = SpectrumSettings(**check_settings("spectrum", state["settings"]))
        self = cls(**{**state, "settings": settings, "head": Head(**state["head"])})
        check_arrays(
            np.float64,
            (self.centre, (self.channels,)),
            (self.scale, (self.channels,)),
            (self.offsets, (classes,)),
            (self.shares, (len(self.columns),)),
            (self.limits, (classes, len(FAMILIES))),
        )
        check_arrays(np.float32, (self.class_scaling, (classes, 2, len(self.features.families))))
        self.head.check(len(self.columns), classes)
        positive = (self.scale, self.limits, self.class_scaling[:, 1])
        if not len(self.columns) or min(array.min() for array in positive) <= 0:
            raise ValueError("its parts do not fit together")
        return self


class SpectrumEvidence:
    """See :class:`mvlsw.classify.stream.Evidence`. A sample gets that of the nearest window."""

    def __init__(self, classifier: SpectrumClassifier, start: int) -> None:
        self._classifier, self._seen = classifier, start
        features = classifier.features
        self._windows = Windows(features, classifier.centre, classifier.scale, start)
        self.delay = self._windows.span + features.hop // 2 - 1
        self.memory = self.delay + features.hop + self._windows.span
        self.misfit_window = _LEAST_MISFIT_WINDOW + features.window
        # The latest windows, by column: each class's evidence, then that for known and unknown.
        self._latest = np.zeros((len(classifier.limits) + 2, 2))

    def push(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, shares = self._windows.push(x)
        if len(values):
            self._latest = np.hstack([self._latest[:, -2:], self._judge(values, shares)])
        start, self._seen = self._seen, self._seen + len(x)
        samples = np.arange(max(start - self.delay, 0), self._seen - self.delay)
        first = self._windows.next - self._latest.shape[1]
        nearest = self._classifier.features.nearest(samples) - first
        evidence = self._latest.take(nearest, axis=1, mode="clip")
        return evidence[:-2], evidence[-2:]

    def _judge(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        classifier = self._classifier
        read = values.take(classifier.columns, axis=1)
        evidence = classifier.head.evidence(read, classifier.settings.linear) + classifier.offsets
        misfits = misfit(values, shares, classifier.class_scaling, classifier.features.families)
        ratios = (misfits / classifier.limits[:, :, None]).max(axis=1).min(axis=0)
        return np.vstack([evidence.T * shares, unknown_evidence(ratios)])
