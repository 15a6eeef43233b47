"""A trained classifier applied to an endless series."""

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._checks import as_series
from mvlsw._state import State
from mvlsw.classify.chain import Chain
from mvlsw.classify.densities import Scorer
from mvlsw.classify.features import Features, chunks
from mvlsw.classify.novelty import MEMORY, Novelty, novelty_chain
from mvlsw.classify.parameters import Parameters
from mvlsw.errors import FormatError
from mvlsw.wavelets.online import Delay

_STATE_VERSION = 1


class Stream:
    """Classifies a series frame by frame. :meth:`mvlsw.Model.stream` makes one.

    The rows are those of ``predict_proba``, bit for bit, however the series is cut into frames.

    Attributes
    ----------
    delay
        After n samples, all rows but the last ``delay`` have been returned.
    unknown
        For each row last returned, the probability that it is unlike every trained class.
    """

    def __init__(self, parameters: Parameters) -> None:
        recipe, settings = parameters.recipe, parameters.recipe.settings
        self._recipe, self._limits = recipe, parameters.limits
        self._scorer = Scorer(parameters.densities, recipe.given, settings.tails)
        self._classes = Chain(parameters.priors, settings.switch, settings.tempering, settings.lag)
        self._unknown = novelty_chain(settings)
        self._class_count = len(parameters.classes)
        self._begin()
        self.delay = self._features.delay + self._classes.delay
        self.unknown = np.empty(0)

    def update(self, frame: ArrayLike) -> np.ndarray:
        """Take ``(time, channel)`` samples; return the ``(time, class)`` rows that are now final.

        NaN and infinite values count as missing. A vector of one value a channel is one sample.
        """
        channels = self._recipe.channels
        if channels > 1 and isinstance(frame, np.ndarray) and frame.shape == (channels,):
            frame = frame[None]
        return self._advance(as_series(frame, "frame", channels=channels, missing=True), False)

    def flush(self) -> np.ndarray:
        """Return the remaining rows. Whatever follows is a new series."""
        rows = self._advance(np.full((self._features.delay, self._recipe.channels), np.nan), True)
        self._begin()
        return rows

    def state(self) -> State:
        """All that :meth:`restore` needs, as plain values and arrays."""
        return {
            "version": _STATE_VERSION,
            "seen": self._seen,
            "recent": self._recent.held(),
            "classes": self._classes.state(),
            "unknown": self._unknown.state(),
        }

    def restore(self, state: State) -> None:
        """Carry on from where a stream of the same model took :meth:`state`."""
        memory = self._features.memory + MEMORY
        shape = (memory, self._recipe.channels)
        if state.get("version") != _STATE_VERSION or np.shape(state["recent"]) != shape:
            raise FormatError("this state is from another model or release", "state")
        self._begin(int(state["seen"]) - memory)
        # The evidence depends only on these samples, so replaying them rebuilds every ring exactly.
        for chunk in chunks(state["recent"]):
            self._measure(chunk)
        self._classes.restore(state["classes"])
        self._unknown.restore(state["unknown"])

    def _begin(self, start: int = 0) -> None:
        self._seen = start
        self._features = Features(self._recipe, start)
        self._recent = Delay(self._features.memory + MEMORY, self._recipe.channels)
        scorer = self._scorer if self._recipe.method == "coherence" else None
        self._novelty = Novelty(self._limits, scorer, max(start - self._features.delay, 0))

    def _measure(self, chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The evidence for each class, and for none of them."""
        early = max(self._features.delay - self._seen, 0)
        self._seen += len(chunk)
        self._recent.push(chunk)
        features = self._features.push(chunk)[:, early:]
        evidence, misfit = self._scorer.score(features)
        return evidence, self._novelty.evidence(features, misfit)

    def _advance(self, x: np.ndarray, final: bool) -> np.ndarray:
        rows, novel = [np.empty((0, self._class_count))], [np.empty(0)]
        for chunk in chunks(x):
            evidence, novelty = self._measure(chunk)
            self._classes.push(evidence)
            self._unknown.push(novelty)
            rows.append(self._classes.release())
            novel.append(self._unknown.release()[:, 1])
        if final:
            rows.append(self._classes.release(final=True))
            novel.append(self._unknown.release(final=True)[:, 1])
        self.unknown = np.concatenate(novel)
        return np.concatenate(rows)
