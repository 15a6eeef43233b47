"""Running a few jobs of about a millisecond side by side."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

import numpy as np

from mvlsw._kernels import kernel, prefetch

Job = Callable[[], None]

_POLL = 3e-4  # seconds
_LINE = np.zeros(1, np.uint8)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return helpers that all detectors share. The caller's own thread is one of ``threads``."""
    return ThreadPoolExecutor(threads - 1, "detector")


@kernel
def _idle(line: np.ndarray) -> None:
    """Spend a few microseconds without the interpreter's lock."""
    for _ in range(20_000):
        prefetch(line, 0)


def _wait(futures: Sequence[Future]) -> None:
    # Waking from sleep takes longer than the others usually still need, so poll for a while.
    deadline = time.perf_counter() + _POLL
    for future in futures:
        while not future.done() and time.perf_counter() < deadline:
            _idle(_LINE)
        future.result()


def _announce(job: Job, done: Future) -> None:
    try:
        job()
    finally:
        done.set_result(None)


def run_staggered(
    own: tuple[Job, Job], helpers: Sequence[tuple[Job, Job, Job]], threads: int
) -> None:
    """Run two jobs in this thread and three in each helper, in order, and wait for all.

    This thread's second job waits for every helper's first. A helper's third waits for this
    thread's first. Shared out well, no wait search its job unfinished.
    """

    def help_out(jobs: tuple[Job, Job, Job], done: Future) -> None:
        _announce(jobs[0], done)
        jobs[1]()
        _wait([led])
        jobs[2]()

    led: Future = Future()
    begun: list[Future] = [Future() for _ in helpers]
    running = [_pool(threads).submit(help_out, *pair) for pair in zip(helpers, begun, strict=True)]
    _announce(own[0], led)
    _wait(begun)
    own[1]()
    _wait(running)
