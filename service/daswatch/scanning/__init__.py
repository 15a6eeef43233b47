"""Judging a whole file with no server: the work behind ``daswatch scan``."""

from daswatch.scanning.scan import Scan

__all__ = ["Scan"]
