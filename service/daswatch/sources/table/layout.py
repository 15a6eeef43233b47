"""Where a table's values begin, and what each column is for."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from daswatch.sources.options import ReadOptions
from daswatch.sources.table.cells import Row, kind_of
from daswatch.sources.table.numbers import NumberReader, is_missing
from mvlsw.errors import FormatError, InputError

LABEL_NAMES = ("label", "labels", "class", "classes", "category", "kind", "state", "target")
_TIME_NAME = re.compile(
    r"((elapsed|relative|rel|unix|posix|epoch|gps|utc|local|sample) ?)?"
    r"(t|time|times|time ?stamps?|ts|date ?time|date|elapsed|epoch|utc|seconds|secs?|zeit|datum"
    r"|temps|tiempo|tempo|tijd|tid)"
    r"( (in )?(utc|gmt|iso|local|unix|epoch|[mnuµμ]?s|(milli|micro|nano)?sec(ond)?s?|min(ute)?s?|h|hours?))*"
)
_INDEX_NAME = re.compile(r"(sample|row)s?( ?(index|number|no|id))?|index|idx|unnamed 0")
_MAYBE_INDEX = ("", "i", "n", "no", "nr", "id")


@dataclass
class Layout:
    """``first`` is the first row of values among the head rows; columns count from 0."""

    first: int
    width: int
    names: list[str] | None
    header: list[str] | None = None
    units: list[str] | None = None
    values: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)  # one column, or a date and a time of day
    counter: bool = False  # whether the time column only counts rows
    label: int | None = None
    notes: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def title(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.name(column)})" if self.name(column) else "")


def key(name: str) -> str:
    """A heading as lower-case words."""
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _is_heading(cell: str) -> bool:
    return bool(_TIME_NAME.fullmatch(key(cell)) or _INDEX_NAME.fullmatch(key(cell)))


def find_layout(head: list[Row], numbers: NumberReader, options: ReadOptions) -> Layout:
    filled = [row for row in head if not row.empty and not row.comment]
    if not filled:
        raise FormatError("the table has no rows of values")
    tail = filled[len(filled) // 2 :]
    width = Counter(len(row.cells) for row in tail).most_common(1)[0][0]
    kinds = _column_kinds([row.cells for row in tail if len(row.cells) == width][-30:])
    if "number" not in kinds and "missing" not in kinds:
        raise FormatError(
            f"line {tail[-1].line} has no column of numbers: "
            "check that this is a table of samples, or name its delimiter (--delimiter)"
        )
    first = _first_values(head, kinds)
    body = [
        r.cells for r in head[first:] if len(r.cells) == width and not r.comment and not r.empty
    ]
    numeric = [i for i, kind in enumerate(kinds) if kind in ("number", "missing")]
    numbers.learn([cells[i] for cells in body for i in numeric])
    headers = _headers(head[:first], kinds, options)
    if (not headers or options.header) and _is_numeric_header(body, headers, numbers, options):
        headers, first, body = [body[0]], first + 1, body[1:]
    layout = Layout(_with_leading_gaps(head, first, bool(headers), width), width, None)
    if headers:
        named = next((cells for cells in headers if any(map(_is_heading, cells))), None)
        layout.header = named or headers[-1 if width == 1 else 0]
        layout.names = [" ".join(cell.split()) for cell in layout.header]
        layout.units = headers[-1]
    _assign_columns(layout, kinds, body, numbers, options)
    return layout


def _column_kinds(rows: list[list[str]]) -> list[str]:
    kinds = []
    for column in zip(*rows[-max(3, 20_000 // len(rows[0])) :], strict=True):
        counts = Counter(map(kind_of, column))
        del counts["missing"]
        kinds.append(
            max(("number", "date", "text"), key=counts.__getitem__) if counts else "missing"
        )
    return kinds


def _misfits(cells: list[str], kinds: list[str]) -> list[int]:
    """The columns in which a row has words where the table has values."""
    return [i for i, kind in enumerate(kinds) if kind != "text" and kind_of(cells[i]) == "text"]


def _first_values(head: list[Row], kinds: list[str]) -> int:
    rows = [(i, row) for i, row in enumerate(head) if not row.empty and not row.comment]
    for place, (index, row) in enumerate(rows):
        if len(row.cells) != len(kinds) or _misfits(row.cells, kinds):
            continue
        # A title may be a lone date or number, which a spreadsheet pads with delimiters.
        lone = len(kinds) > 1 and not any(cell.strip() for cell in row.cells[1:])
        later = [r.cells for _, r in rows[place + 1 : place + 4] if len(r.cells) == len(kinds)]
        if not (lone and any(len(_misfits(cells, kinds)) > len(kinds) / 2 for cells in later)):
            return index
    raise FormatError(
        f"no row has values in all of its {len(kinds)} columns: check line {rows[-1][1].line}, "
        "or name the delimiter (--delimiter)"
    )


def _with_leading_gaps(head: list[Row], first: int, has_header: bool, width: int) -> int:
    """Step back over rows of blank cells, which are missing samples unless they follow a title."""
    start = first
    while (
        start
        and head[start - 1].empty
        and (len(head[start - 1].cells) == width or (width == 1 and has_header))
    ):
        start -= 1
    return start if has_header or not start else first


def _headers(rows: list[Row], kinds: list[str], options: ReadOptions) -> list[list[str]]:
    """The rows just above the values that have a cell for each column."""
    width, headers = len(kinds), list[list[str]]()
    for row in reversed(rows):
        cells = row.cells
        if row.empty or (not headers and re.fullmatch(r"[-=_ ]+", "".join(cells))):
            if headers:
                break
            continue
        if not headers and not row.comment:
            _refuse_broken_values(row, kinds, options)
        if (
            len(cells) == width - 1 and width > 2 and not headers
        ):  # row names, or a trailing delimiter
            cells = [*cells, ""] if kinds[-1] == "missing" else ["", *cells]
        elif len(cells) == width + 1 and not cells[-1].strip():
            cells = cells[:-1]
        unnamed = sum(
            not c.strip() for c, k in zip(cells[1:], kinds[1:], strict=False) if k != "missing"
        )
        if len(cells) != width or (unnamed >= max(1, width / 2) and not _is_heading(cells[0])):
            if headers or not row.comment:
                break
            continue
        headers.insert(0, cells)
    return headers


def _refuse_broken_values(row: Row, kinds: list[str], options: ReadOptions) -> None:
    """A first row with a slip in it must not pass for a title."""
    if options.header:
        return
    found = [kind_of(cell) for cell in row.cells]
    if len(found) != len(kinds):
        if "text" not in found and "number" in found:
            raise ragged(row, len(kinds))
        if len(kinds) == 2 * len(found) > 2 and "number" not in found and set(kinds) == {"number"}:
            raise InputError(
                f"line {row.line} names {len(found)} columns but the rows have {len(kinds)} cells, "
                "as if commas were both delimiter and decimal mark: save with semicolons",
                "delimiter",
            )
        return
    for column in _misfits(row.cells, kinds):
        cell = row.cells[column].strip()
        mistyped = re.match(r"[+-]?\d*[.,]\d", cell) and len(_misfits(row.cells, kinds)) == 1
        if mistyped or (
            column > 0
            and found[0] in ("number", "date")
            and found.count("text") < len(found) / 2 + 0.5
            and key(cell) not in LABEL_NAMES
            and not _is_heading(cell)
        ):
            raise InputError(
                f"line {row.line}, column {column + 1}: {cell[:40]!r} is not a number: "
                "correct it, or say that the line names the columns (--header)",
                "header",
            )


def ragged(row: Row, width: int) -> InputError:
    return InputError(
        f"line {row.line} has {len(row.cells)} cells where the others have {width}: "
        "give every row one cell for each column, blank if the value is missing"
    )


def _floats(cells: list[str], numbers: NumberReader) -> np.ndarray:
    return np.array([numbers.canonical(cell) or "nan" for cell in cells], np.float64)


def _is_numeric_header(
    body: list[list[str]], headers: list[list[str]], numbers: NumberReader, options: ReadOptions
) -> bool:
    """Whether a first row of numbers is channel numbers or depths, as pandas writes by default."""
    if options.header is not None:
        return options.header and not headers
    if len(body) < 2:
        return False
    cornered = not body[0][0].strip() and len(body[0]) > 1 and all(c[0].strip() for c in body[1:])
    named = [i for i in range(cornered, len(body[0])) if kind_of(body[0][i]) != "text"]
    while named and not body[0][named[-1]].strip():
        named.pop()
    if not named:
        return False
    top = _floats([body[0][i] for i in named], numbers)
    rest = np.array([_floats([cells[i] for i in named], numbers) for cells in body[1:20]])
    counts = [body[0][i].strip() for i in named] == [str(i) for i in range(len(named))]
    if counts and (cornered or (len(top) > 2 and (rest % 1 > 0).mean() > 0.5)):
        return True
    even = len(top) > 3 and _is_even(top) and not _is_even(rest[0])
    if even and cornered:
        return True
    small = len(top) < 3 and not (np.abs(rest) > 9).any() and not (rest % 1 > 0).any()
    if len(body) >= 8 and (even or (counts and not small and not _is_even(rest[0]))):
        raise InputError(
            f"the first row, {', '.join(body[0][:4])}, is ambiguous, as it could be samples or "
            "the channels' numbers: say which (--no-header or --header)",
            "header",
        )
    return False


def _is_even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return (
        len(steps) > 1
        and bool(steps[0] > 0)
        and bool(np.allclose(steps, steps[0], rtol=0.02, atol=0))
    )


def _is_ramp(values: np.ndarray) -> bool:
    """Whether a column rises as a clock does, allowing for rounding and missing rows."""
    steps = np.diff(values)
    if len(steps) < 2 or not (steps >= 0).all() or not steps.any():
        return False
    usual = np.median(steps)
    if len(steps) >= 20:
        return bool((steps > 0).mean() > 0.1)
    return bool(
        usual > 0
        and np.allclose(steps / usual, np.rint(steps / usual), atol=0.01)
        and steps.all()
        and len(steps) >= 3
    )


def _assign_columns(
    layout: Layout,
    kinds: list[str],
    body: list[list[str]],
    numbers: NumberReader,
    options: ReadOptions,
) -> None:
    columns = range(layout.width)
    keys = [key(layout.name(i)) for i in columns]

    def ramp(column: int) -> bool:
        cells = [row[column] for row in body if not is_missing(row[column])]
        return len(cells) >= len(body) - 1 and _is_ramp(_floats(cells, numbers))

    texts = [i for i in columns if kinds[i] == "text"]
    layout.label = next((i for i in columns if keys[i] in LABEL_NAMES), None)
    if layout.label is None and len(texts) == 1 and not keys[texts[0]]:
        layout.label = texts[0]
    clocks = [i for i in columns if kinds[i] == "date"]
    counters: list[int] = []
    if options.time_column is None:
        clocks += [i for i in columns if kinds[i] != "date" and _TIME_NAME.fullmatch(keys[i])]
        counters = [
            i
            for i in columns
            if _INDEX_NAME.fullmatch(keys[i])
            and kinds[i] == "number"
            and layout.width > 1
            and (ramp(i) or len(body) < 4)
        ]
        if (
            layout.width > 1
            and kinds[0] == "number"
            and 0 not in clocks + counters
            and layout.label != 0
        ):
            unnamed = layout.names is not None and not layout.names[0] and any(layout.names)
            if unnamed or (ramp(0) and not all(map(ramp, columns[1:4]))):
                _take_first_column(layout, keys[0], clocks, counters, len(body))
        layout.time = clocks[:2] if [kinds[i] for i in clocks[:2]] == ["date"] * 2 else clocks[:1]
        layout.counter = not clocks
        layout.time = layout.time or counters[:1]
    elif options.time_column.lower() != "none":
        layout.time = [_named_column(layout, options.time_column)]
    taken = {*clocks, *counters, *layout.time, layout.label}
    layout.values = [i for i in columns if i not in taken and kinds[i] != "text"]
    layout.notes += [f"{layout.title(i)} is text, and is left out" for i in texts if i not in taken]
    _refuse_numbers_as_text(
        layout, [i for i in texts if keys[i] not in LABEL_NAMES and i not in layout.time], body
    )
    if not layout.values:
        raise FormatError("the table has no column of samples, only times or text")


def _take_first_column(
    layout: Layout, name: str, clocks: list[int], counters: list[int], rows: int
) -> None:
    """Deal with a first column that rises like a clock but is not named as one."""
    if name not in _MAYBE_INDEX:
        if rows >= 20 and not clocks:
            raise InputError(
                f"{layout.title(0)} is ambiguous, as it rises like a time column: "
                "say whether it is one (--time-column 1 or none)",
                "time_column",
            )
        return
    (counters if clocks or name else clocks).append(0)
    if layout.names is None:
        layout.notes.append("column 1 rises steadily, and is read as the time or the row's number")


def _refuse_numbers_as_text(layout: Layout, columns: list[int], body: list[list[str]]) -> None:
    """Values with a unit, or times in an unknown spelling, must not be dropped as remarks."""
    for column in columns:
        cells = {row[column].strip() for row in body}
        numeric = [cell for cell in cells if re.match(r"['$€£=\"]*[+-−]?[.,]?\d", cell)]
        if len(numeric) > max(len(cells), len(body) / 4) / 2:
            raise InputError(
                f"{layout.title(column)} holds {min(numeric)[:40]!r}, which is neither a number "
                "nor a date: remove units and symbols, and write dates as 2024-03-01 12:00:00.000"
            )


def _named_column(layout: Layout, wanted: str) -> int:
    names = [name.lower() for name in layout.names or []]
    if wanted.lower() in names:
        return names.index(wanted.lower())
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= layout.width:
        return int(wanted) - 1
    raise InputError(
        f"there is no column {wanted!r}: give a heading, a number from 1 to {layout.width}, or none",
        "time_column",
    )
