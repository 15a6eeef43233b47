"""Labels from CSV: one for each sample, or ranges of samples."""

import io
import re
import unicodedata
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from daswatch.formats.metadata.timing import Clock
from daswatch.formats.options import ReadOptions
from daswatch.formats.table.cells import Row, kind_of, ragged, read_rows
from daswatch.formats.table.headings import LABEL_NAMES, key
from daswatch.formats.table.text import detect_style
from mvlsw.errors import FormatError, InputError

_WHOLE = re.compile(r"([+-]?\d{1,18})(?:[.,]0*)?|(-?\d\.?\d*e\+?\d\d?)", re.ASCII | re.IGNORECASE)
_HEADINGS = {
    "start": ("start", "start sample", "first sample", "from", "begin"),
    "stop": ("stop", "stop sample", "end", "end sample", "to"),
    "label": (*LABEL_NAMES, "y", "name", "event", "type"),
    "first_channel": ("first channel",),
    "last_channel": ("last channel",),
}


class LabelRange(NamedTuple):
    """Samples ``start`` up to ``stop``, on channels ``first_channel`` to ``last_channel``."""

    start: int
    stop: int
    label: str
    first_channel: int | None = None
    last_channel: int | None = None


@dataclass(frozen=True)
class Labels:
    """Exactly one of the two is set. Labels are integers if all are, and else text."""

    per_sample: list[str] | list[int] | None = None
    ranges: list[LabelRange] | None = None


def _whole(cell: str) -> int | None:
    found = _WHOLE.fullmatch(cell.strip())
    if found and found[2]:  # as numpy.savetxt writes integers
        return int(float(found[2])) if float(found[2]).is_integer() else None
    return int(found[1]) if found else None


def _typed(labels: list[str]) -> list[str] | list[int]:
    numbers = {label: _whole(label) for label in set(labels)}
    if None in numbers.values():
        return labels
    return [numbers[label] or 0 for label in labels]


def column_labels(labels: list[str], clock: Clock) -> list[str] | list[int]:
    """A sample table's labels. A row that the times skip takes the label before it."""
    if len(clock.gap_rows):
        repeats = np.ones(len(labels), np.int64)
        repeats[clock.gap_rows - 1] += clock.gap_lengths
        labels = np.repeat(np.array(labels, object), repeats).tolist()
    return _typed([unicodedata.normalize("NFC", label) for label in labels])


def parse_labels(data: bytes, options: ReadOptions | None = None) -> Labels:
    r"""Read a column or a row of labels, or rows of start, stop, label and optional channels.

    >>> parse_labels(b"label\nquiet\nquiet\nstripe\n").per_sample
    ['quiet', 'quiet', 'stripe']
    >>> parse_labels(b"start,stop,label\n0,100,quiet\n").ranges[0][:3]
    (0, 100, 'quiet')
    """
    options, file = options or ReadOptions(), io.BytesIO(data)
    style = detect_style(file, options.encoding)
    # Labels have no decimals, so a comma between two numbers always parts them.
    delimiter, head, rest = read_rows(
        style.lines(file), ReadOptions(delimiter=options.delimiter, decimal=".")
    )
    rows = [row for row in chain(head, rest) if not row.comment]
    filled = [row for row in rows if not row.empty]
    if not filled:
        raise FormatError("the file has no labels")
    if delimiter == " " and options.delimiter is None and len(filled) > 1 and _are_phrases(filled):
        rows = [row._replace(cells=[" ".join(row.cells)]) for row in rows]
    columns, body = _split_header(rows, options.header)
    labels = _read(columns, body)
    names = {r.label for r in labels.ranges or []} | set(map(str, labels.per_sample or []))
    _check_spelling(sorted(names), style.guessed)
    return labels


def _check_spelling(names: list[str], guessed_encoding: bool) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if guessed_encoding and not name.isascii():
            raise InputError(
                f"the label {name!r} is in an unknown code page: save the file as UTF-8, "
                "or name its encoding (--encoding cp1252)",
                "encoding",
            )
        folded = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := seen.setdefault(folded, name)) != name and len(folded) > 1:
            raise InputError(
                f"the labels {other!r} and {name!r} would be two classes: spell them alike, "
                "or give them different names",
                "labels",
            )


def _are_phrases(rows: list[Row]) -> bool:
    """Whether spaces lie within labels such as "zone 2", and so part no columns."""
    return kind_of(rows[-1].cells[0]) == "text"


def _split_header(rows: list[Row], header: bool | None) -> tuple[dict[str, int], list[Row]]:
    """The named columns, and the rows below the titles and the header."""
    while rows[-1].empty:
        rows.pop()
    if not any(row.cells[-1].strip() for row in rows if row.cells):  # a trailing delimiter
        rows = [row._replace(cells=row.cells[:-1]) for row in rows]
    width = len(rows[-1].cells)
    rows = [row for row in rows if not row.empty or width == 1]
    for index, row in enumerate(rows[:20] if header is not False else []):
        keys = [key(cell) for cell in row.cells]
        columns = {
            c: keys.index(n) for c, names in _HEADINGS.items() for n in names[::-1] if n in keys
        }
        recurs = any(other.cells == row.cells for other in rows[index + 1 :])
        if columns and len(keys) == width and not recurs:
            return columns, rows[index + 1 :]
    rows = rows[
        next(i for i, row in enumerate(rows) if len(row.cells) == width and not row.empty) :
    ]
    return {}, rows[_is_header(rows) if header is None else header :]


def _is_header(rows: list[Row]) -> bool:
    """Whether the first row names the columns, though in words that are not known."""
    first, last = rows[0].cells[0], rows[-1].cells[0]
    if len(rows) < 2 or not first.strip():
        return len(rows) > 1  # the corner above an index column
    if kind_of(first) != "text":
        return False
    if len(rows[0].cells) > 1:
        return kind_of(last) != "text"
    others = {row.cells[0] for row in rows[1:] if row.cells}
    # A class with one sample in a long recording is no class.
    return all(_whole(c) is not None for c in others) or (len(rows) > 20 and first not in others)


def _read(columns: dict[str, int], rows: list[Row]) -> Labels:
    if not rows:
        raise FormatError("the file has no labels")
    width = len(rows[-1].cells)
    for row in rows:
        if len(row.cells) != width and row.cells:
            raise ragged(row, width)
    if "start" in columns or "stop" in columns:
        if not {"start", "stop", "label"} <= set(columns):
            raise InputError("ranges need columns named start, stop and label", "labels")
        return Labels(ranges=[_range(row, columns) for row in rows])
    if (
        not columns
        and width in (3, 5)
        and (len(rows) > 1 or [kind_of(c) for c in rows[0].cells[1:3]] == ["number", "text"])
    ):
        return Labels(
            ranges=[_range(row, dict(zip(_HEADINGS, range(width), strict=False))) for row in rows]
        )
    if not columns and len(rows) == 1:
        rows, width = [Row(rows[0].line, [cell]) for cell in rows[0].cells], 1
    if not columns and width > 2:
        raise InputError("name the column that holds the labels: label", "labels")
    column = columns.get("label", width - 1)
    return Labels(per_sample=_typed([_label(row, column) for row in rows]))


def _label(row: Row, column: int) -> str:
    label = row.cells[column].strip() if row.cells else ""
    label = unicodedata.normalize("NFC", label)
    if not label:
        raise InputError(f"line {row.line} has no label: give one for every row", "labels")
    return label


def _range(row: Row, columns: dict[str, int]) -> LabelRange:
    numbers = {}
    for name, column in columns.items():
        cell = row.cells[column]
        if name == "label" or (name.endswith("channel") and not cell.strip()):
            continue
        # 1.000 may be one or a thousand.
        if (
            (number := _whole(cell)) is None
            or number < 0
            or re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell.strip())
        ):
            raise InputError(
                f"line {row.line}: {name} is {cell[:40]!r}, but must be a whole number from 0, "
                "written without separators",
                "labels",
            )
        numbers[name] = number
    if numbers["stop"] <= numbers["start"]:
        raise InputError(f"line {row.line}: stop must be after start", "labels")
    return LabelRange(label=_label(row, columns["label"]), **numbers)
