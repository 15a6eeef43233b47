"""Streams at real time: latency from sending a frame to its results, cores, and memory.

By default one stream of 1,024 channels at 10 kHz in 100 ms frames, for ten minutes. Others are:

    --streams 40 --channels 64 --rate 1000 --frame-ms 500 --minutes 2.5 --against-release
    --channels 17000 --rate 1000 --minutes 4 --default-limits
"""

import argparse
import json
import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from benchmarks._release import RELEASE
from benchmarks._service import Sender, cpu_seconds, processes, quiet_frames, running
from daswatch.store.keys import stream_key
from tests.service.calls import Stream
from tests.service.processes import wait_for

IDLE_SECONDS = 20


class Progress:
    """When a stream's results reached each sample, from the times in its feed's entry ids."""

    def __init__(self, broker, stream):
        self._broker, self._key, self._last = broker, stream_key(stream.id, "feed"), "0-0"
        self.times, self.samples = [], []

    def catch_up(self):
        for entry_id, fields in self._broker.xrange(self._key, f"({self._last}"):
            self._last = entry_id.decode()
            if b"probabilities" in fields:
                self.times.append(int(self._last.split("-")[0]) / 1000)
                self.samples.append(json.loads(fields[b"probabilities"])[2])

    def latencies(self, sent_at, rows, state):
        """From when each frame was due until results lack no more than the stated delay."""
        due = rows * np.arange(1, len(sent_at) + 1) - state["delay_samples"]
        reached = np.array(self.times)[np.searchsorted(self.samples, due)]
        return (reached - sent_at)[due > state["warmup"]]


def show_cores(what, service, before, seconds):
    cores = {name: (used - before[name]) / seconds for name, used in cpu_seconds(service).items()}
    print(f"cores {what}:", ", ".join(f"{name} {cores[name]:.3f}" for name in sorted(cores)))


def show_latency(latencies, delay):
    p50, p99, worst = 1000 * np.percentile(np.concatenate(latencies), [50, 99, 100])
    print(
        f"latency beyond the delay of {delay} samples: median {p50:.0f} ms, p99 {p99:.0f} ms, "
        f"worst {worst:.0f} ms"
    )
    fifths = np.array_split(np.array(latencies), 5, axis=1)
    print("p99 by fifth of the run:", *(f"{1000 * np.percentile(x, 99):.0f}" for x in fifths), "ms")


def show_memory(memory):
    for name, values in memory.items():
        fifths = [max(part) for part in np.array_split(values, 5)]
        print(
            f"{name:6} peak MiB by fifth of the run: {' '.join(f'{x:.0f}' for x in fifths)}; "
            f"last over second {fifths[4] / fifths[1]:.2f}"
        )


def soak(service, arguments):
    """Gives the seconds of processor that all the service's processes took."""
    rows, period = round(arguments.rate * arguments.frame_ms / 1000), arguments.frame_ms / 1000
    frames = quiet_frames(arguments.channels, arguments.rate, rows, 20)
    streams = [
        Stream(service.http, f"well-{i}", arguments.channels, arguments.rate)
        for i in range(arguments.streams)
    ]
    broker, watched = service.redis(), processes(service)
    progress = [Progress(broker, stream) for stream in streams]
    count = round(arguments.minutes * 60 / period)
    cpu, began = cpu_seconds(service), time.time()
    # Latency counts from when a frame is due, so a sender that is kept waiting counts that too.
    sent_at = began + period * np.add.outer(range(count), np.arange(len(streams)) / len(streams))

    def interrogator(j):
        sender = Sender(service)
        for i in range(count):
            time.sleep(max(0, sent_at[i, j] - time.time()))
            sender.post(streams[j], frames[i % len(frames)], i * rows)
            if i % 500 == 499:
                progress[j].catch_up()

    memory = {name: [] for name in watched}
    with ThreadPoolExecutor(len(streams)) as pool:
        senders = [pool.submit(interrogator, j) for j in range(len(streams))]
        while wait(senders, timeout=1).not_done:
            for name, process in watched.items():
                memory[name].append(process.memory_info().rss / 2**20)
    for sender in senders:
        sender.result()
    wait_for(lambda: not any(stream.state()["backlog_frames"] for stream in streams), "the worker")
    show_cores("at work", service, cpu, count * period)
    used = sum(cpu_seconds(service).values()) - sum(cpu.values())
    cpu = cpu_seconds(service)
    time.sleep(IDLE_SECONDS)
    show_cores("idle", service, cpu, IDLE_SECONDS)
    latencies = []
    for j, stream in enumerate(streams):
        state = stream.flush()
        assert (state["processed_samples"], state["samples_lost"]) == (count * rows, 0)
        assert not state.get("history", {}).get("lost")
        progress[j].catch_up()
        latencies.append(progress[j].latencies(sent_at[:, j], rows, state))
    show_latency(latencies, state["delay_samples"])
    show_memory(memory)
    return used


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"minutes": 10.0, "streams": 1, "channels": 1024, "rate": 1e4, "frame_ms": 100}
    for name, default in (defaults | {"fsync": "always"}).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    parser.add_argument("--default-limits", action="store_true", help="leave retention as it is")
    parser.add_argument("--against-release", action="store_true", help=f"then run {RELEASE} too")
    arguments = parser.parse_args()
    # Results' limits are small enough to be reached early, as they are in a long run.
    retention = {
        "retain_samples_mb": 256 / arguments.streams,
        "retain_probabilities_mb": 2,
        "retain_waterfall_mb": 2,
        "retain_logs_mb": 2,
    }
    settings, used = {} if arguments.default_limits else retention, []
    for release in (False, True)[: 1 + arguments.against_release]:
        print(RELEASE if release else "Today, with history")
        with running(release, fsync=arguments.fsync, **settings) as service:
            used.append(soak(service, arguments))
    if arguments.against_release:
        print(f"Processor time, today over {RELEASE}: {used[0] / used[1]:.2f}")


if __name__ == "__main__":
    main()
