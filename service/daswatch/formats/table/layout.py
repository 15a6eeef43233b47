"""What each column of a table is for."""

import re
from dataclasses import dataclass, field

import numpy as np

from daswatch.formats.table.header import Head
from daswatch.formats.table.headings import LABEL_NAMES, is_known, key, names_index, names_time
from daswatch.formats.table.numbers import NumberReader
from mvlsw.errors import FormatError, InputError

_MAYBE_INDEX = ("", "i", "n", "no", "nr", "id")
# Fewer rows than this can rise by chance.
_CONVINCING_ROWS = 20


@dataclass
class Layout:
    """Columns count from 0."""

    width: int
    header: list[str] | None
    values: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)  # one column, or a date and a time of day
    counter: bool = False  # whether the time column only counts rows
    label: int | None = None
    notes: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        return " ".join(self.header[column].split()) if self.header else ""

    def title(self, column: int) -> str:
        name = self.name(column)[:40]
        return f"column {column + 1} ({name})" if name else f"column {column + 1}"


def find_layout(head: Head, numbers: NumberReader, time_column: str | None) -> Layout:
    width = len(head.kinds)
    header = next((cells for cells in head.headers if any(map(is_known, cells))), None)
    if header is None and head.headers:  # names come above units, but below a one-cell title
        header = head.headers[-1 if width == 1 else 0]
    layout = Layout(width, header)
    texts = [i for i, kind in enumerate(head.kinds) if kind == "text"]
    layout.label = next((i for i in range(width) if key(layout.name(i)) in LABEL_NAMES), None)
    if layout.label is None and texts == [width - 1] and not layout.name(width - 1):
        layout.label = width - 1
    clocks = [i for i, kind in enumerate(head.kinds) if kind == "date"]
    if time_column is None:
        clocks = _find_time(layout, head, numbers, clocks)
    elif time_column.lower() != "none":
        layout.time = [_named_column(layout, time_column)]
    taken = {*clocks, *layout.time, layout.label}
    layout.values = [i for i, kind in enumerate(head.kinds) if i not in taken and kind != "text"]
    for column in texts:
        if column not in layout.time and key(layout.name(column)) not in LABEL_NAMES:
            _refuse_numbers_as_text(layout, column, head.body)
        if column not in taken:
            layout.notes.append(f"{layout.title(column)} is text, and is left out")
    if not layout.values:
        raise FormatError("the table has no column of samples, only times or text")
    return layout


def _find_time(layout: Layout, head: Head, numbers: NumberReader, dates: list[int]) -> list[int]:
    """Choose the time column, and return every column that is a clock or a row number."""
    others = [i for i in range(layout.width) if i not in dates and i != layout.label]

    def rises(column: int) -> bool:
        return _is_ramp(numbers.floats([cells[column] for cells in head.body]))

    clocks = dates + [i for i in others if names_time(layout.name(i))]
    counters = [
        i
        for i in others
        if names_index(layout.name(i)) and layout.width > 1 and (rises(i) or len(head.body) < 4)
    ]
    if layout.width > 1 and head.kinds[0] == "number" and 0 in set(others) - {*clocks, *counters}:
        unnamed = layout.header is not None and not layout.name(0)
        if (
            unnamed or (rises(0) and not all(map(rises, range(1, min(4, layout.width)))))
        ) and _is_clock(layout, head, bool(clocks)):
            (counters if clocks or layout.name(0) else clocks).append(0)
            layout.notes.append("column 1 is read as the time or the row's number")
    layout.time = dates[:2] or clocks[:1] or counters[:1]
    layout.counter = not clocks
    return clocks + counters


def _is_clock(layout: Layout, head: Head, has_clock: bool) -> bool:
    """Whether a first column that rises steadily, and is not named as the time, is no channel."""
    convincing = len(head.body) >= _CONVINCING_ROWS
    if key(layout.name(0)) in _MAYBE_INDEX:
        # In a few typed rows, 1, 2, 3, 4 may well be samples.
        counts = all(re.fullmatch(r"\d{1,3}([.,]0*)?", cells[0].strip()) for cells in head.body)
        if convincing or has_clock or layout.header or not counts:
            return True
    elif has_clock or not convincing:
        return False
    raise InputError(
        f"{layout.title(0)} is ambiguous, as it rises like a time column: "
        "say whether it is one (--time-column 1 or none)",
        "time_column",
    )


def _is_ramp(values: np.ndarray) -> bool:
    """Whether a column rises as a clock does, allowing for rounding and missing rows."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    if len(steps) < 3 or len(known) < 0.9 * len(values) - 1:
        return False
    if len(steps) >= _CONVINCING_ROWS:
        # A row or two out of order is reported later, which beats taking the times for samples.
        return bool((steps < 0).mean() < 0.05 and (steps > 0).mean() > 0.4 and _is_steady(steps))
    if not (steps > 0).all():
        return False
    multiples = steps / steps.min()
    return bool(
        np.allclose(multiples, np.rint(multiples), atol=0.01) and np.median(multiples) < 1.1
    )


def _is_steady(steps: np.ndarray) -> bool:
    """Whether most steps are alike, unlike those of a slow, smooth signal."""
    forward = steps[steps > 0]
    distinct = len(np.unique(np.round(forward / forward.min(), 2)))
    return distinct <= 8 or np.quantile(forward, 0.7) < 1.3 * np.quantile(forward, 0.1)


def _refuse_numbers_as_text(layout: Layout, column: int, body: list[list[str]]) -> None:
    """Values with a unit, or times in an unknown spelling, must not be dropped as remarks."""
    cells = {row[column].strip() for row in body}
    numeric = [cell for cell in cells if re.match(r"['$€£=\"]*[+−-]?[.,]?\d", cell)]
    if len(numeric) > max(len(cells), len(body) / 4) / 2:
        raise InputError(
            f"{layout.title(column)} holds {min(numeric)[:40]!r}, which is neither a number "
            "nor a date: remove units and symbols, and write dates as 2024-03-01 12:00:00.000"
        )


def _named_column(layout: Layout, wanted: str) -> int:
    names = [layout.name(i).lower() for i in range(layout.width)]
    if wanted.lower() in names:
        return names.index(wanted.lower())
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= layout.width:
        return int(wanted) - 1
    raise InputError(
        f"there is no column {wanted!r}: give a heading, a number up to {layout.width}, or none",
        "time_column",
    )
