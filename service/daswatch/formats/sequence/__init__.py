"""Consecutive files as one recording."""

from daswatch.formats.sequence.joined import open_sequence
from daswatch.formats.sequence.listing import list_files

__all__ = ["list_files", "open_sequence"]
