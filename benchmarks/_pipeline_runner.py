"""Times the pipeline of whichever mvlsw it imports, on request from benchmarks.pipeline_speed.

Each line of input is a case, as JSON. The answer is the seconds that its next frames took.
"""

import json
import sys
import time

import numpy as np

from mvlsw.pipeline import Frame, Pipeline, PipelineSettings


def frames(x, first, lost, rng):
    """The block as a worker gets it: read-only frames, freshly read from the broker."""
    x, missing = x.copy(), []
    if lost == "values":
        x[rng.random(x.shape, np.float32) < 0.01] = np.nan
    elif lost:
        missing = np.flatnonzero(rng.random(len(x)) < 0.01)
        x[missing] = np.nan
    x.flags.writeable = False
    if lost != "rows never sent":
        return [Frame(x, first)]
    spans = zip([0, *(missing + 1)], [*missing, len(x)], strict=True)
    return [Frame(x[a:b], first + int(a)) for a, b in spans if b > a]


def rounds(file, rate, rows, count, lost=None, threads=1, wall=False):
    samples, rng = np.load(file), np.random.default_rng(0)
    pipeline = Pipeline(PipelineSettings(samples.shape[1], rate), threads)
    clock, first = time.perf_counter if wall else time.process_time, 0
    while True:
        seconds = 0
        for _ in range(count):
            pushed = frames(samples[first % len(samples) :][:rows], first, lost, rng)
            began = clock()
            for frame in pushed:
                pipeline.push(frame)
            seconds, first = seconds + clock() - began, first + rows
        yield seconds


if __name__ == "__main__":
    running = {}
    for line in sys.stdin:
        print(next(running.setdefault(line, rounds(**json.loads(line)))), flush=True)
