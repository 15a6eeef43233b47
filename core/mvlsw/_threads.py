"""Running a few jobs of about a millisecond side by side."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

from mvlsw._kernels import kernel, prefetch

Job = Callable[[], object]

FEWEST_SAMPLES = 1 << 16  # in a frame, for threads to save more than they cost
_POLL = 3e-4  # seconds
_LINE = np.zeros(1, np.uint8)
_local = threading.local()  # ``start`` starts the job of ``meanwhile``


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Return helpers that all pipelines share. The caller's own thread is one of ``threads``."""
    _idle(_LINE)  # loaded now, and not in the middle of a wait
    return ThreadPoolExecutor(threads - 1, "pipeline")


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
    for error in [future.exception() for future in futures]:
        if error:
            raise error


def run_together(jobs: Iterable[Job], threads: int) -> None:
    """Run independent jobs, and wait for all. Each thread takes the next job when it is free."""
    queue = deque(jobs)

    def work() -> None:
        while queue:
            job = None
            with suppress(IndexError):
                job = queue.popleft()
            if job:
                job()

    helpers = [_pool(threads).submit(work) for _ in range(min(threads, len(queue)) - 1)]
    if start := vars(_local).pop("start", None):
        start()
    try:
        work()
    finally:
        _wait([helper for helper in helpers if not helper.cancel()])


@contextmanager
def meanwhile(job: Job, threads: int) -> Iterator[None]:
    """Have ``job`` done by the end of the block, if possible by a helper that would be idle.

    It is queued behind the block's first :func:`run_together`, which serial work then follows.
    """
    queued: list[Future] = []
    _local.start = lambda: queued.append(_pool(threads).submit(job))
    try:
        yield
    finally:
        vars(_local).pop("start", None)
        _wait(running := [future for future in queued if not future.cancel()])
    if not running:
        job()
