"""The files in a watched folder: which to leave alone, and in what order the rest belong."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from daswatch.ingest.target import Fibre


@dataclass
class WatchedFile:
    """One state of a file: a change makes a new one."""

    path: Path
    stamp: str
    modified_ns: int
    seen: float
    growing: bool
    state: str = "settling"  # then ready, or unreadable and perhaps locked, and at last done
    reason: str = ""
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


def ends_within_line(path: Path) -> bool:
    """A table cut off in the middle of a number would still read, wrongly."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return False
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        return not file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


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
