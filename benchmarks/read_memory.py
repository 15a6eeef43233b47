"""The peak memory of `daswatch scan` on large vendor files: python -m benchmarks.read_memory [GB]

It writes each file in the temporary folder, scans it with --json and --plot, and deletes it. It
also times `daswatch --help`.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file

from benchmarks.scan_memory import BLOCK, CHANNELS, RATE, TARGET_MB, scan
from tests.service.formats.writers import T0, noise, tdms_segment, write_prodml


def write_neubrex(path, size):
    """Chunked HDF5, in a layout for which dascore is loaded."""
    block = noise(BLOCK, CHANNELS)
    rows = int(np.ceil(size / block.nbytes)) * BLOCK
    with h5py.File(path, "w") as file:
        samples = file.create_dataset("Acoustic", (rows, CHANNELS), "f4", chunks=(1024, CHANNELS))
        for start in range(0, rows, BLOCK):
            samples[start : start + BLOCK] = block
        samples.attrs.update(
            dict.fromkeys(("GPSTimeStamp(UTC)", "CPUTimeStamp(UTC)"), "2024-01-01T00:00:00")
            | dict.fromkeys(("StartStopPositionUnit", "DataPhysicalUnit"), "m")
            | dict.fromkeys(("StartPosition", "StopPosition", "SpatialSamplingInterval"), 1.0)
            | dict.fromkeys(("TimeDecimationFilter", "DistanceDecimationFilter"), 1)
            | {"NEUBRESCOPE.DAS.Model": "S4000", "TimeSamplingInterval(seconds)": 1 / RATE}
        )
    return rows


def write_tdms(path, size):
    """Stored channel by channel, the harder of its two orders."""
    block = noise(BLOCK, CHANNELS, "<i2")
    blocks = int(np.ceil(size / block.nbytes))
    later = tdms_segment(block, interleaved=False, metadata=False)
    with path.open("wb") as file:
        file.write(tdms_segment(block, interleaved=False))
        for _ in range(blocks - 1):
            file.write(later)
    return blocks * BLOCK


def write_netcdf3(path, size):
    """With time as the record dimension, as it must be in a file this large."""
    block = noise(BLOCK, CHANNELS, ">f4")
    blocks = int(np.ceil(size / block.nbytes))
    with netcdf_file(path, "w", version=2) as file:
        file.createDimension("time", None)
        file.createDimension("distance", CHANNELS)
        file.createVariable("data", "f4", ("time", "distance"))[:BLOCK] = block
    with path.open("r+b") as file:
        file.seek(4)
        file.write((blocks * BLOCK).to_bytes(4))
        file.seek(0, 2)
        for _ in range(blocks - 1):
            file.write(block)
    return blocks * BLOCK


def write_folder(path, size):
    """Consecutive PRODML files of int32 phase, each of whose channels wraps."""
    block = noise(BLOCK, CHANNELS, "i8") + 2**31
    blocks = int(np.ceil(size / (4 * block.size)))
    path.mkdir()
    for i in range(blocks):
        write_prodml(path / f"{i}.h5", block.astype("i4"), RATE, T0 + i * BLOCK * 10**9 // RATE)
    return blocks * BLOCK


def help_seconds():
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "daswatch", "--help"], capture_output=True, check=True)
    return time.perf_counter() - began


def main():
    size = 1e9 * (float(sys.argv[1]) if len(sys.argv) > 1 else 4)
    print(f"--help: {min(help_seconds() for _ in range(5)):.2f} s (target 0.5)")
    writers = {"large.h5": write_neubrex, "large.tdms": write_tdms}
    writers |= {"large.nc": write_netcdf3, "folder": write_folder}
    for name, write in writers.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / name
            rows = write(path, size)
            result, peak, cpu = scan(path)
            print(
                f"{name}, {size / 1e9:g} GB: peak {peak:.0f} MB "
                f"(target {TARGET_MB}), {cpu:.0f} s of CPU, "
                f"{result['samples']:,} of {rows:,} rows"
            )


if __name__ == "__main__":
    main()
