"""What the pipeline costs beside its detector: python -m benchmarks.pipeline_speed

1,024 channels at 10 kHz in frames of 100 ms, in CPU time on one core. Each frame is copied just
before it is timed, as the worker has just read it from the broker.
"""

import time

import numpy as np

from mvlsw.detectors.transient.detector import Detector
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.products.waterfall.reducer import Waterfall
from mvlsw.simulate import Well

CHANNELS, RATE, ROWS = 1024, 10_000, 1000
WARM_FRAMES, ROUNDS, FRAMES_A_ROUND = 40, 7, 10


def counted(x, i):
    return [Frame(x, i * ROWS)]


def timed(x, i):
    return [Frame(x, None, i * 10**8 + i * 618_034 % 10**6)]


def without_lost_rows(x, i):
    holes = np.flatnonzero(np.isnan(x[:, 0]))
    spans = zip([0, *(holes + 1)], [*holes, ROWS], strict=True)
    return [Frame(x[a:b], i * ROWS + a) for a, b in spans]


class Pushing:
    """Pushes block number `i` as the frames that `cut` makes of it."""

    def __init__(self, cut):
        self.pipeline, self.events = Pipeline(PipelineSettings(CHANNELS, RATE)), set()
        self._cut = cut

    def __call__(self, x, i):
        for frame in self._cut(x, i):
            self.events.update(event.id for event in self.pipeline.push(frame).events)


def cases():
    well, rng = Well(CHANNELS, RATE, seed=0, faults=False), np.random.default_rng(0)
    clean = [well.read(ROWS) for _ in range(FRAMES_A_ROUND)]
    no_rows = [np.where(rng.random((ROWS, 1)) < 0.01, np.nan, x) for x in clean]
    no_values = [np.where(rng.random(x.shape) < 0.01, np.nan, x) for x in clean]
    detector, waterfall = Detector(CHANNELS, RATE), Waterfall(CHANNELS, RATE)
    return {
        "detector alone": (clean, lambda x, _: detector.update(x)),
        "waterfall alone": (clean, lambda x, _: waterfall.update(x)),
        "pipeline": (clean, Pushing(counted)),
        "pipeline, jittery timestamps": (clean, Pushing(timed)),
        "pipeline, 1% of rows NaN": (no_rows, Pushing(counted)),
        "pipeline, 1% of rows never sent": (no_rows, Pushing(without_lost_rows)),
        "pipeline, 1% of values NaN": (no_values, Pushing(counted)),
    }


def seconds_a_frame(blocks, work, numbers):
    total = 0
    for i in numbers:
        x = blocks[i % len(blocks)].copy()
        x.flags.writeable = False
        began = time.process_time()
        work(x, i)
        total += time.process_time() - began
    return total / len(numbers)


def main():
    runs = cases()
    for run in runs.values():
        seconds_a_frame(*run, range(WARM_FRAMES))
    best = dict.fromkeys(runs, np.inf)
    for first in range(WARM_FRAMES, WARM_FRAMES + ROUNDS * FRAMES_A_ROUND, FRAMES_A_ROUND):
        for name, run in runs.items():
            cost = seconds_a_frame(*run, range(first, first + FRAMES_A_ROUND))
            best[name] = min(best[name], cost)
    print(f"{'':32}{'M samples/s':>12}{'x real time':>12}{'of detector':>12}{'events':>8}")
    for name, cost in best.items():
        print(
            f"{name:32}{CHANNELS * ROWS / cost / 1e6:12.0f}{ROWS / RATE / cost:12.1f}"
            f"{cost / best['detector alone']:12.0%}{len(getattr(runs[name][1], 'events', ())):8}"
        )
    print("Target: twice real time with 1% of rows lost.")
    blocks, pushing = runs["pipeline"]
    cost = seconds_a_frame(blocks, lambda *_: pushing.pipeline.checkpoint(), range(20))
    size = len(pushing.pipeline.checkpoint())
    print(f"A checkpoint is {size / 1e3:.0f} kB and takes {cost * 1e3:.2f} ms.")


if __name__ == "__main__":
    main()
