"""The whole detector's speed at 10 kHz, in frames of 100 ms: python -m benchmarks.detector_speed

Cases take turns, and each is given the median of its rounds. Ratios are of CPU time, except
that threads are compared by the clock, which needs two idle cores.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pywt

from benchmarks._fibre import noise_frames
from mvlsw._state import pack
from mvlsw.detectors.transient.detector import Detector

RATE, ROWS, ROUNDS = 10_000, 1000, 9


def frames(channels, count):
    return list(islice(noise_frames(channels, ROWS, seed=0), count))


def case(quiet, timed=None, filled=None, threads=1):
    """Return a function that takes a warm detector through the frames, and gives their size."""
    detector = Detector(quiet[0].shape[1], RATE, threads=threads)
    for frame in quiet:
        detector.update(frame)

    def run():
        for frame in timed or quiet:
            detector.update(frame, filled)
        return sum(frame.size for frame in timed or quiet)

    return run


def side_by_side(*runs):
    """Unrelated detectors in a thread each: what the machine's second core is worth just now."""
    pool = ThreadPoolExecutor(len(runs))
    return lambda: sum(future.result() for future in [pool.submit(run) for run in runs])


def swt(x, axis):
    def run():
        pywt.swt(x, "haar", level=6, axis=axis)
        return x.size

    return run


def cases():
    rng, quiet = np.random.default_rng(0), frames(1024, 20)
    wide = frames(10_240, 4)
    counts = [(100 * x).astype(np.int16) for x in quiet]
    filled = np.repeat(rng.random((ROWS, 1)) < 0.01, 1024, axis=1)
    striped = [x + rng.standard_normal((ROWS, 1), np.float32) for x in quiet]
    block = np.concatenate(quiet[:2])[:1024]
    return {
        "1,024 channels": case(quiet),
        "two threads": case(quiet, threads=2),
        "two detectors": side_by_side(case(quiet), case(quiet)),
        "10,240 channels": case(wide),
        "10,240, two threads": case(wide, threads=2),
        "256 channels": case(frames(256, 40)),
        "int16": case(counts),
        "1% of rows filled": case(quiet, filled=filled),
        "frames of 10 ms": case(quiet, np.split(np.concatenate(quiet[:10]), 100)),
        "all disturbed": case(quiet, [5 * x for x in quiet[:10]]),
        "all striped": case(quiet, striped[:10]),
        "pywt.swt": swt(block, axis=0),
        "pywt.swt, by channel": swt(np.ascontiguousarray(block.T), axis=1),
    }


def warm_up():
    x, detector = np.concatenate(frames(1024, 3)), Detector(1024, RATE)
    began = time.process_time()
    detector.update(x[: detector.warmup])
    seconds = time.process_time() - began
    detector.update(x[detector.warmup :])
    size = len(pack("detector", 1, detector.state()))
    print(f"warm-up at 1,024 channels: {seconds * 1e3:.0f} ms; saved state: {size / 1e6:.2f} MB")


def main():
    runs = cases()
    rates = {name: [] for name in runs}
    for _ in range(ROUNDS):
        for name, run in runs.items():
            cpu, wall = time.process_time(), time.perf_counter()
            size = run() / 1e6
            rates[name].append(
                [size / (time.process_time() - cpu), size / (time.perf_counter() - wall)]
            )
    rate, by_clock = ({name: np.median(rates[name], axis=0)[i] for name in runs} for i in (0, 1))
    print(f"{'million samples/s':22} {'CPU':>6} {'wall':>6}")
    for name in runs:
        print(f"{name:22} {rate[name]:6.1f} {by_clock[name]:6.1f}")
    one, gain = rate["1,024 channels"], by_clock["two threads"] / by_clock["1,024 channels"]
    print(f"one core: {one:.0f} million samples/s (target 100)")
    print(f"against pywt.swt, Haar, six levels: {one / rate['pywt.swt']:.1f} times (target 25)")
    print(
        f"  and on a copy stored channel by channel: {one / rate['pywt.swt, by channel']:.1f} times"
    )
    print(f"two threads: {gain:.2f} times one (target 1.6)")
    wider = by_clock["10,240, two threads"] / by_clock["10,240 channels"]
    print(f"  and at 10,240 channels: {wider:.2f} times")
    ceiling = by_clock["two detectors"] / by_clock["1,024 channels"]
    print(f"  two unrelated detectors, the most that this machine gives: {ceiling:.2f} times")
    print(f"cost a sample at 10,240 channels: {one / rate['10,240 channels']:.2f} (target 1.3)")
    warm_up()


if __name__ == "__main__":
    main()
