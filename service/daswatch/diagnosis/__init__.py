"""Explaining a stretch of fibre: the work behind ``daswatch diagnose`` and ``/v1/diagnose``."""

from daswatch.diagnosis.excerpt import Excerpt, Limits, Source, read_excerpt
from daswatch.diagnosis.report import diagnose

__all__ = ["Excerpt", "Limits", "Source", "diagnose", "read_excerpt"]
