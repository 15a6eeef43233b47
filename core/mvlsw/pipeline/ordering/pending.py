"""Frames that have arrived and are not placed yet."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from mvlsw.pipeline.ordering.fingerprints import row_fingerprints

MAX_HELD_BYTES = 256 * 2**20
MAX_HELD_FRAMES = 4096

Fetch = Callable[[str], np.ndarray | None]


@dataclass(eq=False)
class PendingFrame:
    """A frame, with what has been learnt about it. It has a counter, a time, or both."""

    samples: np.ndarray
    token: str
    counter: int | None
    time_ns: int | None
    overtaken: int = 0  # rows that came after it, and that belong well before or after it
    novelty: int = 0  # remembered rows that it should have repeated, and did not
    fingerprints: np.ndarray = field(init=False)
    length: int = field(init=False)

    def __post_init__(self) -> None:
        self.fingerprints = row_fingerprints(self.samples)
        self.length = len(self.samples)

    @property
    def timed(self) -> bool:
        """Whether it is placed by its timestamp."""
        return self.counter is None


class FrameQueue:
    """A list of frames, with limits on their number and size."""

    def __init__(self) -> None:
        self.frames: list[PendingFrame] = []
        self._bytes = 0

    def __len__(self) -> int:
        return len(self.frames)

    def __iter__(self) -> Iterator[PendingFrame]:
        return iter(self.frames)

    def __getitem__(self, index: int) -> PendingFrame:
        return self.frames[index]

    @property
    def overfull(self) -> bool:
        return len(self) > MAX_HELD_FRAMES or (len(self) > 1 and self._bytes > MAX_HELD_BYTES)

    def insert(self, index: int, frame: PendingFrame) -> None:
        self.frames.insert(index, frame)
        self._bytes += frame.samples.nbytes

    def pop(self, index: int) -> PendingFrame:
        frame = self.frames.pop(index)
        self._bytes -= frame.samples.nbytes
        return frame

    def drain(self) -> list[PendingFrame]:
        frames, self.frames, self._bytes = self.frames, [], 0
        return frames

    def state(self) -> list[list]:
        return [[f.token, f.counter, f.time_ns, f.overtaken, f.novelty] for f in self]

    def restore(self, state: list[list], fetch: Fetch) -> None:
        for token, *facts in state:
            samples = fetch(token)
            if samples is not None and len(samples):
                self.insert(len(self), PendingFrame(samples, token, *facts))
