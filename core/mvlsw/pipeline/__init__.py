"""Frames in, results out: the one pipeline that the worker and ``daswatch scan`` both drive."""

from typing import TYPE_CHECKING, Any

from mvlsw.pipeline.frames import Frame, Output, Placement
from mvlsw.pipeline.settings import PipelineSettings

if TYPE_CHECKING:
    from mvlsw.pipeline.pipeline import Pipeline

__all__ = ["Frame", "Output", "Pipeline", "PipelineSettings", "Placement"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: it imports every stage, and every stage imports this package.
    if name == "Pipeline":
        from mvlsw.pipeline.pipeline import Pipeline

        return Pipeline
    raise AttributeError(f"module 'mvlsw.pipeline' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
