"""Compile the kernels ahead of time, by running small examples that reach them.

Each job has kernels of its own, so that jobs can run side by side without repeating work.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import mvlsw
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings

_TYPES = ("float32", "int16", "int32", "float64")
_CHANNELS = 64
_ROWS = 3000


def _run(gap: int, **settings: Any) -> None:
    """Two frames, each with a stripe and a local disturbance, with ``gap`` rows between them."""
    x = 100 * np.random.default_rng(0).standard_normal((_ROWS, _CHANNELS))
    x[1500:1520:2] += 500
    x[2000:2600, 20:30] *= 10
    for dtype in _TYPES:
        pipeline = Pipeline(PipelineSettings(_CHANNELS, 1000.0, warmup=1024, **settings))
        for start in (0, _ROWS + gap):
            samples = x.astype(dtype)
            samples.flags.writeable = not start  # frames from the broker are read-only
            pipeline.push(Frame(samples, start))
        pipeline.flush()


def _detectors() -> None:
    _run(0, waterfall=False, logs=False)


def _products() -> None:
    _run(3, detector=False)


def _imputation() -> None:
    x = np.random.default_rng(0).standard_normal((256, 4)).cumsum(axis=0)
    x[100:104], x[:, 2] = np.nan, np.nan
    mvlsw.impute(x, fill_empty=True)


def _classifiers() -> None:
    random = np.random.default_rng(0)
    labels = np.arange(1600) // 200 % 2
    x = random.standard_normal((len(labels), 3)) + labels[:, None] * random.random((len(labels), 1))
    for method in ("coherence", "likelihood", "spectrum"):
        pipeline = Pipeline(PipelineSettings(3, 100.0, detector=False, waterfall=False, logs=False))
        pipeline.set_model(mvlsw.train([x], [labels], method))
        pipeline.push(Frame(x.astype(np.float32)))
        pipeline.flush()


def _spectra() -> None:
    mvlsw.estimate_spectrum(np.random.default_rng(0).standard_normal((64, 2)))


# The longest come first.
JOBS: dict[str, Callable[[], None]] = {
    "detectors": _detectors,
    "gap filling, logs and the waterfall": _products,
    "classifiers": _classifiers,
    "imputation": _imputation,
    "spectra": _spectra,
}


def load_usual_kernels() -> None:
    """Compile or load what a stream of float32 needs, so that its first frame need not wait."""
    pipeline = Pipeline(PipelineSettings(channels=16, sample_rate=1000.0))
    samples = np.random.default_rng(0).standard_normal((256, 16), np.float32)
    for start in (0, len(samples) + 1):  # the second comes after a gap, which is filled
        pipeline.push(Frame(samples, start))
        pipeline.flush()
