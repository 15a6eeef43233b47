"""What happens when a kernel is not in the cache. Nothing here imports Numba before then."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from daswatch.child_process import ending_with_parent

# The examples whose kernels a pipeline needs, beginning with those that it reaches last.
PIPELINE = ("logs", "sources", "stripes")

_SECONDS_BETWEEN_LINES = 5


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def announced(quiet: bool = False) -> Iterator[None]:
    """Say on standard error that kernels are being compiled, and then how many are done."""
    count, began, said = 0, 0.0, 0.0

    def say() -> None:
        nonlocal count, began, said
        count, now = count + 1, time.monotonic()
        if count == 1:
            began = said = now
            _print("note: compiling for this processor. This happens once, and can take a minute")
        elif now - said > _SECONDS_BETWEEN_LINES:
            said = now
            _print(f"compiling: kernel {count}, after {now - began:.0f} s")

    with ExitStack() as stack:
        if not quiet:
            stack.enter_context(_on_compiling(say))
        yield


@contextmanager
def on_two_cores(examples: Sequence[str] = PIPELINE) -> Iterator[None]:
    """Once this process has to compile, let a second one run these examples, to share the work."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        from mvlsw._jit import writable_cache_folder

        if not helpers and usable_cores() > 1:
            with suppress(OSError):  # its work reaches this process through the cache only
                writable_cache_folder()
                command = ending_with_parent([sys.executable, "-P", "-m", __package__, *examples])
                nowhere = subprocess.DEVNULL
                helpers.append(subprocess.Popen(command, stdout=nowhere, stderr=nowhere))

    try:
        with _on_compiling(start):
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def load_usual_kernels() -> None:
    """Compile or load what a stream of float32 needs, so that its first frame need not wait."""
    from daswatch.compiling.examples import run_pipeline

    with on_two_cores(("waterfall", *PIPELINE, "lost rows")):
        run_pipeline(["float32"], gap=1)


@contextmanager
def _on_compiling(call: Callable[[], None]) -> Iterator[None]:
    def notice(record: logging.LogRecord) -> bool:
        call()
        return True

    log = logging.getLogger("mvlsw.compiling")
    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(notice)
    try:
        yield
    finally:
        log.removeFilter(notice)
        log.setLevel(level)


def _print(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
