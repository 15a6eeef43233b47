"""Settings of the interpreter and the allocator, for the service's long-lived processes."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# By default glibc hands each freed frame back to the kernel, which then has to clear new pages.
_MMAP_BYTES, _TRIM_BYTES = 32 << 20, 128 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
ALLOCATOR_VARIABLES = {
    "MALLOC_MMAP_THRESHOLD_": str(_MMAP_BYTES),
    "MALLOC_TRIM_THRESHOLD_": str(_TRIM_BYTES),
}
# A thread that leaves a kernel or a socket waits this long for one that is busy in Python. At the
# default of 5 ms, a flood of events for the recorder and the alarms would hold frames up.
_SWITCH_SECONDS = 0.0005


@contextmanager
def starting_up() -> Iterator[None]:
    """Tune this process. What the block imports and makes is left out of garbage collection."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _MMAP_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _TRIM_BYTES)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
