"""Running the small frames of many streams back to back, and then committing them together.

Batches of small frames that run at the same time hand the interpreter to and fro, and a hundred of
them get almost nothing done. So they take turns. A batch that runs alone finds the processor's
caches cold, and has a write to the broker's disk to itself. So frequent ones are run in bursts.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

_FEWEST_BATCHES = 50  # a second, below which there are no bursts
_PERIOD_SECONDS = 0.1  # from one burst to the next
# The next batch starts beside slow ones after this long for each, so that they cannot pile up.
_PATIENCE_SECONDS = 0.5


class Bursts:
    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=_FEWEST_BATCHES)
        self._queue = threading.Lock()  # held by the batch that is next
        self._latest_has_run = threading.Event()
        self._running: set[threading.Event] = set()
        self._counting = threading.Lock()
        self._waiting = 0
        self._done = threading.Event()  # of the present burst

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Enter after the batches before. In a burst, leave once its other batches have run too."""
        now = time.monotonic()
        self._arrivals.append(now)
        if len(self._arrivals) < _FEWEST_BATCHES or now - self._arrivals[0] > 1:
            with self._alone():
                yield
            return
        time.sleep(_PERIOD_SECONDS - now % _PERIOD_SECONDS)
        with self._counting:
            self._waiting += 1
            done = self._done
        try:
            with self._alone():
                yield
        finally:
            with self._counting:
                self._waiting -= 1
                if not self._waiting:
                    self._done = threading.Event()
                    done.set()
        done.wait(_PERIOD_SECONDS)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with self._queue:
            self._latest_has_run.wait(_PATIENCE_SECONDS * len(self._running))
            self._latest_has_run = has_run = threading.Event()
            self._running.add(has_run)
        try:
            yield
        finally:
            self._running.remove(has_run)
            has_run.set()
