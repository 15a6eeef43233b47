"""Small examples that between them reach every kernel.

Each has kernels of its own, so that they can run side by side with little waiting.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import mvlsw
from mvlsw._threads import run_together
from mvlsw.detectors.model.stacks import Stacker
from mvlsw.detectors.transient.precompile import compile_sources, compile_stripes
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.zones import make_zones

_TYPES = ("float32", "int16", "int32", "float64")
_CHANNELS = 128
_ROWS = 3000


def run_pipeline(
    types: Sequence[str], gap: int = 0, damaged: bool = False, **settings: Any
) -> None:
    """Two frames, each with a stripe and a local disturbance, with ``gap`` rows between them.

    A ``damaged`` frame also has a gap on one channel, or a phase wrap if it is of integers.
    """
    x = 100 * np.random.default_rng(0).standard_normal((_ROWS, _CHANNELS))
    x[1500:1520:2] += 500
    x[2000:2600, 20:30] *= 10
    for dtype in types:
        samples = x.astype(dtype)
        if damaged and samples.dtype.kind == "f":
            samples[1000:1005, 3] = np.nan
        elif damaged:
            limits = np.iinfo(dtype)
            samples[:, 3] = np.where(np.arange(_ROWS) < 1000, limits.max - 9, limits.min + 9)
        pipeline = Pipeline(PipelineSettings(_CHANNELS, 1000.0, warmup=1024, **settings))
        for start in (0, _ROWS + gap):
            pipeline.push(Frame(samples, start))
        pipeline.flush()


def _imputation() -> None:
    x = np.random.default_rng(0).standard_normal((256, 4)).cumsum(axis=0)
    x[100:104], x[:, 2] = np.nan, np.nan
    mvlsw.impute(x, fill_empty=True)
    mvlsw.impute(x[:, :2], "forward-backward")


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
    x = np.random.default_rng(0).standard_normal((128, 2))
    mvlsw.estimate_spectrum(x)
    mvlsw.diagnostics.lifting_stationarity_test(x[:, 0])


def _stacks_and_threads() -> None:
    Stacker(_CHANNELS, make_zones(_CHANNELS)).update(np.ones((_ROWS, _CHANNELS)))
    run_together([list, list], threads=2)


def _only(stage: str | None, types: Sequence[str], **more: Any) -> Callable[[], None]:
    switches: dict[str, Any] = {name: name == stage for name in ("detector", "logs", "waterfall")}
    return partial(run_pipeline, types, **switches, **more)


# The longest come first.
EXAMPLES: dict[str, Callable[[], None]] = {
    "classifiers": _classifiers,
    "imputation": _imputation,
    "gaps and wraps": _only(None, _TYPES, gap=1, damaged=True, wrap_period=2**16),
    "waterfall": _only("waterfall", _TYPES[:1]),
    "logs": _only("logs", _TYPES[:1]),
    "stripes": compile_stripes,
    "sources": compile_sources,
    "channels": _only("detector", _TYPES[:1]),
    "lost rows": _only(None, _TYPES[:1], gap=1),
    "other types of sample": partial(run_pipeline, _TYPES[1:], gap=1),
    "spectra and diagnostics": _spectra,
    "zone stacks and threads": _stacks_and_threads,
}
