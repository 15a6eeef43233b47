"""The settings of a classifier, and its limits."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from mvlsw.errors import InputError

METHODS = ("coherence", "likelihood")
READS = ("channels", "stacks")
STACKS = 4  # of a zone
MAX_CHANNELS = 32
MAX_CLASSES = 64
MAX_LEVELS = 12
MAX_INDICES = 192
MAX_LAG = 16384
MAX_VALUES = 2**26  # samples times channels, over all training signals
MIN_CLASS_SAMPLES = 32


@dataclass(frozen=True)
class Settings:
    """See :func:`mvlsw.train`. A setting that the method has no use for is ``None``."""

    levels: int
    difference: bool
    tempering: float
    switch: float
    shrinkage: float
    tails: float
    lag: int
    smoothing: int | None = None
    indices: int | None = None
    bias_correct: bool | None = None

    @property
    def half_window(self) -> int | None:
        """The half-width of the coarsest level's coherence window."""
        return self.smoothing and half_width(self.levels, self.smoothing)


def half_width(level: int, smoothing: int) -> int:
    """A level's window is never narrower than two of its wavelets."""
    return max(smoothing, 2**level)


_RANGES: dict[str, tuple[type, float, float]] = {
    "levels": (int, 1, MAX_LEVELS),
    "smoothing": (int, 1, 4096),
    "indices": (int, 1, MAX_INDICES),
    "lag": (int, 0, MAX_LAG),
    "tempering": (float, 1e-6, 1),
    "switch": (float, 1e-12, 1),
    "shrinkage": (float, 0, 1),
    "tails": (float, 1, 1e6),
}
_FLAGS = ("difference", "bias_correct")
_COHERENCE_ONLY = ("smoothing", "indices", "bias_correct")


def check_settings(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return those of ``given`` that are not ``None``, as plain Python values."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be 'coherence' or 'likelihood', not {method!r}", "method")
    checked = {name: _check(name, value) for name, value in given.items() if value is not None}
    for name in _COHERENCE_ONLY:
        if method != "coherence" and checked.pop(name, False):
            raise InputError(f"{name} belongs to the coherence method: leave it out", name)
    return checked


def _check(name: str, value: Any) -> bool | int | float:
    if name in _FLAGS:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be true or false, not {value!r}", name)
        return bool(value)
    if name not in _RANGES:
        known = ", ".join(sorted([*_RANGES, *_FLAGS, "background", "priors", "reads"]))
        raise InputError(f"there is no training option {name!r}: the options are {known}", name)
    kind, low, high = _RANGES[name]
    numeric = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
    if not numeric or not low <= value <= high:
        noun = "whole number" if kind is int else "number"
        raise InputError(f"{name} must be a {noun} from {low:g} to {high:g}, not {value!r}", name)
    return kind(value)
