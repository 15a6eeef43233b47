"""From HTTP to stored results, for one stream: today's service with history, against the release.

The two take turns on the same frames. The bare broker only writes them and reads them back.
"""

import argparse
import statistics
import time
from contextlib import ExitStack

from benchmarks._release import RELEASE
from benchmarks._service import Sender, cpu_seconds, quiet_frames, running
from tests.service.calls import Stream


def bare_broker(service, frames, count):
    """Seconds to write each frame and read it back, retaining as many as the service does."""
    with service.redis() as broker:
        began = time.perf_counter()
        for i in range(count):
            data = memoryview(frames[i % len(frames)])  # which the client does not copy
            entry = broker.xadd("bare", {"data": data}, maxlen=64, approximate=False)
            broker.xrange("bare", entry, entry)
        seconds = time.perf_counter() - began
        broker.delete("bare")
    return seconds


def turn(service, stream, frames, numbers, rows):
    """Seconds until the frames' results are stored, and each process's seconds of processor."""
    sender, before, began = Sender(service), cpu_seconds(service), time.perf_counter()
    for i in numbers:
        sender.post(stream, frames[i % len(frames)], i * rows)
    assert stream.flush()["processed_samples"] == numbers.stop * rows
    seconds = time.perf_counter() - began
    return seconds, {name: used - before[name] for name, used in cpu_seconds(service).items()}


def compare(arguments, fsync, frames):
    count, rows = arguments.frames, arguments.rows
    millions = count * rows * arguments.channels / 1e6
    with ExitStack() as stack:
        services = {
            name: stack.enter_context(running(release=name == RELEASE, fsync=fsync))
            for name in (RELEASE, "today")
        }
        streams = {
            name: Stream(service.http, "well", arguments.channels, arguments.rate)
            for name, service in services.items()
        }
        turns = {name: [] for name in services}
        for i in range(arguments.turns):
            for name in list(services)[:: -1 if i % 2 else 1]:
                numbers = range(i * count, (i + 1) * count)
                turns[name].append(turn(services[name], streams[name], frames, numbers, rows))
        assert streams["today"].state()["history"]["state"] == "recording"
        bare = millions / bare_broker(services["today"], frames, count)
    print(f"fsync {fsync}: the bare broker does {bare:.0f} million samples a second")
    speeds = {}
    for name, found in turns.items():
        speeds[name] = millions / statistics.median(seconds for seconds, _ in found)
        costs = ", ".join(
            f"{part} {1000 * statistics.median(used[part] for _, used in found) / millions:.1f}"
            for part in sorted(found[0][1])
        )
        print(f"  {name:8} {speeds[name]:6.1f} M/s; ms of processor a million samples: {costs}")
    print(f"  today over {RELEASE}: {speeds['today'] / speeds[RELEASE]:.2f} (target 1.3)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fsync", nargs="+", default=["always", "everysec", "no"])
    defaults = {"turns": 5, "frames": 300, "channels": 1024, "rate": 1e4, "rows": 1000}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    arguments = parser.parse_args()
    frames = quiet_frames(arguments.channels, arguments.rate, arguments.rows, 20)
    for fsync in arguments.fsync:
        compare(arguments, fsync, frames)


if __name__ == "__main__":
    main()
