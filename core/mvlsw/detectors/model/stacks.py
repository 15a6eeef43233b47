"""Each zone as a small series that a trained classifier can read.

A zone is cut into four runs of channels. A run's stack is the weighted mean of its channels'
steps in time. Steps carry no offset, and the weights, which are inverse to each channel's recent
level, keep a few loud channels from dominating. Stacks keep the fibre's units.
"""

from collections.abc import Sequence

import numpy as np

from mvlsw._jit import jit
from mvlsw._state import State
from mvlsw.classify.settings import STACKS
from mvlsw.results import Zone

# Weights come from the block before, so the first block has no stacks. Blocks start short.
_FIRST_BLOCK, _BLOCK = 16, 128
# A channel far below its run's median level is failing, and gains no more weight by that.
_QUIETEST = 0.25


@jit(nogil=True, fastmath={"reassoc"})
def _weighted_mean(steps: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> float:
    total = weight = 0.0
    for c in range(len(steps)):
        total += weights[c] * steps[c]
        weight += weights[c] * observed[c]
    return total / weight if weight > 0.0 else np.nan


@jit(nogil=True)
def _stack(
    x: np.ndarray, bounds: np.ndarray, weights: np.ndarray, running: np.ndarray, out: np.ndarray
) -> None:
    """``running`` holds, for each channel: the last sample, the sum of |steps|, and their count.

    ``weights`` holds one run's after another's, since zones may overlap.
    """
    previous, step_sums, counts = running[0], running[1], running[2]
    steps, observed = np.empty(len(previous)), np.empty(len(previous))
    for t in range(len(x)):
        for c in range(len(previous)):
            step = x[t, c] - previous[c]
            observed[c] = 1.0 if abs(step) < np.inf else 0.0
            steps[c] = step if abs(step) < np.inf else 0.0
            previous[c] = x[t, c]
            step_sums[c] += abs(steps[c])
            counts[c] += observed[c]
        offset = 0
        for i in range(len(bounds)):
            first, stop = bounds[i, 0], bounds[i, 1]
            out[t, i] = _weighted_mean(steps[first:stop], observed[first:stop], weights[offset:])
            offset += stop - first


@jit(nogil=True)
def _weigh(levels: np.ndarray, bounds: np.ndarray, weights: np.ndarray) -> None:
    place = 0
    for i in range(len(bounds)):
        run = levels[bounds[i, 0] : bounds[i, 1]]
        typical = _rough_median(run)
        for level in run:
            live = 0.0 < level < np.inf
            weights[place] = typical / max(level, _QUIETEST * typical) if live else 0.0
            place += 1


@jit(nogil=True)
def _rough_median(levels: np.ndarray) -> float:
    """The median of up to 33 evenly spaced live channels, by insertion: that is close enough."""
    live = 0
    for level in levels:
        live += 0.0 < level < np.inf
    ranked, count, seen, stride = np.zeros(33), 0, 0, live // 33 + 1
    for level in levels:
        if 0.0 < level < np.inf:
            if seen % stride == 0:
                place = count
                while place and ranked[place - 1] > level:
                    ranked[place] = ranked[place - 1]
                    place -= 1
                ranked[place] = level
                count += 1
            seen += 1
    return ranked[count // 2]


class Stacker:
    """Turns ``(time, channel)`` rows into ``(time, zone, stack)``, with no delay.

    Flat and missing channels are left out, and a stack with no channel left is NaN.
    """

    def __init__(self, channels: int, zones: Sequence[Zone]) -> None:
        edges = np.array([_edges(zone) for zone in zones])
        self._bounds = np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
        self._shape = (len(zones), STACKS)
        self._weights = np.zeros(np.diff(self._bounds).sum())
        self._running = np.zeros((3, channels))
        self._seen = 0
        self.interrupt()

    def update(self, x: np.ndarray) -> np.ndarray:
        out, done = np.empty((len(x), len(self._bounds))), 0
        while done < len(x):
            block = min(max(1 << self._seen.bit_length(), _FIRST_BLOCK), _BLOCK)
            rows = np.array(x[done : done + block - self._seen % block], np.float64, order="C")
            _stack(rows, self._bounds, self._weights, self._running, out[done:])
            done += len(rows)
            self._seen += len(rows)
            if self._seen % block == 0:
                self._reweigh()
        return out.reshape(len(x), *self._shape)

    def prime(self, x: np.ndarray) -> None:
        """Learn the weights from the start of ``x``, as a stream would have from what led to it."""
        self._seen = _BLOCK
        self.update(x[: _BLOCK - 1])
        self._reweigh()
        self._seen = _BLOCK
        self.interrupt()

    def interrupt(self) -> None:
        """The next row does not follow the last one."""
        self._running[0] = np.nan

    def state(self) -> State:
        return {"seen": self._seen, "weights": self._weights, "running": self._running.copy()}

    def restore(self, state: State) -> None:
        self._seen = int(state["seen"])
        self._weights = np.array(state["weights"], np.float64).reshape(self._weights.shape)
        self._running = np.array(state["running"], np.float64).reshape(self._running.shape)

    def _reweigh(self) -> None:
        levels = self._running[1] / np.maximum(self._running[2], 1)
        self._running[1:] = 0.0
        self._weights = np.empty_like(self._weights)
        _weigh(levels, self._bounds, self._weights)


def _edges(zone: Zone) -> np.ndarray:
    width = zone.last_channel + 1 - zone.first_channel
    return zone.first_channel + np.arange(STACKS + 1) * width // STACKS
