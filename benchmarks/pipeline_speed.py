"""The default pipeline beside the release's: python -m benchmarks.pipeline_speed [--haswell] [NAME]

Each runs in a process of its own, and they take turns. Figures are totals over all rounds, in CPU
time, but for the two cases that compare threads. NAME chooses the cases whose names contain it.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks._fibre import recording
from benchmarks._release import HASWELL, RELEASE, ROOT, environment
from mvlsw.simulate import Well

WARM_ROUNDS, ROUNDS = 5, 20


def cases(folder):
    def saved(name, x, rate, rows, count):
        np.save(folder / name, x)
        return {"file": str(folder / f"{name}.npy"), "rate": rate, "rows": rows, "count": count}

    def simulated(channels, rate, length):
        return Well(channels, rate, seed=0, faults=False).read(length)

    x = simulated(1024, 10_000, 10_000)
    well = saved("well", x, 10_000, 1000, 10)
    counts = saved("counts", (x * (300 / x.std())).astype(np.int16), 10_000, 1000, 10)
    street, rate = recording("Busy street")
    return {
        "1,024 channels at 10 kHz": well,
        "as int16": counts,
        "1% of rows never sent": well | {"lost": "rows never sent"},
        "1% of rows NaN": well | {"lost": "rows"},
        "1% of values NaN": well | {"lost": "values", "count": 2},
        "one thread, by the clock": well | {"wall": True},
        "two threads, by the clock": well | {"wall": True, "threads": 2},
        "street, in frames of 1 s": saved("street", street.astype(np.float32), rate, 625, 36),
        "17,000 channels at 1 kHz": saved("wide", simulated(17_000, 1000, 1000), 1000, 100, 10),
    }


def start(release, variables):
    return subprocess.Popen(
        [sys.executable, ROOT / "benchmarks" / "_pipeline_runner.py"],
        env=environment(release) | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds(runner, case):
    print(json.dumps(case), file=runner.stdin, flush=True)
    return float(runner.stdout.readline())


def main(*arguments):
    variables = HASWELL if "--haswell" in arguments else {}
    names = [argument for argument in arguments if argument != "--haswell"] or [""]
    with (
        tempfile.TemporaryDirectory() as folder,
        start(False, variables) as new,
        start(True, variables) as old,
    ):
        chosen = {k: v for k, v in cases(Path(folder)).items() if any(n in k for n in names)}
        times = [
            [[seconds(runner, case) for runner in (new, old)] for case in chosen.values()]
            for _ in range(WARM_ROUNDS + ROUNDS)
        ]
        print(f"{'M samples/s':28}{'now':>8}{RELEASE:>9}{'ratio':>8}{'x real time':>13}")
        means = np.mean(times[WARM_ROUNDS:], axis=0)
        for (name, case), (now, then) in zip(chosen.items(), means, strict=True):
            rows = case["rows"] * case["count"]
            millions = rows * np.load(case["file"], mmap_mode="r").shape[1] / 1e6
            print(
                f"{name:28}{millions / now:8.1f}{millions / then:9.1f}{then / now:8.2f}"
                f"{rows / case['rate'] / now:13.1f}"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
