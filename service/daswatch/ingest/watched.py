"""The files in a watched folder: which to leave alone, and in what order the rest belong."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from daswatch.formats.table.file import ends_within_line
from daswatch.ingest.target import Fibre


@dataclass
class WatchedFile:
    """A file as it was last seen. When the file changes, a new object replaces this one."""

    path: Path
    stamp: str  # from journal.file_stamp
    modified_ns: int
    seen: float  # when it was first seen like this, by time.monotonic
    growing: bool  # whether it was seen before, with another stamp
    state: Literal["settling", "ready", "unreadable", "locked", "done"] = "settling"
    reason: str = ""  # why it was skipped
    fibre: Fibre | None = None
    rows: int = 0
    format: str = ""

    @cached_property
    def series(self) -> str:
        """What the names in one run of files have in common."""
        return re.sub(r"\d+", "#", str(self.path))

    @cached_property
    def numbers(self) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", str(self.path))]

    @property
    def start_time_ns(self) -> int | None:
        return self.fibre.start_time_ns if self.fibre else None

    def precedes(self, other: "WatchedFile") -> bool:
        return self.series == other.series and self.numbers < other.numbers


def is_unfinished_table(path: Path) -> bool:
    """A table cut off in the middle of a number would still read, wrongly."""
    return path.suffix.lower() in (".csv", ".tsv", ".txt") and ends_within_line(path)


def skips_a_number(last: WatchedFile | None, file: WatchedFile) -> bool:
    """Whether a few files seem to be missing from a numbered run."""
    if last is None or not last.precedes(file):
        return False
    steps = [b - a for a, b in zip(last.numbers, file.numbers, strict=True) if a != b]
    return len(steps) == 1 and 1 < steps[0] < 10


def in_order(files: list[WatchedFile]) -> list[WatchedFile]:
    """By start time; those without one by the numbers in their names, else as they were written."""
    began: dict[str, int] = {}
    for file in files:
        began[file.series] = min(began.get(file.series, file.modified_ns), file.modified_ns)
    return sorted(
        files, key=lambda f: (f.start_time_ns or math.inf, began[f.series], f.series, f.numbers)
    )
