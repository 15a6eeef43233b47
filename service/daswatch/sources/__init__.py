"""Where samples come from: files of every kind, watched folders and live interrogators."""

from daswatch.sources.files import open_recording
from daswatch.sources.options import ReadOptions
from daswatch.sources.recording import Recording

__all__ = ["ReadOptions", "Recording", "open_recording"]
