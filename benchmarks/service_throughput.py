"""From HTTP to stored results at 1,024 channels, beside the bare broker in the same run."""

import argparse
import time

from benchmarks._service import Sender, cores_since, cpu_seconds, quiet_frames, running
from tests.service.calls import Stream

CHANNELS, RATE, ROWS = 1024, 10_000.0, 1000


def bare_broker(service, frames, count):
    """Seconds to write each frame and read it back, retaining as many as the service does."""
    with service.redis() as broker:
        began = time.perf_counter()
        for i in range(count):
            entry = broker.xadd(
                "bare", {"data": frames[i % len(frames)]}, maxlen=64, approximate=False
            )
            broker.xrange("bare", entry, entry)
        seconds = time.perf_counter() - began
        broker.delete("bare")
    return seconds


def whole_service(service, frames, count):
    stream, sender = Stream(service.http, "well", CHANNELS, RATE), Sender(service)
    cpu, began = cpu_seconds(service), time.perf_counter()
    for i in range(count):
        sender.post(stream, frames[i % len(frames)], i * ROWS)
    assert stream.flush()["processed_samples"] == count * ROWS
    seconds = time.perf_counter() - began
    return seconds, cores_since(service, cpu, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fsync", nargs="+", default=["always", "everysec", "no"])
    parser.add_argument("--frames", type=int, default=600)
    arguments = parser.parse_args()
    frames = quiet_frames(CHANNELS, RATE, ROWS, 20)
    millions = arguments.frames * ROWS * CHANNELS / 1e6
    print("Target: 30 million samples a second, or 0.4 of the bare broker.")
    for fsync in arguments.fsync:
        with running(fsync=fsync) as service:
            bare = millions / bare_broker(service, frames, arguments.frames)
            seconds, cores = whole_service(service, frames, arguments.frames)
        print(
            f"fsync {fsync:8}  service {millions / seconds:5.1f} M/s  bare broker {bare:5.1f} M/s  "
            f"ratio {millions / seconds / bare:.2f}  cores: {cores}"
        )


if __name__ == "__main__":
    main()
