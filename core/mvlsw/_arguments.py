"""Checks on scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from mvlsw.errors import InputError


def whole_number(value: object, field: str, least: int, most: int | None = None) -> int:
    """Return ``value`` as an int from ``least`` to ``most``, both included."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{field} must be a whole number {span}, not {value!r}", field)


def fraction(value: object, field: str) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise InputError(f"{field} must lie strictly between 0 and 1, not {value!r}", field)


def positive(value: object, field: str) -> float:
    """Return ``value`` as a finite float above 0."""
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise InputError(f"{field} must be a finite number above 0, not {value!r}", field)


def one_of(value: object, field: str, choices: Collection[str]) -> str:
    """Return ``value`` if it is among ``choices``."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{field} must be one of {', '.join(choices)}, not {value!r}", field)
