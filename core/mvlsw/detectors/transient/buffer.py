"""Samples that wait for a warm-up or a cell to fill."""

import numpy as np

from mvlsw._state import State


class SampleBuffer:
    """Copies of consecutive frames, with their masks of filled values."""

    def __init__(self) -> None:
        self._frames: list[tuple[np.ndarray, np.ndarray | None]] = []
        self.rows = 0

    def add(self, x: np.ndarray, filled: np.ndarray | None) -> None:
        if len(x):
            mask = filled.copy() if filled is not None and filled.any() else None
            self._frames.append((x.copy(), mask))
            self.rows += len(x)

    def joined(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Return all as one frame, in a type that holds every value exactly."""
        if len(self._frames) > 1:
            mask = None
            if any(filled is not None for _, filled in self._frames):
                mask = np.concatenate(
                    [np.zeros(x.shape, bool) if m is None else m for x, m in self._frames]
                )
            self._frames = [(np.concatenate([x for x, _ in self._frames]), mask)]
        return self._frames[0]

    def clear(self) -> None:
        self._frames, self.rows = [], 0

    def state(self) -> State:
        x, filled = self.joined() if self.rows else (None, None)
        return {"x": x, "filled": None if filled is None else np.packbits(filled, axis=1)}

    def restore(self, state: State) -> None:
        x, filled = state["x"], state["filled"]
        if filled is not None:
            filled = np.unpackbits(filled, axis=1, count=x.shape[1]).view(bool)
        if x is not None:
            self.add(x, filled)
