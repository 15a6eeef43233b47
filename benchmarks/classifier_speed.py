"""The trained classifier's speed and memory: python -m benchmarks.classifier_speed

Four channels, two classes and six levels, in frames of 10,000 rows, in CPU time on one core.
"""

import time
import tracemalloc

import numpy as np

import mvlsw
from benchmarks._sliding_window import SlidingWindow
from mvlsw._state import pack
from mvlsw.classify.settings import FAMILIES
from mvlsw.detectors.model.examples import examples_from
from mvlsw.detectors.model.monitor import ModelMonitor
from mvlsw.simulate import Well
from mvlsw.zones import make_zones

FRAME, FRAMES, ROUNDS = 10_000, 50, 7
MODELS = {
    "coherence, all 36 indices of six levels": {"levels": 6, "indices": 36},
    "coherence, default settings": {},
    "likelihood, six levels": {"method": "likelihood", "levels": 6},
}
COSTLIEST = {"window": 16, "features": FAMILIES, "sparse": False, "jitter": 3, "linear": 0.5}
ON_STACKS = {
    "coherence": {},
    "spectrum": {"method": "spectrum"},
    "spectrum, its costliest settings": {"method": "spectrum", **COSTLIEST},
}


def striped(length, seed):
    rng, labels = np.random.default_rng(seed), np.arange(length) // 500 % 2
    return rng.normal(size=(length, 4)) + 2 * (rng.normal(size=length) * labels)[:, None], labels


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def feed(model, frame, count):
    stream = model.stream()
    for _ in range(count):
        stream.update(frame)


def peak_bytes(model, frame, count):
    tracemalloc.start()
    feed(model, frame, count)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_the_published_algorithm(models, frame, labels):
    """Rounds alternate between the rivals, so that both meet the same load on the machine."""
    published, part = SlidingWindow(*striped(8000, 0), levels=6), frame[400:700]
    steps = len(part) - published.width + 1
    slow, fast = [], {name: [] for name in models}
    for _ in range(ROUNDS):
        slow.append(steps / seconds(published.predict_proba, part))
        for name, model in models.items():
            fast[name].append(FRAME * FRAMES / seconds(feed, model, frame, FRAMES))
    right = (published.predict_proba(frame[:2000]).argmax(axis=1) == labels[:2000]).mean()
    print(f"published sliding window, numpy: {np.median(slow):,.0f} steps/s, accuracy {right:.3f}")
    for name, model in models.items():
        right = (model.predict(frame[:2000]) == labels[:2000]).mean()
        print(
            f"{name}: {np.median(fast[name]) / 1e6:.2f} million steps/s (target 1), "
            f"{np.median(np.divide(fast[name], slow)):,.0f} times that (target 1,000), "
            f"accuracy {right:.3f}"
        )


def at_ten_times_the_length(model, frame):
    counts = (FRAMES, 10 * FRAMES)
    short, long = (min(seconds(feed, model, frame, n) for _ in range(2)) for n in counts)
    small, large = (peak_bytes(model, frame, count) for count in counts)
    print(
        f"ten times the length: {long / short:.1f} times the time (target 10), "
        f"{large / small:.2f} times the peak memory of {small / 1e6:.1f} MB (target 1)"
    )


def on_zone_stacks(channels=1024, rate=10_000):
    well, zones = Well(channels, rate, seed=0, faults=False), make_zones(channels)
    x, (series, labels) = well.read(rate), striped(rate, 2)
    x += np.outer(series[:, 0] * labels, well.levels)
    examples = examples_from(x[:3000], zones, labels[:3000])
    models = {name: mvlsw.train(*examples, reads="stacks", **o) for name, o in ON_STACKS.items()}
    monitors = [ModelMonitor(model, channels, zones=zones) for model in models.values()]
    frames = np.split(x, 10)
    rounds = [[sum(seconds(m.update, f) for f in frames) for m in monitors] for _ in range(ROUNDS)]
    costs = np.median(rounds, axis=0)
    print(f"stacks of {len(zones)} zones, {channels:,} channels at {rate:,} Hz:")
    for (name, model), monitor, cost in zip(models.items(), monitors, costs, strict=True):
        print(
            f"  {name}: {1 / cost:.1f} times real time, {costs[0] / cost:.2f} of the speed of "
            f"coherence (target 0.5), "
            f"state {len(pack('monitor', 1, monitor.state())) / 1e3:.0f} kB, "
            f"model {len(model.to_bytes()) / 1e3:.0f} kB"
        )
    cost = min(seconds(well.read, rate) for _ in range(3))
    print(f"simulating that well: {1 / cost:.0f} times real time")


def main():
    models = {name: mvlsw.train(*striped(8000, 0), **options) for name, options in MODELS.items()}
    frame, labels = striped(FRAME, 1)
    against_the_published_algorithm(models, frame, labels)
    at_ten_times_the_length(next(iter(models.values())), frame)
    on_zone_stacks()
    for length in (8000, 1_000_000):
        cost = seconds(mvlsw.train, *striped(length, 0))
        print(f"training on {length:,} samples, default settings: {cost:.1f} s")


if __name__ == "__main__":
    main()
