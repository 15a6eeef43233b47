"""A trained classifier applied to an endless series."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._checks import as_series
from mvlsw._state import State
from mvlsw.classify.chain import Chain, calibrated, unknown_chain
from mvlsw.classify.examples import chunks
from mvlsw.classify.parameters import Parameters
from mvlsw.errors import FormatError
from mvlsw.wavelets.online import Delay

_STATE_VERSION = 1


class Evidence(Protocol):
    """A method's judgement of each sample, before the chain."""

    delay: int  # samples
    memory: int  # the latest samples, from which all of its state can be rebuilt
    misfit_window: int  # samples over which the evidence for unknown data is averaged

    def push(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log-evidence of the samples now due: ``(class, time)``, and for known and unknown."""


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
        self._classifier, self._priors = parameters.classifier, parameters.priors
        settings = self._classifier.settings
        self._begin()
        self._classes = Chain(self._priors, settings.switch, settings.tempering, settings.lag)
        self._unknown = unknown_chain(self._evidence.misfit_window, settings.lag)
        self.delay = self._evidence.delay + self._classes.delay
        self.unknown = np.empty(0)

    def update(self, frame: ArrayLike) -> np.ndarray:
        """Take ``(time, channel)`` samples; return the ``(time, class)`` rows that are now final.

        NaN and infinite values count as missing. A vector of one value a channel is one sample.
        """
        channels = self._classifier.channels
        if channels > 1 and isinstance(frame, np.ndarray) and frame.shape == (channels,):
            frame = frame[None]
        return self._advance(as_series(frame, "frame", channels=channels, missing=True), False)

    def flush(self) -> np.ndarray:
        """Return the remaining rows. Whatever follows is a new series."""
        rows = self._advance(
            np.full((self._evidence.delay, self._classifier.channels), np.nan), True
        )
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
        memory = self._evidence.memory
        shape = (memory, self._classifier.channels)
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
        self._evidence: Evidence = self._classifier.evidence(start)
        self._recent = Delay(self._evidence.memory, self._classifier.channels)

    def _measure(self, chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._seen += len(chunk)
        self._recent.push(chunk)
        return self._evidence.push(chunk)

    def _advance(self, x: np.ndarray, final: bool) -> np.ndarray:
        rows, novel = [np.empty((0, len(self._priors)))], [np.empty(0)]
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
        return calibrated(np.concatenate(rows), self._priors, self._classifier.calibration)
