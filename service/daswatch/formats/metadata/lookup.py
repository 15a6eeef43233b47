"""Finding a fact among the attributes and small arrays that lie beside the samples."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from daswatch.formats.metadata.dates import DateReader, epoch_ns
from daswatch.formats.metadata.names import key, meaning
from daswatch.formats.metadata.units import (
    HERTZ,
    SECONDS,
    says_velocity,
    time_unit,
    unit_size,
)
from daswatch.formats.metadata.values import Variable, finite, text
from mvlsw.errors import InputError

_UNIT_SUFFIXES = ("units", "unit", "uom")
# Names that give the unit of every time, or of every distance, in a file.
_GENERAL_UNITS = {
    "times": ("time",),
    "period": ("time",),
    **dict.fromkeys(("depths", "spacing", "first_depth", "last_depth"), ("distance", "depth")),
}
_LIKE_A_RATE = re.compile("rate$|ratehz|freq|interval|period|prf|^fs|^dt$")


class Entry(NamedTuple):
    name: str
    variable: Variable
    unit: str  # from the name, from the variable's attributes or from an attribute beside it


class Metadata:
    """Names and values from several scopes, of which the nearest to the samples comes first.

    ``notes`` says what was found but could not be used.
    """

    def __init__(self, *scopes: Mapping[str, Any]) -> None:
        self._scopes = scopes
        self._keyed = {key(n): (s, n) for s in reversed(scopes) for n in s}
        self.notes: list[str] = []

    def entries(self, what: str) -> Iterator[Entry]:
        """Every entry whose name has this meaning, the most trusted first."""
        for scope in self._scopes:
            found = [(m, name) for name in scope if (m := meaning(name)) and m.what == what]
            for (_, _, unit), name in sorted(found):
                # With a y beside it, x is a coordinate on a map.
                if key(name) not in ("x", "z") or "y" not in self._keyed:
                    variable = _variable(scope[name])
                    yield Entry(name, variable, unit or self._unit(name, variable, what))

    def vector(self, what: str, length: int) -> Entry | None:
        return next((e for e in self.entries(what) if e.variable.length == length), None)

    def number(self, what: str, sizes: dict[str, float] | None = None) -> float | None:
        """A single number. ``sizes`` are the units that it may have; with none it is in SI."""
        for name, variable, unit in self.entries(what):
            value = variable.scalar()
            if variable.values.dtype.kind == "m" and value is not None:
                value, unit = variable.values[...].ravel()[0] / np.timedelta64(1, "s"), "s"
            if isinstance(value, str) and (parts := re.fullmatch(r"([-+.\de]+) *(\D.*)", value)):
                value, unit = (value, unit) if finite(value) is not None else parts.groups()
            if (number := finite(value)) is None:
                continue
            # Seven digits, so that 0.001 in float32 is the 0.001 that its writer meant.
            number = float(f"{number:.7g}") if variable.values.dtype == np.float32 else number
            size = 1 if sizes is None else unit_size(unit.partition(" since ")[0], sizes, 1)
            if size is not None:
                return number * size
            self.note(f"{name[:40]} has the unknown unit {unit[:40]!r}, so it is not used")
        return None

    def rate(self) -> float | None:
        rate, period = self.number("rate", HERTZ), self.number("period", SECONDS)
        if rate and rate > 0:
            return rate
        return float(f"{1 / period:.15g}") if period and period > 0 else None

    def instant(self, what: str) -> int | None:
        """A date, as nanoseconds since 1970."""
        for name, variable, unit in self.entries(what):
            value = variable.scalar()
            if isinstance(value, str) and finite(value) is None:
                try:
                    if (time_ns := DateReader().instant(value)) is not None:
                        return time_ns
                except InputError:
                    pass
                if value.strip():
                    self.note(f"{name[:40]} is {value[:40]!r}, which is no clear date: not used")
            elif (number := finite(value)) is not None:
                number = value if isinstance(value, int) else number
                if (known := time_unit(unit)) and known.epoch_ns is not None:
                    return known.epoch_ns + round(number * known.nanoseconds)
                if (time_ns := epoch_ns(number)) is not None:
                    return time_ns
        return None

    def says_velocity(self, name: str = "") -> bool:
        """``name`` is that of the array of samples."""
        units, descriptions = (
            [text(entry.variable.scalar()) for entry in self.entries(what)]
            for what in ("unit", "quantity")
        )
        return says_velocity(units, [name, *descriptions])

    def possible_rates(self) -> list[str]:
        """Numbers whose names suggest the sample rate, though they may be another, as text."""
        likely = (place for name, place in self._keyed.items() if _LIKE_A_RATE.search(name))
        values = ((name, finite(_variable(scope[name]).scalar())) for scope, name in likely)
        return [f"{name[:40]} = {value:g}" for name, value in values if value][:4]

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _unit(self, name: str, variable: Variable, what: str) -> str:
        for attribute in variable.attrs:
            if key(attribute) in _UNIT_SUFFIXES:
                return text(variable.attrs[attribute])
        for stem in (key(name), *_GENERAL_UNITS.get(what, ())):
            for suffix in _UNIT_SUFFIXES:
                if place := self._keyed.get(stem + suffix):
                    return text(_variable(place[0][place[1]]).scalar())
        return ""


def _variable(value: Any) -> Variable:
    if isinstance(value, Variable):
        return value
    try:
        return Variable(np.asarray(value))
    except ValueError:  # nested lists of unequal lengths
        return Variable(np.asarray(None))
