"""Dates and times of day as people write them, to the nanosecond."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np

from mvlsw.errors import InputError

SECOND = 10**9
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    rf"(?P<a>\d{{1,4}}|{_MONTH})(?:st|nd|rd|th)?(?P<mark>[-/. ]) ?"
    rf"(?P<b>\d{{1,2}}|{_MONTH})(?:st|nd|rd|th)?(?:(?P=mark)|,) ?(?P<c>\d{{4}}|\d{{1,2}})(?![\d:])"
)
_ZONE = (
    r" ?(?P<zone>Z|\(?(?:UTC|GMT)\)?)? ?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
)
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d{1,18}))?"
    rf"(?:\s?(?P<half>[ap])\.?m\.?)?{_ZONE}"
)
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        rf"{_DATE}(?:(?:[T_]|,? {{1,2}}){_CLOCK})?",
        _CLOCK,
        r"(?P<a>\d{4})(?P<b>\d\d)(?P<c>\d\d)[T_ ](?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)"
        rf"(?:[.,](?P<fraction>\d{{1,18}}))?{_ZONE}",
    )
]


def match_date(text: str) -> re.Match[str] | None:
    """Match a date, a time of day, or both."""
    if not text.isascii():
        text = re.sub(r"\s", " ", text)
    for form in _FORMS:
        if found := form.fullmatch(text):
            return found
    return None


def epoch_unit(value: float) -> int | None:
    """Nanoseconds in the unit (s, ms, µs, ns) that makes ``value`` a date from 1990 to 2100."""
    return next((u for u in (SECOND, 10**6, 10**3, 1) if 6.3e17 < value * u < 4.1e18), None)


def epoch_ns(value: float) -> int | None:
    """A count since 1970 in s, ms, µs or ns, as nanoseconds. None if it is no recent date."""
    if (unit := epoch_unit(value)) is None:
        return None
    # A float64 holds today's date to about a quarter of a microsecond.
    return value * unit if isinstance(value, int) else round(value * unit / 1000) * 1000


def spreadsheet_days(values: np.ndarray) -> bool:
    """Whether bare times step as days do: by a round number only once turned into seconds.

    >>> spreadsheet_days(45413.5 + np.arange(50) / 86_400), spreadsheet_days(np.arange(50) / 250)
    (True, False)
    """
    steps = np.diff(values)
    steps = steps[steps > 0]
    if not len(steps):
        return False
    step = float(steps[steps < 1.5 * np.median(steps)].mean())

    def is_round(seconds: float, tolerance: float) -> bool:
        return any(abs(float(f"{x:.2g}") / x - 1) < tolerance for x in (seconds, 1 / seconds))

    # Times of day in seconds never step as finely as 2 µs, which is 0.17 s if they are days.
    if values[0] > 1 and step < 2e-6:
        return True
    # An hour is also a round rate, 24 Hz, but the less likely one.
    if any(abs(step * 86_400 / seconds - 1) < 1e-6 for seconds in (900, 1800, 3600)):
        return True
    return is_round(step * 86_400, 1e-3) and not is_round(step, 1e-6)


@lru_cache(maxsize=1024)
def _readings(a: str, b: str, c: str, mark: str | None, order: str | None = None) -> dict[str, int]:
    """Days since 1970 under each order of the three fields that gives a real date.

    A year of four digits at the start, or a month's name, outranks the given ``order``.
    """
    if len(a) == 4 and a.isdigit():
        orders = ["ymd"]
    elif a.isalpha():
        orders = ["mdy"]
    elif order and (b.isdigit() or (order == "ymd" and len(c) < 4)):
        orders = [order]
    elif b.isalpha() or mark == ".":
        orders = ["dmy"]
    else:
        orders = ["dmy", "mdy"] if len(c) == 4 or mark == "/" else ["dmy", "mdy", "ymd"]
    values = [int(f) if f.isdigit() else _MONTHS.index(f[:3].lower()) + 1 for f in (a, b, c)]
    readings = {}
    for reading in orders:
        year, month, day = (values[reading.index(letter)] for letter in "ymd")
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        if 1900 <= year <= 2190:  # so that any difference fits 64 bits of nanoseconds
            try:
                readings[reading] = (date(year, month, day) - _EPOCH.date()).days
            except ValueError:
                continue
    return readings


class DateReader:
    """Reads the dates of one file, which share one order of day, month and year."""

    def __init__(self, order: str | None = None, examples: Iterable[str] = ()) -> None:
        self.order = order
        self.zoned = False
        for found in map(match_date, examples):
            # A date such as 2024-01-02 says nothing about the order in 01/02/2024.
            if self.order is None and found and len(found.groupdict().get("a") or "year") < 3:
                readings = _readings(*map(found.groupdict().get, ("a", "b", "c", "mark")))
                self.order = next(iter(readings)) if len(readings) == 1 else None

    def instant(self, text: str) -> int | None:
        """Nanoseconds since 1970, or None if ``text`` has no date. With no zone, it is UTC."""
        found = match_date(text.strip())
        return self.read(found) if found and found.groupdict().get("a") else None

    def read(self, found: re.Match[str]) -> int:
        """Nanoseconds since 1970, or since midnight if there is no date."""
        parts = found.groupdict()
        days = self._day(found)[1] if parts.get("a") else 0
        if parts["hour"] is None:
            return days * DAY
        hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
        fraction = int((parts["fraction"] or "").ljust(9, "0")[:9])
        if parts["fraction"] and parts["second"] is None:
            if parts.get("a"):  # ISO 8601's fraction of a minute
                fraction *= 60
            else:  # a spreadsheet's mm:ss.0
                hour, minute, second = 0, hour, minute
        if half := parts.get("half"):
            hour = hour % 12 + 12 * (half.lower() == "p")
        if minute > 59 or second > 60 or (hour > 24 and parts.get("a")):
            raise InputError(f"{found[0]!r} is not a real time: correct it", "time_column")
        self.zoned = self.zoned or bool(parts["zone"] or parts["sign"])
        if parts["sign"]:
            offset = int(parts["zone_hour"]) * 60 + int(parts["zone_minute"] or 0)
            minute -= offset if parts["sign"] == "+" else -offset
        return days * DAY + ((hour * 60 + minute) * 60 + second) * SECOND + fraction

    def _day(self, found: re.Match[str]) -> tuple[str, int]:
        parts = found.groupdict()
        readings = _readings(parts["a"], parts["b"], parts["c"], parts.get("mark"), self.order)
        if not readings:
            order = f" in the order {self.order}" if self.order else ""
            raise InputError(f"{found[0]!r} is not a real date{order}: correct it", "time_column")
        if len(set(readings.values())) > 1:
            raise InputError(
                f"the date in {found[0]!r} is ambiguous: say whether the day or the month comes "
                f"first (--date-order {' or '.join(readings)})",
                "date_order",
            )
        return next(iter(readings.items()))

    def shifted(self, text: str, by_ns: int) -> str:
        """The time ``by_ns`` after ``text``, spelled in the same way."""
        found = match_date(text)
        assert found is not None
        parts = found.groupdict()
        local = text[: found.start("sign")].rstrip() if parts["sign"] else text
        seconds, nanoseconds = divmod(self.read(match_date(local) or found) + by_ns, SECOND)
        when = _EPOCH + timedelta(seconds=seconds)
        fields = {"hour": when.hour, "minute": when.minute, "second": when.second}
        if parts["fraction"] and parts["second"] is None:
            if parts.get("a"):
                nanoseconds = (when.second * SECOND + nanoseconds) // 60
            else:
                fields = {"hour": when.minute, "minute": when.second}
        if parts.get("a"):
            calendar = {"y": when.year, "m": when.month, "d": when.day}
            fields |= {k: calendar[v] for k, v in zip("abc", self._day(found)[0], strict=True)}
        new = {}
        if half := parts.get("half"):
            fields["hour"] = (when.hour - 1) % 12 + 1
            new["half"] = ("AP" if half.isupper() else "ap")[when.hour >= 12]
        for name, value in fields.items():
            if old := parts[name]:
                digits = f"{value if len(old) == 4 else value % 100:0{len(old)}d}"
                new[name] = digits if old.isdigit() else _MONTHS[value - 1].title()
        fraction = f"{nanoseconds:09d}".rstrip("0")
        if parts["fraction"]:
            new["fraction"] = fraction.ljust(len(parts["fraction"]), "0")
        elif fraction and parts["second"]:
            new["second"] += f".{fraction}"
        for name in sorted(new, key=found.start, reverse=True):
            text = text[: found.start(name)] + new[name] + text[found.end(name) :]
        return text
