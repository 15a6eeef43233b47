"""Units of length, time and frequency, as files spell them."""

import re
from datetime import date
from typing import Any, NamedTuple

from daswatch.formats.metadata.dates import DAY, SECOND
from daswatch.formats.metadata.values import text


def _spellings(sizes: dict[Any, str]) -> dict[str, Any]:
    """Each name's size. Names of three or more letters also have a plural."""
    return {
        spelling: size
        for size, names in sizes.items()
        for name in names.split()
        for spelling in (name, f"{name}s")[: 1 + (len(name) > 2)]
    }


METRES: dict[str, float] = _spellings(
    {
        1.0: "m meter metre",
        1000.0: "km kilometer kilometre",
        0.1: "dm decimeter decimetre",
        0.01: "cm centimeter centimetre",
        0.001: "mm millimeter millimetre",
        0.3048: "ft foot feet",
        1200 / 3937: "ftus usft ft[us] us_survey_foot us_survey_feet survey_foot",
        304.8: "kft",
        0.0254: "in inch inches",
        0.9144: "yd yard",
        1609.344: "mi mile",
    }
)
NANOSECONDS: dict[str, int] = _spellings(
    {
        1: "ns nsec nanosecond",
        10**3: "us µs μs usec microsec microsecond",
        10**6: "ms msec millisec millisecond",
        SECOND: "s sec second",
        60 * SECOND: "min minute",
        3600 * SECOND: "h hr hrs hour",
        DAY: "d day",
    }
)
SECONDS = {name: size / SECOND for name, size in NANOSECONDS.items()}
HERTZ: dict[str, float] = _spellings(
    {1.0: "hz hertz sps 1/s s-1 s^-1 samples/s samples/sec", 1000.0: "khz kilohertz"}
)

# The reference time of the CF conventions, in which fields need no leading zeros.
_SINCE = re.compile(
    r"(?P<unit>\S+) +(?:since|after|from) +(?P<year>\d{1,4})-(?P<month>\d\d?)-(?P<day>\d\d?)"
    r"(?:[t ] *(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:\.(?P<part>\d*))?)?)?)?"
    r" *(?:z|utc|gmt)? *(?:(?P<sign>[+-]?)(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
)
_SPEED = re.compile(
    r"(1 )?([nuµμmc]|nano|micro|milli|centi)?(m|meters?|metres?)"
    r"( ?(/|per) ?(s|sec|second)|[ *.·]?s(\^|\*\*)?-1)"
)


class TimeUnit(NamedTuple):
    nanoseconds: float
    epoch_ns: int | None = None  # the time of the value 0, if the unit names one


def unit_size(unit: Any, sizes: dict[str, Any], default: float | None = None) -> float | None:
    """The size of a unit such as "ft" or "0.5 m": ``default`` if it is blank, None if unknown."""
    spelled = text(unit).lower()
    if not spelled:
        return default
    factor, _, name = spelled.partition(" ")
    if name in sizes and re.fullmatch(r"\d+\.?\d*(e-?\d+)?", factor):
        return float(factor) * sizes[name]
    return sizes.get(spelled.replace(" ", "_"))


def metres(unit: Any) -> float | None:
    """The length of a unit, or None if it is unknown. A file that names none means metres."""
    return unit_size(unit, METRES, 1.0)


def unknown_unit(what: str, unit: Any) -> str:
    return f"the unit of the {what}, {text(unit)[:40]!r}, is not known, so they are not used"


def time_unit(unit: Any) -> TimeUnit | None:
    """Read "ms" or "seconds since 2024-05-01 12:00:00". None if the unit is unknown.

    >>> time_unit("days since 1970-1-2 01:00 +01:00") == (DAY, DAY)
    True
    """
    found = _SINCE.fullmatch(text(unit).lower())
    size = unit_size(found["unit"] if found else unit, NANOSECONDS)
    if size is None or found is None:
        return None if size is None else TimeUnit(size)
    field = {k: int(v) if v and v.isdigit() else 0 for k, v in found.groupdict().items()}
    try:
        days = (date(field["year"], field["month"], field["day"]) - date(1970, 1, 1)).days
    except ValueError:
        return TimeUnit(size)
    zone = (field["zone_hour"] * 60 + field["zone_minute"]) * (-1 if found["sign"] == "-" else 1)
    seconds = (field["hour"] * 60 + field["minute"] - zone) * 60 + field["second"]
    return TimeUnit(size, days * DAY + seconds * SECOND + int(f"{found['part'] or '':0<9.9}"))


def says_velocity(units: list[str], descriptions: list[str]) -> bool:
    """Whether the samples' units or descriptions are those of velocity or displacement."""
    said = " ".join(units + descriptions).lower()
    if any(_SPEED.fullmatch(unit.lower()) for unit in units):
        return True
    return bool(re.search("velocity|displacement", said)) and not re.search("strain|/m|rad", said)
