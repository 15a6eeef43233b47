"""Reading and writing files of samples."""

from daswatch.formats.files import open_recording
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording

__all__ = ["ReadOptions", "Recording", "open_recording"]
