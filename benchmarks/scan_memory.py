"""The peak memory of `daswatch scan` on a large file: python -m benchmarks.scan_memory [GB]

It writes a .npy file of 4 GB in the temporary folder, scans it and a tenth of it with --json and
--plot, and deletes it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CHANNELS, RATE, BLOCK = 1024, 10_000, 8192
TARGET_MB = 600


def write(path, gigabytes):
    """Noise with one stripe near the end. Returns the sample at which the stripe begins."""
    blocks = int(np.ceil(gigabytes * 1e9 / (4 * CHANNELS * BLOCK)))
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((BLOCK, CHANNELS), np.float32)
    header = {"descr": "<f4", "fortran_order": False, "shape": (blocks * BLOCK, CHANNELS)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(blocks - 1):
            file.write(noise)
        noise[1000:1048] += 2 * rng.standard_normal((48, 1), np.float32)
        file.write(noise)
    return (blocks - 1) * BLOCK + 1000


def scan(path):
    """The result, the peak resident memory in MB, and the CPU seconds."""
    options = ["--rate", str(RATE), "--json", "--quiet", "--plot", path.with_suffix(".png")]
    command = [sys.executable, "-m", "daswatch", "scan", path, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return json.loads(printed), peak / 1e6, usage.ru_utime + usage.ru_stime


def main():
    size = float(sys.argv[1]) if len(sys.argv) > 1 else 4
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.npy"
        for gigabytes in (size / 10, size):
            stripe = write(path, gigabytes)
            began = time.perf_counter()
            result, peak, cpu = scan(path)
            found = any(abs(event["start_sample"] - stripe) < 48 for event in result["events"])
            print(
                f"{path.stat().st_size / 1e9:.2f} GB: peak {peak:.0f} MB (target {TARGET_MB}), "
                f"{time.perf_counter() - began:.0f} s, {cpu:.0f} s of CPU, "
                f"{len(result['events'])} event(s), stripe {'found' if found else 'MISSED'}"
            )


if __name__ == "__main__":
    main()
