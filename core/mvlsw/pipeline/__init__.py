"""Frames in, results out: the one pipeline that the worker and ``daswatch scan`` both drive."""

from mvlsw.pipeline.frames import Frame, Output, Placement
from mvlsw.pipeline.pipeline import Pipeline
from mvlsw.pipeline.settings import PipelineSettings

__all__ = ["Frame", "Output", "Pipeline", "PipelineSettings", "Placement"]
