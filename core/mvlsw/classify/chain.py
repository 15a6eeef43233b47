"""A sticky Markov chain over the classes, smoothed with a fixed lag.

At each sample the class is drawn afresh from the priors with probability ``switch``, and
otherwise stays.
"""

import numpy as np

from mvlsw._jit import jit
from mvlsw._state import State

# The second chain, of the states known and unknown.
_UNKNOWN_PRIORS, _UNKNOWN_SWITCH = np.array([0.9, 0.1]), 1e-3
# A change of class misfits for up to one window, which must not pay for two switches (16 nats).
_UNKNOWN_NATS_A_WINDOW = 7.0
_MOST_EXCESS = 1.5


@jit(nogil=True, error_model="numpy")
def _forward(
    evidence: np.ndarray, weight: float, stay: float, enter: np.ndarray, filtered: np.ndarray
) -> None:
    """Row t + 1 of ``filtered`` is P(class at t | evidence to t). Row 0 comes filled in."""
    classes, length = evidence.shape
    for t in range(length):
        best, total = evidence[0, t], 0.0
        for k in range(classes):
            best = max(best, evidence[k, t])
        for k in range(classes):
            gap = weight * (evidence[k, t] - best)
            likelihood = 1.0 if gap == 0.0 else np.exp(max(gap, -200.0))
            filtered[t + 1, k] = (stay * filtered[t, k] + enter[k]) * likelihood
            total += filtered[t + 1, k]
        for k in range(classes):
            filtered[t + 1, k] /= total


@jit(nogil=True, error_model="numpy")
def _backward(
    filtered: np.ndarray, stay: float, enter: np.ndarray, block: int, lag: int, out: np.ndarray
) -> None:
    """Smooth each ``block`` of rows with the evidence up to ``lag`` rows past its end.

    One backward pass serves a whole block, so the work a sample does not grow with the lag.
    """
    classes = len(enter)
    later = np.empty(classes)
    for start in range(0, len(out), block):
        last = min(start + block + lag, len(filtered)) - 1
        for k in range(classes):
            later[k] = filtered[last, k]
        for row in range(last, start - 1, -1):
            t = np.uint64(row)
            if row < last:
                entered = 0.0
                for k in range(classes):
                    later[k] *= 1.0 / (stay * filtered[t, k] + enter[k])
                    entered += enter[k] * later[k]
                for k in range(classes):
                    later[k] = filtered[t, k] * (stay * later[k] + entered)
            if row < min(start + block, len(out)):
                for k in range(classes):
                    out[t, k] = min(later[k], 1.0)


@jit(nogil=True)
def _smooth_each(
    evidence: np.ndarray,
    starts: np.ndarray,
    priors: np.ndarray,
    switch: float,
    weight: float,
    lag: int,
    out: np.ndarray,
) -> None:
    enter = switch * priors
    for i in range(len(starts) - 1):
        start, stop = starts[i], starts[i + 1]
        filtered = np.empty((stop - start + 1, len(priors)))
        for k in range(len(priors)):
            filtered[0, k] = priors[k]
        _forward(evidence[:, start:stop].copy(), weight, 1.0 - switch, enter, filtered)
        _backward(filtered[1:], 1.0 - switch, enter, lag // 2 + 1, lag, out[start:stop])


def smooth_signals(
    evidence: np.ndarray,
    starts: np.ndarray,
    priors: np.ndarray,
    switch: float,
    tempering: float,
    lag: int,
) -> np.ndarray:
    """What a new :class:`Chain` gives each of several signals whose evidence lies end to end.

    ``starts`` has each signal's first column, and then the end.
    """
    out = np.empty(evidence.shape[::-1])
    evidence = np.ascontiguousarray(evidence)
    _smooth_each(evidence, starts, priors, float(switch), float(tempering), lag, out)
    return out


def calibrated(probabilities: np.ndarray, priors: np.ndarray, exponent: float) -> np.ndarray:
    """Temperature scaling: raise the odds, relative to the priors, to a power of at most 1."""
    if exponent == 1:
        return probabilities
    scaled = priors * np.exp(exponent * np.log(np.maximum(probabilities, 1e-300) / priors))
    return scaled / scaled.sum(axis=1, keepdims=True)


class Chain:
    """Every row is smoothed with at least ``lag`` later samples, and comes ``delay`` late."""

    def __init__(self, priors: np.ndarray, switch: float, tempering: float, lag: int) -> None:
        self._priors = priors
        self._stay, self._enter = 1.0 - switch, switch * priors
        self._tempering = float(tempering)
        self._lag, self._block = lag, lag // 2 + 1
        self.delay = self._lag + self._block - 1
        self._reset()

    def _reset(self) -> None:
        self._latest = self._priors
        self._pending = np.empty((0, len(self._priors)))  # filtered rows, from a block's start
        self._released = 0  # how many of those have been handed back

    def push(self, evidence: np.ndarray) -> None:
        """Take ``(class, time)`` log-densities."""
        filtered = np.empty((evidence.shape[1] + 1, len(self._priors)))
        filtered[0] = self._latest
        _forward(evidence, self._tempering, self._stay, self._enter, filtered)
        self._latest = filtered[-1].copy()
        self._pending = np.concatenate([self._pending, filtered[1:]])

    def release(self, final: bool = False) -> np.ndarray:
        """The smoothed rows that are due. ``final`` gives them all and starts a new series."""
        stop = max(len(self._pending) - (0 if final else self.delay), 0)
        out = np.empty((stop, len(self._priors)))
        _backward(self._pending, self._stay, self._enter, self._block, self._lag, out)
        out = out[self._released :]
        self._released = stop % self._block
        self._pending = self._pending[stop - self._released :]
        if final:
            self._reset()
        return out

    def state(self) -> State:
        return {"latest": self._latest, "pending": self._pending, "released": self._released}

    def restore(self, state: State) -> None:
        self._latest = np.array(state["latest"], np.float64).reshape(len(self._priors))
        self._pending = np.array(state["pending"], np.float64).reshape(-1, len(self._priors))
        self._released = int(state["released"])


def unknown_chain(window: int, lag: int) -> Chain:
    """The chain that flags unknown data, for misfits that are averaged over ``window`` samples."""
    return Chain(_UNKNOWN_PRIORS, _UNKNOWN_SWITCH, _UNKNOWN_NATS_A_WINDOW / window, lag)


def unknown_evidence(ratios: np.ndarray) -> np.ndarray:
    """Log-evidence for known and for unknown, as ``(2, time)``.

    ``ratios`` is the best class's misfit over its usual limit. Where that is NaN, data are known.
    """
    evidence = np.zeros((2, len(ratios)))
    evidence[1] = np.fmax(np.minimum(ratios - 1.0, _MOST_EXCESS), -1.0)
    return evidence
