"""Compile the pipeline's kernels into the image, so that a new container starts on its streams.

Numba keys its cache by processor, so a container on another kind compiles them once more.
"""

import numpy as np

from daswatch.store.entries import DTYPES
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings

for dtype in DTYPES:
    x = (100 * np.random.default_rng(0).standard_normal((2000, 64))).astype(dtype)
    x[1500:1520:2] += 500  # a stripe, for the kernels that measure one
    x.flags.writeable = False  # as frames from the broker are
    pipeline = Pipeline(PipelineSettings(channels=64, sample_rate=1000.0, warmup=1024))
    for start in (0, 2000, 4003):  # a short gap brings in the filler's kernels
        pipeline.push(Frame(x, start))
    pipeline.flush()
