"""Dates and times of day as people write them, to the nanosecond."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache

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


@lru_cache(maxsize=1024)
def _readings(a: str, b: str, c: str, mark: str | None) -> dict[str, int]:
    """Days since 1970 under each order of the three fields that gives a real date."""
    if len(a) == 4 and a.isdigit():
        orders = ["ymd"]
    elif a.isalpha():
        orders = ["mdy"]
    elif b.isalpha() or mark == ".":
        orders = ["dmy"]
    else:
        orders = ["dmy", "mdy"] if len(c) == 4 or mark == "/" else ["dmy", "mdy", "ymd"]
    values = [int(f) if f.isdigit() else _MONTHS.index(f[:3].lower()) + 1 for f in (a, b, c)]
    readings = {}
    for order in orders:
        year, month, day = (values[order.index(letter)] for letter in "ymd")
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        if 1900 <= year <= 2190:  # so that any difference fits 64 bits of nanoseconds
            try:
                readings[order] = (date(year, month, day) - _EPOCH.date()).days
            except ValueError:
                continue
    return readings


class DateReader:
    """Reads the dates of one file, which share one order of day, month and year."""

    def __init__(self, order: str | None = None, examples: Iterable[str] = ()) -> None:
        self.order = order
        self.zoned = False
        for found in map(match_date, examples):
            if self.order is None and found and found.groupdict().get("a"):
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
        if parts["fraction"] and parts["second"] is None:  # a spreadsheet's mm:ss.0
            hour, minute, second = 0, hour, minute
        if half := parts.get("half"):
            hour = hour % 12 + 12 * (half.lower() == "p")
        if minute > 59 or second > 60 or (hour > 24 and parts.get("a")):
            raise InputError(f"{found[0]!r} is not a real time: correct it", "time_column")
        self.zoned = self.zoned or bool(parts["zone"] or parts["sign"])
        if parts["sign"]:
            offset = int(parts["zone_hour"]) * 60 + int(parts["zone_minute"] or 0)
            minute -= offset if parts["sign"] == "+" else -offset
        fraction = int((parts["fraction"] or "").ljust(9, "0")[:9])
        return days * DAY + ((hour * 60 + minute) * 60 + second) * SECOND + fraction

    def _day(self, found: re.Match[str]) -> tuple[str, int]:
        parts = found.groupdict()
        readings = _readings(parts["a"], parts["b"], parts["c"], parts.get("mark"))
        if self.order in readings:
            return str(self.order), readings[str(self.order)]
        if not readings:
            raise InputError(f"{found[0]!r} is not a real date: correct it", "time_column")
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
