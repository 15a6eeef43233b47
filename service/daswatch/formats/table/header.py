"""Where a table's titles and header end and its values begin."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from daswatch.formats.table.cells import Row, kind_of, ragged
from daswatch.formats.table.headings import is_known
from daswatch.formats.table.numbers import NumberReader
from mvlsw.errors import FormatError, InputError

# A row of dashes is a rule under the header, or says that the columns have no unit.
_RULE = re.compile(r"[-=_ ]+")
_SPOILT_NUMBER = re.compile(r"\D{0,12}\d*[.,]\d+\D{0,6}\d{0,3}")


class Head(NamedTuple):
    """What the first rows of a table show."""

    first: int  # the index among them of the first sample
    kinds: list[str]  # what each column mostly holds
    headers: list[list[str]]
    body: list[list[str]]


def read_head(rows: list[Row], numbers: NumberReader, header: bool | None) -> Head:
    kinds = _column_kinds([row for row in rows if row.filled])
    first = _first_values(rows, kinds)
    body = [row.cells for row in rows[first:] if row.filled and len(row.cells) == len(kinds)]
    numeric = [i for i, kind in enumerate(kinds) if kind in ("number", "missing")]
    numbers.learn([cells[i] for cells in body for i in numeric])
    above = [row for row in rows[:first] if not _RULE.fullmatch("".join(row.cells))]
    if not header and (last := next((row for row in above[::-1] if row.filled), None)):
        _refuse_spoilt_values(last, kinds, numbers)
    headers = _headers(above, kinds)
    if not headers and (header or (header is None and _is_numeric_header(body, numbers))):
        headers, first, body = [body[0]], first + 1, body[1:]
    return Head(_with_leading_gaps(rows, first, bool(headers), len(kinds)), kinds, headers, body)


def _column_kinds(rows: list[Row]) -> list[str]:
    """Judged by the last rows, which are past any title."""
    if not rows:
        raise FormatError("the table has no rows of values")
    tail = [row.cells for row in rows[len(rows) // 2 :]]
    width = Counter(map(len, tail)).most_common(1)[0][0]
    tail = [cells for cells in tail if len(cells) == width][-max(3, min(30, 20_000 // width)) :]
    kinds = []
    for column in zip(*tail, strict=True):
        counts = Counter(map(kind_of, column))
        del counts["missing"]
        commonest = max(("number", "date", "text"), key=counts.__getitem__)
        kinds.append(commonest if counts else "missing")
    if "number" not in kinds and "missing" not in kinds:
        raise FormatError(
            f"there are no numbers as far as line {rows[-1].line}: "
            "check that this is a table of samples, or name its delimiter (--delimiter)"
        )
    return kinds


def _misfits(cells: list[str], kinds: list[str]) -> list[int]:
    """The columns in which a row has words where the table has values."""
    return [i for i, kind in enumerate(kinds) if kind != "text" and kind_of(cells[i]) == "text"]


def _first_values(rows: list[Row], kinds: list[str]) -> int:
    width = len(kinds)
    for index, row in enumerate(rows):
        if not row.filled or len(row.cells) != width or _misfits(row.cells, kinds):
            continue
        # A title may be a lone date or number, which a spreadsheet pads with delimiters.
        lone = width > 1 and not "".join(row.cells[1:]).strip()
        later = [r.cells for r in rows[index + 1 : index + 5] if r.filled and len(r.cells) == width]
        title = lone and any(len(_misfits(cells, kinds)) > width / 2 for cells in later)
        # Where later rows have dashes too, a row of them is missing values.
        rule = _RULE.fullmatch("".join(row.cells)) and not any(
            "-" in r.cells for r in rows[index + 1 :]
        )
        if not title and not rule:
            return index
    raise FormatError(
        f"no row up to line {rows[-1].line} has values in all of its {width} columns: "
        "check the table, or name its delimiter (--delimiter)"
    )


def _with_leading_gaps(rows: list[Row], first: int, has_header: bool, width: int) -> int:
    """Step back over rows of blank cells, which are missing samples unless they follow a title."""
    start = first
    while start and rows[start - 1].empty and not rows[start - 1].comment:
        if len(rows[start - 1].cells) != width and not (width == 1 and has_header):
            break
        start -= 1
    return start if has_header or not start else first


def _headers(rows: list[Row], kinds: list[str]) -> list[list[str]]:
    """The rows just above the values that have a cell for each column."""
    headers: list[list[str]] = []
    for row in reversed(rows):
        if cells := _as_header(row.cells, kinds):
            headers.insert(0, cells)
        elif headers or row.filled:
            break
    return headers


def _as_header(cells: list[str], kinds: list[str]) -> list[str] | None:
    width = len(kinds)
    if len(cells) == width - 1 and width > 2:  # a trailing delimiter, or R's row names
        cells = [*cells, ""] if kinds[-1] == "missing" else ["", *cells]
    elif len(cells) == width + 1 and not cells[-1].strip():
        cells = cells[:-1]
    if len(cells) != width or not "".join(cells).strip():
        return None
    unnamed = sum(not cells[i].strip() and kinds[i] != "missing" for i in range(1, width))
    return cells if unnamed < max(1, width / 2) or is_known(cells[0]) else None


def _refuse_spoilt_values(row: Row, kinds: list[str], numbers: NumberReader) -> None:
    """A first row of values with a slip in it must not pass for a title or a header."""
    found = [kind_of(cell) for cell in row.cells]
    spaced = numbers.delimiter == " "  # then a heading of two words is two cells
    if len(found) != len(kinds):
        if "text" not in found and "number" in found:
            raise ragged(row, len(kinds))
        names = set(found) == {"text"} and len(found) > 2 and is_known(row.cells[0])
        if names and not spaced and _as_header(row.cells, kinds) is None:
            raise ragged(row, len(kinds))
        if len(kinds) == 2 * len(found) > 2 and set(kinds) == {"number"}:
            raise InputError(
                f"line {row.line} names {len(found)} columns but the rows have {len(kinds)} cells, "
                "as if commas were both delimiter and decimal mark: save with semicolons",
                "delimiter",
            )
        return
    slips = [i for i in _misfits(row.cells, kinds) if not is_known(row.cells[i])]
    values = sum(kind in ("number", "date") for kind in found)
    if not slips or any(map(is_known, row.cells[:1])):
        return
    cell = row.cells[slips[0]].strip()
    # "Rate,1000" is a title, and "depth,10,11,12" a header.
    caption = slips == [0] and (
        found[2:].count("number") == 0 or is_even(numbers.floats(row.cells[1:]))
    )
    if (len(slips) == 1 and _SPOILT_NUMBER.fullmatch(cell) and values == len(kinds) - 1) or (
        values >= len(slips) and not caption
    ):
        raise InputError(
            f"line {row.line}, column {slips[0] + 1}: {cell[:40]!r} is not a number: "
            "correct it, or say that the line names the columns (--header)",
            "header",
        )


def _is_numeric_header(body: list[list[str]], numbers: NumberReader) -> bool:
    """Whether a first row of numbers is channel numbers or depths, as pandas writes by default."""
    if len(body) < 2:
        return False
    cornered = not body[0][0].strip() and all(cells[0].strip() for cells in body[1:])
    named = [i for i in range(cornered, len(body[0])) if kind_of(body[0][i]) != "text"]
    while named and not body[0][named[-1]].strip():
        named.pop()
    if not named:
        return False
    top, *others = (numbers.floats([cells[i] for i in named]) for cells in body[:20])
    rest = np.nan_to_num(others)
    counts = [body[0][i].strip() for i in named] == [str(i) for i in range(len(named))]
    even = len(top) > 3 and is_even(top) and not is_even(rest[0])
    if (cornered and (counts or even)) or (counts and len(top) > 2 and (rest % 1 > 0).mean() > 0.5):
        return True
    digits = len(top) < 3 and np.isin(rest, range(-9, 10)).all()  # among which 0,1 is no surprise
    if len(body) >= 8 and (even or (counts and not digits and not is_even(rest[0]))):
        raise InputError(
            f"the first row, {', '.join(body[0][:4])}, is ambiguous, as it could be samples or "
            "the channels' numbers: say which (--no-header or --header)",
            "header",
        )
    return False


def is_even(values: np.ndarray) -> bool:
    """Whether three or more values rise in equal steps."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0))
