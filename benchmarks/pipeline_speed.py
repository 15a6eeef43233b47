"""What the pipeline costs beside its detector: python -m benchmarks.pipeline_speed

1,024 channels at 10 kHz in frames of 100 ms, in CPU time on one core.
"""

import time

import numpy as np

from mvlsw.fibre.detector import Detector
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.pipeline.waterfall import Waterfall
from mvlsw.simulate import Well

CHANNELS, RATE, ROWS = 1024, 10_000, 1000
WARM_FRAMES, ROUNDS, FRAMES_A_ROUND = 40, 5, 10


def pushing(frames_of, **settings):
    """A function that pushes block number `i`, as the frames that `frames_of` makes of it."""
    pipeline = Pipeline(PipelineSettings(CHANNELS, RATE, **settings))

    def push(i):
        for frame in frames_of(i):
            push.events.update(event.id for event in pipeline.push(frame).events)

    push.pipeline, push.events = pipeline, set()
    return push


def cases():
    well, rng = Well(CHANNELS, RATE, seed=0, faults=False), np.random.default_rng(0)
    clean = [well.read(ROWS) for _ in range(FRAMES_A_ROUND)]
    lost = rng.random((len(clean), ROWS)) < 0.01
    no_rows = [np.where(rows[:, None], np.nan, x) for x, rows in zip(clean, lost, strict=True)]
    no_values = [np.where(rng.random(x.shape) < 0.01, np.nan, x) for x in clean]

    def counted(blocks):
        return lambda i: [Frame(blocks[i % len(blocks)], i * ROWS)]

    def timed(i):
        return [Frame(clean[i % len(clean)], None, i * 10**8 + int(rng.integers(10**6)))]

    def with_holes(i):
        x, holes = clean[i % len(clean)], np.flatnonzero(lost[i % len(clean)])
        spans = zip([0, *(holes + 1)], [*holes, ROWS], strict=True)
        return [Frame(x[a:b], i * ROWS + a) for a, b in spans]

    detector, waterfall = Detector(CHANNELS, RATE), Waterfall(CHANNELS, RATE)
    return {
        "detector alone": lambda i: detector.update(clean[i % len(clean)]),
        "waterfall alone": lambda i: waterfall.update(clean[i % len(clean)]),
        "ordering and gap checks alone": pushing(counted(clean), detector=False, waterfall=False),
        "pipeline": pushing(counted(clean)),
        "pipeline, jittery timestamps": pushing(timed),
        "pipeline, 1% of rows NaN": pushing(counted(no_rows)),
        "pipeline, 1% of rows never sent": pushing(with_holes),
        "pipeline, 1% of values NaN": pushing(counted(no_values)),
    }


def seconds(work, numbers):
    began = time.process_time()
    for i in numbers:
        work(i)
    return (time.process_time() - began) / len(numbers)


def main():
    runs = cases()
    for work in runs.values():
        seconds(work, range(WARM_FRAMES))
    best = dict.fromkeys(runs, np.inf)
    for first in range(WARM_FRAMES, WARM_FRAMES + ROUNDS * FRAMES_A_ROUND, FRAMES_A_ROUND):
        for name, work in runs.items():
            best[name] = min(best[name], seconds(work, range(first, first + FRAMES_A_ROUND)))
    print(f"{'':32}{'M samples/s':>12}{'x real time':>12}{'of detector':>12}{'events':>8}")
    for name, cost in best.items():
        print(
            f"{name:32}{CHANNELS * ROWS / cost / 1e6:12.0f}{ROWS / RATE / cost:12.1f}"
            f"{cost / best['detector alone']:12.0%}{len(getattr(runs[name], 'events', ())):8}"
        )
    print("Target: twice real time with 1% of rows lost.")
    pipeline = runs["pipeline"].pipeline
    cost = seconds(lambda _: pipeline.checkpoint(), range(50))
    print(
        f"A checkpoint is {len(pipeline.checkpoint()) / 1e3:.0f} kB and takes {cost * 1e3:.2f} ms."
    )


if __name__ == "__main__":
    main()
