"""Numbers as people write them."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from mvlsw.errors import InputError

MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "null", "none", "missing", "<na>"}
MISSING |= {"#n/a", "#na", "#nv", "#num!", "#div/0!", "#value!", "#ref!"}
MISSING |= {"-", "--", "–", "—", ".", "?"}
_PLAIN = str.maketrans("−–’\u00a0\u202f\u2009Dd", "--'   ee") | {
    code + 0xFEE0: code
    for code in b"0123456789+-.,"  # full-width forms
}
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+|\d{1,3}(?:[., ']\d{3})+)(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
    r"|[+-]?inf(?:inity)?",
    re.ASCII | re.IGNORECASE,
)
# With one mark and three digits after it, 1,234 could have either a decimal or a thousands mark.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_NAME = {".": "point", ",": "comma"}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def plain(cell: str) -> str | None:
    """The cell with ASCII signs and spaces, if it is a number under some convention."""
    text = cell.strip()
    if len(text) > 400:
        return None
    if not _NUMBER.fullmatch(text):
        text = text.translate(_PLAIN)
        if text[:1] + text[-1:] == "()":  # accountants' negatives
            text = f"-{text[1:-1]}"
        elif text.endswith("-"):
            text = f"-{text[:-1]}"
        if not _NUMBER.fullmatch(text):
            return None
    return text


class NumberReader:
    """Reads the numbers of one file, which share one decimal mark."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self.decimal, self.delimiter = decimal, delimiter

    def learn(self, cells: Sequence[str]) -> None:
        """Settle the decimal mark, if it is still open and ``cells`` have any mark in them."""
        if self.decimal is not None or not re.search("[.,]", "".join(cells)):
            return
        doubtful, whole = {}, False
        for text in filter(None, map(plain, cells)):
            marks = re.findall("[.,]", text)
            if not marks:
                whole = True
            elif _EITHER.fullmatch(text):
                doubtful[marks[0]] = text
            else:
                self.decimal = _OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]
                return
        points_usual = self.delimiter == "," or (self.delimiter != ";" and not whole)
        if set(doubtful) == {"."} and points_usual:
            self.decimal = "."
        elif doubtful:
            raise InputError(
                f"{doubtful.popitem()[1]!r} is ambiguous, as its mark could be a decimal mark or "
                "a thousands separator: name the decimal mark (--decimal point or comma)",
                "decimal",
            )

    def canonical(self, cell: str) -> str | None:
        """The cell as Python would write it, or None if it is no number under this file's mark."""
        decimal = self.decimal or "."
        text = plain(cell)
        if text is not None and re.search(f"[{_OTHER[decimal]} ']", text):
            text = (
                re.sub(f"[{_OTHER[decimal]} ']", "", text)
                if _GROUPED[decimal].fullmatch(text)
                else None
            )
        if text is None or text.count(decimal) > 1:
            return None
        return text.replace(",", ".")

    def floats(self, cells: list[str]) -> np.ndarray:
        """The cells as float64, with NaN for whatever is not a number."""
        return np.array([self.canonical(cell) or "nan" for cell in cells], np.float64)

    def read(self, cells: list[str], where: Callable[[int], str]) -> np.ndarray:
        """The cells as float64, with NaN for missing ones. ``where`` names a cell by its index."""
        self.learn(cells)
        quick = self._read_plain(cells)
        if quick is not None:
            return quick
        return np.array([self._read_one(cell, i, where) for i, cell in enumerate(cells)], float)

    def _read_plain(self, cells: list[str]) -> np.ndarray | None:
        joined = "\n".join(cells)
        if "_" in joined or not joined.isascii():  # float() accepts 1_000 and others' digits
            return None
        if self.decimal == ",":
            if "." in joined:
                return None
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            return np.array(cells, np.float64)
        except ValueError:
            try:
                return np.array(["nan" if is_missing(c) else c for c in cells], np.float64)
            except ValueError:
                return None

    def _read_one(self, cell: str, index: int, where: Callable[[int], str]) -> float:
        if is_missing(cell):
            return math.nan
        if (text := self.canonical(cell)) is not None:
            return float(text)
        if plain(cell) is not None:
            raise InputError(
                f"{where(index)}: {cell!r} does not go with a decimal {_NAME[self.decimal or '.']}"
                ": use one decimal mark throughout, and name it if need be (--decimal)",
                "decimal",
            )
        raise InputError(
            f"{where(index)}: {cell[:40]!r} is not a number: correct it, "
            "or leave the cell blank if the value is missing"
        )

    def write(self, value: float) -> str:
        return "" if math.isnan(value) else repr(value).replace(".", self.decimal or ".")
