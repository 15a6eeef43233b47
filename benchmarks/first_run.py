"""A first scan, and a warm one, beside the release's: python -m benchmarks.first_run [--haswell]

The file is tiny, and has a stripe and a disturbance. A first scan starts with no compiled kernels.
Times are by the clock.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks._release import HASWELL, RELEASE, environment

WARM_RUNS = 9


def seconds(command, variables):
    began = time.perf_counter()
    command = [sys.executable, "-m", "daswatch", *map(str, command)]
    subprocess.run(command, env=variables, check=True, capture_output=True)
    return time.perf_counter() - began


def main(*flags):
    x = np.random.default_rng(0).standard_normal((6000, 128), np.float32)
    x[3000:3010:2] += 5
    x[4000:4600, 20:30] *= 10
    with tempfile.TemporaryDirectory() as name:
        folder, processor = Path(name), HASWELL if "--haswell" in flags else {}
        np.save(folder / "tiny.npy", x)
        scan = ["scan", folder / "tiny.npy", "--rate", 1000]
        both = [
            environment(release) | processor | {"NUMBA_CACHE_DIR": str(folder / str(release))}
            for release in (False, True)
        ]
        first = [seconds(scan, variables) for variables in both]
        warm = np.median([[seconds(scan, v) for v in both] for _ in range(WARM_RUNS)], axis=0)
        print(f"{'seconds':12}{'now':>8}{RELEASE:>9}{'ratio':>8}")
        for case, (now, then) in {"first scan": first, "warm scan": warm}.items():
            print(f"{case:12}{now:8.2f}{then:9.2f}{now / then:8.2f}")
        empty = both[0] | {"NUMBA_CACHE_DIR": str(folder / "empty")}
        print(f"daswatch compile, from nothing: {seconds(['compile'], empty):.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
