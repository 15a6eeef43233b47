"""Running the small batches of many streams back to back, and then committing them together.

A small batch that runs alone finds the processor's caches cold, and has a write to the broker's
disk to itself. Batches that run at the same time hand the interpreter to and fro.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

_FEWEST_BATCHES = 50  # a second, below which each runs as it comes
_PERIOD_SECONDS = 0.1  # from one burst to the next
_PATIENCE_SECONDS = 0.25  # with a batch that is slow, for whatever reason


class Bursts:
    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=_FEWEST_BATCHES)
        self._running = threading.Lock()
        self._counting = threading.Lock()
        self._waiting = 0
        self._done = threading.Event()  # of the present burst

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Enter in the next burst, and leave once its other batches have run too."""
        now = time.monotonic()
        self._arrivals.append(now)
        if len(self._arrivals) < _FEWEST_BATCHES or now - self._arrivals[0] > 1:
            yield
            return
        time.sleep(_PERIOD_SECONDS - now % _PERIOD_SECONDS)
        with self._counting:
            self._waiting += 1
            done = self._done
        is_alone = self._running.acquire(timeout=_PATIENCE_SECONDS)
        try:
            yield
        finally:
            if is_alone:
                self._running.release()
            with self._counting:
                self._waiting -= 1
                if not self._waiting:
                    self._done = threading.Event()
                    done.set()
        done.wait(_PERIOD_SECONDS)
