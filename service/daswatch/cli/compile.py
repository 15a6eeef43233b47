"""``daswatch compile``: compile the numerical kernels now, so that no first run waits for them."""

import time


def command() -> None:
    """Compile the numerical code for this processor, and cache it.

    Without this, each part is compiled when it is first used. The cache is in NUMBA_CACHE_DIR if
    that is set, or else beside the package or in your own cache folder.
    """
    from concurrent.futures import ProcessPoolExecutor, as_completed
    from multiprocessing import get_context

    from daswatch.compiling.examples import EXAMPLES
    from daswatch.compiling.first_run import usable_cores
    from mvlsw._jit import writable_cache_folder

    folder, began = writable_cache_folder(), time.monotonic()
    processes = min(usable_cores(), len(EXAMPLES))
    print(f"Compiling into {folder}. The first time, this takes a minute or two.", flush=True)
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        names = {pool.submit(example): name for name, example in EXAMPLES.items()}
        for count, done in enumerate(as_completed(names), 1):
            done.result()
            seconds = time.monotonic() - began
            print(f"{count} of {len(EXAMPLES)} after {seconds:.0f} s: {names[done]}", flush=True)
