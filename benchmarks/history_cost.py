"""What history costs at 1,024 channels: services with and without it take turns on the frames."""

import argparse
import statistics
import time
from contextlib import ExitStack

import numpy as np

from benchmarks._service import Sender, cpu_seconds, running
from mvlsw.simulate import Well
from tests.service.calls import Stream, with_stripes
from tests.service.processes import wait_for

CHANNELS = 1024


def make_frames(rate, rows):
    """Quiet frames to be sent round and round, and one with a stripe."""
    well = Well(CHANNELS, rate, seed=0, faults=False)
    quiet = [well.read(rows) for _ in range(20)]
    striped = with_stripes(quiet[0], [rows // 2], size=3 * float(np.median(well.levels)))
    return [x.tobytes() for x in quiet], striped.tobytes()


def turn(service, stream, frames, numbers, rows):
    """Wall and processor seconds, until all results are stored and recorded."""
    sender, cpu, began = Sender(service), cpu_seconds(service), time.perf_counter()
    for number, frame in zip(numbers, frames, strict=True):
        sender.post(stream, frame, number * rows)
    assert stream.flush()["processed_samples"] == numbers.stop * rows
    wait_for(lambda: stream.state()["history"]["lag_seconds"] == 0, "the recorder")
    seconds = time.perf_counter() - began
    return seconds, sum(cpu_seconds(service).values()) - sum(cpu.values())


def disk_use(service, seconds):
    """Gigabytes a day of each series, and the size of a clip."""
    (folder,) = (service.settings["data_dir"] / "archive").glob("well-*")
    for part in sorted(path for path in folder.iterdir() if not path.name.startswith(".")):
        sizes = [file.stat().st_size for file in part.rglob("*") if file.is_file()]
        if part.name == "clips":
            print(f"{len(sizes)} clips of {statistics.median(sizes) / 1e6:.1f} MB")
        else:
            finest = sum(file.stat().st_size for file in part.glob("tier0/*/*/c.*"))
            print(
                f"{part.name:16} {finest / seconds * 86_400 / 1e9:5.2f} GB a day at full resolution"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"turns": 5, "frames": 600, "rate": 1e4, "event_seconds": 10.0, "fsync": "always"}
    for name, default in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    arguments = parser.parse_args()
    rows, count = 1000, arguments.frames
    quiet, striped = make_frames(arguments.rate, rows)
    every = max(round(arguments.event_seconds * arguments.rate / rows), 1)
    with ExitStack() as stack:
        services = {
            on: stack.enter_context(running(history=on, fsync=arguments.fsync))
            for on in (False, True)
        }
        streams = {
            on: Stream(services[on].http, "well", CHANNELS, arguments.rate) for on in services
        }
        costs = {False: [], True: []}
        for i in range(arguments.turns):
            numbers = range(i * count, (i + 1) * count)
            frames = [
                striped if n % every == every // 2 else quiet[n % len(quiet)] for n in numbers
            ]
            for on in (False, True) if i % 2 else (True, False):
                costs[on].append(turn(services[on], streams[on], frames, numbers, rows))
        assert streams[True].state()["history"]["lost"] == {}
        print(f"{len(streams[True].events())} events. Target: history costs at most 15%.")
        millions = count * rows * CHANNELS / 1e6
        off, on = (millions / np.median(costs[on], axis=0) for on in (False, True))
        for i, clock in enumerate(("second", "processor second")):
            rates = f"{off[i]:.1f} without, {on[i]:.1f} with"
            print(f"million samples a {clock}: {rates}, {1 - on[i] / off[i]:.1%} less")
        disk_use(services[True], arguments.turns * count * rows / arguments.rate)


if __name__ == "__main__":
    main()
