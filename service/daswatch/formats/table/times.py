"""The time column: dates, times of day, seconds, epoch counts or row numbers."""

import re
from array import array
from decimal import Decimal

import numpy as np

from daswatch.formats.metadata.dates import (
    DAY,
    SECOND,
    DateReader,
    epoch_unit,
    match_date,
    spreadsheet_days,
)
from daswatch.formats.metadata.units import NANOSECONDS
from daswatch.formats.table.header import Head
from daswatch.formats.table.headings import key
from daswatch.formats.table.layout import Layout
from daswatch.formats.table.numbers import NumberReader
from mvlsw.errors import InputError

_DAYS_1900_TO_1970 = 25_569  # as spreadsheets count them
_SERIAL_DATES = range(32_874, 73_051)  # the years 1990 to 2099


class TimeColumn:
    """Collects each row's time in nanoseconds.

    ``dated``: they count from 1970. ``timed``: their unit is known, so they give a rate.
    """

    def __init__(
        self, layout: Layout, head: Head, numbers: NumberReader, date_order: str | None
    ) -> None:
        self.columns, self._numbers, body = layout.time, numbers, head.body
        self._title = layout.title(layout.time[0])
        first = [match_date(body[0][i].strip()) for i in self.columns] if body else []
        has = [(bool(m and m.groupdict().get("a")), bool(m and m["hour"])) for m in first]
        if has == [(False, True), (True, False)]:
            self.columns = self.columns[::-1]
        elif has != [(True, False), (False, True)]:
            self.columns = self.columns[:1]
        examples = [self._text(cells) for cells in body]
        self.dates = DateReader(date_order, examples)
        self.written = bool(examples and match_date(examples[0]))
        self.dated = self.written and any(date for date, _ in has[: len(self.columns)])
        self.timed, self._unit, self._origin = self.written, SECOND, 0
        self._times, self.lines, self._days = array("q"), array("q"), 0
        if not self.written and not layout.counter:
            heading = " ".join(cells[self.columns[0]] for cells in head.headers)
            values = numbers.floats(examples)
            self._find_unit(layout, key(heading), values[np.isfinite(values)])

    def _text(self, cells: list[str]) -> str:
        return " ".join(cells[i].strip() for i in self.columns)

    def _find_unit(self, layout: Layout, heading: str, values: np.ndarray) -> None:
        if not len(values):
            return
        words = re.sub(r"\b(time|t)(?=[mnu]s\b)", "", heading).split()
        stated = next((NANOSECONDS[word] for word in words if word in NANOSECONDS), None)
        if (unit := epoch_unit(values[0])) and stated in (None, unit):
            self._unit, self.timed, self.dated = unit, True, True
        elif (
            stated in (None, DAY)
            and int(values[0]) in _SERIAL_DATES
            and (stated or re.search("date|datum", heading) or spreadsheet_days(values))
        ):
            self._unit, self._origin, self.timed, self.dated = DAY, _DAYS_1900_TO_1970, True, True
            layout.notes.append(f"{self._title} is read as a spreadsheet's serial dates, in UTC")
        elif stated:
            self._unit, self.timed = stated, True
        elif 0.01 < values[0] < 1 and np.ptp(values) < values[0] / 10 and spreadsheet_days(values):
            self._unit, self.timed = DAY, True
            layout.notes.append(f"{self._title} is read as a spreadsheet's times of day")
        elif (values % 1).any():
            self.timed = True
            layout.notes.append(f"{self._title} names no unit, and is read as seconds")
        elif np.abs(values).max() > 1e8:
            self._unit = 1

    def add(self, line: int, cells: list[str]) -> None:
        text = self._text(cells)
        try:
            time = self._read_written(text) if self.written else self._read_number(text)
        except InputError as error:
            raise InputError(f"line {line}: {error}", error.field) from None
        if time is None or not -(2**61) < time < 3 * 2**61:
            raise InputError(
                f"line {line}, {self._title}: {text[:40]!r} is not a time like the others: correct "
                "or remove the row, or say that there is no time column (--time-column none)",
                "time_column",
            )
        self._times.append(time)
        self.lines.append(line)

    def _read_written(self, text: str) -> int | None:
        found = match_date(text)
        if found is None or bool(found.groupdict().get("a")) != self.dated:
            return None
        time = self.dates.read(found)
        if not self.dated:  # a time of day starts again at midnight, and mm:ss.0 on the hour
            cycle = DAY if found["second"] or not found["fraction"] else DAY // 24
            if self._times and time + self._days * cycle < self._times[-1] - 0.9 * cycle:
                self._days += 1
            time += self._days * cycle
        return time

    def _read_number(self, text: str) -> int | None:
        if self._numbers.decimal is None:
            self._numbers.learn([text])
        number = self._numbers.canonical(text)
        if number is None or not 1e-30 < abs(float(number)) < 1e19:
            return -self._origin * self._unit if number and float(number) == 0 else None
        # Decimal, since a float64 holds neither epoch nanoseconds nor 0.001 exactly.
        return round((Decimal(number) - self._origin) * self._unit)

    @property
    def times_ns(self) -> np.ndarray:
        return np.frombuffer(self._times, np.int64)

    def shifted(self, cells: list[str], by_ns: int) -> list[str]:
        """The time cells of a row ``by_ns`` after the row of ``cells``, spelled alike."""
        text = self._text(cells)
        if self.written:
            text = self.dates.shifted(text, by_ns)
            if len(self.columns) == 1:
                return [text]
            found = match_date(text)
            assert found is not None
            return [text[: found.start("hour")].strip(), text[found.start("hour") :]]
        value = (
            Decimal(self._numbers.canonical(text) or 0)
            + round(Decimal(by_ns) / self._unit, 15).normalize()
        )
        return [f"{value:f}".replace(".", self._numbers.decimal or ".")]
