"""From lines to cells: finding the delimiter and splitting by it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from daswatch.formats.metadata.dates import match_date
from daswatch.formats.options import ReadOptions
from daswatch.formats.table.numbers import is_missing, plain
from mvlsw.errors import FormatError, InputError

# In order of preference: a file with tabs or semicolons may have commas in its numbers.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_HEAD_LINES, _HEAD_CHARACTERS = 500, 2**20
_COMMA_NUMBER = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}([.\s]\d{3})+)(,\d+([eE][+-]?\d+)?)?")
_SURELY_DECIMAL = re.compile(r"-0,\d+|.*,0\d+|.*[eE].*")

# What a spreadsheet shows for a failed formula, or for a number too wide for its column.
_ERROR_CELL = re.compile(r"#(N/?A|NV|[A-Z/0]+[!?])([,;|\s]|$)|#{3,}[,;|\t]", re.IGNORECASE)

Line = tuple[int, str]


class Row(NamedTuple):
    """A line's cells. A blank line has none."""

    line: int
    cells: list[str]
    comment: bool = False

    @property
    def empty(self) -> bool:
        return not any(cell.strip() for cell in self.cells)

    @property
    def filled(self) -> bool:
        return not (self.comment or self.empty)


def ragged(row: Row, width: int) -> InputError:
    return InputError(
        f"line {row.line} has {len(row.cells)} cells where the others have {width}: "
        "give every row one cell for each column, blank if the value is missing"
    )


def kind_of(cell: str) -> str:
    """One of missing, number, date and text."""
    if is_missing(cell):
        return "missing"
    return "number" if plain(cell) else "date" if match_date(cell.strip()) else "text"


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//", "```")) and not _ERROR_CELL.match(line)


def split(line: str, delimiter: str, number: int = 0) -> list[str]:
    if not line.strip(" "):
        return []
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        line = line.strip() if delimiter == " " else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise FormatError(f"line {number} cannot be split into cells: {error}") from None


def join(cells: list[str], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="").writerow(cells)
    return text.getvalue()


def read_rows(lines: Iterator[Line], options: ReadOptions) -> tuple[str, list[Row], Iterator[Row]]:
    """The delimiter, the first few hundred rows, and the rest."""
    lines = _join_quoted(lines)
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line[1])
        if (
            len(head) >= _HEAD_LINES
            or (size >= _HEAD_CHARACTERS and len(head) >= 8)
            or size > 8 * _HEAD_CHARACTERS
        ):
            break
    delimiter = options.delimiter
    if head and (stated := re.fullmatch(r'"?sep=(.)"?', head[0][1], re.IGNORECASE)):
        delimiter, head = delimiter or stated[1], head[1:]
    texts = [text for _, text in head if text.strip() and not is_comment(text)]
    if not texts:
        raise FormatError("the table has no rows of values")
    delimiter = delimiter or _settle_commas(_find_delimiter(texts), texts, options.decimal)
    return delimiter, list(_rows(head, delimiter)), _rows(lines, delimiter)


def _join_quoted(lines: Iterator[Line]) -> Iterator[Line]:
    """Spreadsheets keep a line break inside a quoted cell, such as a heading above its unit."""
    for number, text in lines:
        if '"' in text and text.count('"') % 2 and re.search(r'(?:^|[,;\t|])"[^"]*$', text):
            for _, (_, more) in zip(range(20), lines, strict=False):
                text = f"{text}\n{more}"
                if more.count('"') % 2:
                    break
            else:
                raise FormatError(f"the quotation mark on line {number} is never closed")
        yield number, text


def _rows(lines: Iterable[Line], delimiter: str) -> Iterator[Row]:
    for number, text in lines:
        if is_comment(text):
            # numpy.savetxt writes its header as a comment.
            remark = "" if text.startswith("`") else text.lstrip("#%/ ")
            yield Row(number, split(remark, delimiter, number), comment=True)
        else:
            yield Row(number, split(text, delimiter, number))


def _find_delimiter(texts: list[str]) -> str:
    """The delimiter that best cuts the last lines, which are past any title, into values."""
    tail = [text[:4000] for text in texts[len(texts) // 2 :][-40:]]
    best, best_score = ",", -1.0
    for delimiter in _DELIMITERS:
        rows = [split(text, delimiter)[:40] for text in tail]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        if width < 2 and (delimiter != "," or len(rows) == count):
            continue
        if width < 2 or count < len(rows) / 2:
            score = 0.0
        else:
            kinds = [kind_of(cell) for cell in chain.from_iterable(rows)]
            score = 1 - kinds.count("text") / len(kinds)
        if delimiter in "\t;|" and count >= len(rows) / 2:
            return delimiter
        # Spaces are as likely to lie inside a single column of dates, names or grouped digits.
        if score > best_score and (delimiter != " " or score >= 0.5):
            best, best_score = delimiter, score
    if (
        best == " "
        and all(kind_of(text) != "text" for text in tail)
        and any(" " not in t.strip() for t in tail)
    ):
        return ","
    return best


def _settle_commas(delimiter: str, texts: list[str], decimal: str | None) -> str:
    """Tell one column with decimal commas (given ";", which it lacks) from two of integers."""
    if delimiter != "," or decimal == ".":
        return delimiter
    body = [text.strip() for text in texts if not is_missing(text)]
    first = next((i for i, text in enumerate(body) if _COMMA_NUMBER.fullmatch(text)), len(body))
    titles, body = body[:first], body[first:]
    pairs = [text for text in body if "," in text]
    if not pairs or not all(_COMMA_NUMBER.fullmatch(text) for text in body):
        return delimiter
    if decimal == ",":
        return ";"
    if titles and len(split(titles[-1], ",")) == 2:
        return delimiter
    if any(_SURELY_DECIMAL.fullmatch(text) for text in pairs) or len(pairs) < 0.9 * len(body):
        return ";"
    raise InputError(
        f"{pairs[0]!r} is ambiguous, as it could be two whole numbers or one with a decimal comma: "
        "name the decimal mark (--decimal point or comma)",
        "decimal",
    )
