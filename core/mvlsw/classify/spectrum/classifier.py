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
    """``centre`` and ``scale`` have one value a channel.

    ``inputs`` numbers the features that the head reads, and ``shares`` has the importance of each.
    ``offsets`` is added to each class's log-evidence. ``class_scaling`` and ``limits`` say what
    is usual for each class.
    """

    settings: SpectrumSettings
    centre: np.ndarray
    scale: np.ndarray
    inputs: np.ndarray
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

    @property
    def indices(self) -> list[tuple[int, int, int]]:
        pairs, places = self.features.pairs, (self.inputs - self.features.edges[-2]).tolist()
        return [(i // len(pairs) + 1, *pairs[i % len(pairs)]) for i in places if i >= 0]

    def importances(self, channels: list[str]) -> dict[str, float]:
        names = self.features.names(channels)
        return {names[i]: float(share) for i, share in zip(self.inputs, self.shares, strict=True)}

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
            (self.shares, (len(self.inputs),)),
            (self.limits, (classes, len(FAMILIES))),
        )
        check_arrays(np.float32, (self.class_scaling, (classes, self.features.count, 2)))
        check_arrays(np.int64, (self.inputs, self.shares.shape))
        self.head.check(len(self.inputs), classes)
        positive = (self.scale, self.limits, self.class_scaling[..., 1])
        known = len(self.inputs) and np.isin(self.inputs, np.arange(self.features.count)).all()
        if not known or min(array.min() for array in positive) <= 0:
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
        if len(shares):
            self._latest = np.hstack([self._latest[:, -2:], self._judge(values, shares)])
        start, self._seen = self._seen, self._seen + len(x)
        samples = np.arange(max(start - self.delay, 0), self._seen - self.delay)
        first = self._windows.next - self._latest.shape[1]
        nearest = self._classifier.features.nearest(samples) - first
        evidence = self._latest.take(nearest, axis=1, mode="clip")
        return evidence[:-2], evidence[-2:]

    def _judge(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        classifier = self._classifier
        evidence = classifier.head.evidence(values[classifier.inputs], classifier.settings.linear)
        misfits = misfit(values, shares, classifier.class_scaling, classifier.features.edges)
        ratios = (misfits / classifier.limits[:, :, None]).max(axis=1).min(axis=0)
        evidence = (evidence + classifier.offsets[:, None]) * shares
        return np.concatenate([evidence, unknown_evidence(ratios)])
