"""The settings of a classifier, and its limits."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from mvlsw._arguments import whole_number
from mvlsw.errors import InputError

METHODS = ("spectrum", "coherence", "likelihood")  # in the order that "auto" prefers them
FAMILIES = ("level", "power", "shape", "coherence")  # of the features of the spectrum method
READS = ("channels", "stacks")
STACKS = 4  # of a zone
MAX_CHANNELS = 32
MAX_CLASSES = 64
MAX_LEVELS = 12
MAX_INDICES = 192
MAX_LAG = 16384
MIN_WINDOW, MAX_WINDOW = 4, 4096
MAX_VALUES = 2**32  # samples times channels, over all training signals
MIN_CLASS_SAMPLES = 32


@dataclass(frozen=True)
class DensitySettings:
    """The settings of ``coherence`` and ``likelihood``. The last three are None for the latter."""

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


@dataclass(frozen=True)
class SpectrumSettings:
    """The settings of ``spectrum``."""

    window: int
    features: tuple[str, ...]
    jitter: float
    sparse: bool
    linear: float
    tempering: float
    switch: float
    lag: int
    calibration: float


@dataclass(frozen=True)
class Task:
    """What one method is asked to learn. ``given`` has the settings that the caller fixed.

    ``centre`` and ``scale`` are each channel's median and typical step, which free a model of
    units and offsets. ``background`` is a place in the classes.
    """

    method: str
    given: dict[str, Any]
    priors: np.ndarray
    background: int
    reads: str
    centre: np.ndarray
    scale: np.ndarray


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
    "window": (int, MIN_WINDOW, MAX_WINDOW),
    "jitter": (float, 0, 20),
    "linear": (float, 0, 1),
    "calibration": (float, 0.01, 1),
}
_FLAGS = ("difference", "bias_correct", "sparse")
_DENSITY = {field.name for field in fields(DensitySettings)}
_TAKEN_BY = {
    "coherence": _DENSITY,
    "likelihood": _DENSITY - {"smoothing", "indices", "bias_correct"},
    "spectrum": {field.name for field in fields(SpectrumSettings)},
}
# The options of train that are no setting of a method.
OPTIONS = ("background", "differentiate", "groups", "model_channels", "priors", "reads", "warnings")


def check_settings(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return those of ``given`` that are not ``None``, as plain Python values."""
    if not isinstance(method, str) or method not in (*METHODS, "auto"):
        raise InputError(
            f"method must be 'auto', 'coherence', 'likelihood' or 'spectrum', not {method!r}",
            "method",
        )
    checked = {name: _check(name, value) for name, value in given.items() if value is not None}
    if method == "auto":
        return checked
    for name, value in checked.items():
        if name not in _TAKEN_BY[method] and value is not False:
            owner = next(each for each, names in _TAKEN_BY.items() if name in names)
            raise InputError(f"{name} belongs to the {owner} method: leave it out", name)
    return settings_for(method, checked)


def settings_for(method: str, given: dict[str, Any]) -> dict[str, Any]:
    """Those of ``given`` that this method has."""
    return {name: value for name, value in given.items() if name in _TAKEN_BY[method]}


def _check_features(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names or any(n not in FAMILIES for n in names):
        raise InputError(
            f"features must name some of {', '.join(FAMILIES)}, not {value!r:.80}", "features"
        )
    return tuple(name for name in FAMILIES if name in names)


def _check(name: str, value: Any) -> Any:
    if name == "features":
        return _check_features(value)
    if name in _FLAGS:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be true or false, not {value!r}", name)
        return bool(value)
    if name not in _RANGES:
        known = ", ".join(sorted([*_RANGES, *_FLAGS, "features", *OPTIONS]))
        raise InputError(f"there is no training option {name!r}: the options are {known}", name)
    kind, low, high = _RANGES[name]
    numeric = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
    if not numeric or not low <= value <= high:
        noun = "whole number" if kind is int else "number"
        raise InputError(f"{name} must be a {noun} from {low:g} to {high:g}, not {value!r}", name)
    if name == "window" and int(value).bit_count() != 1:
        raise InputError(f"window must be a power of two, not {value!r}", name)
    return kind(value)


def check_provenance(
    model_channels: Any, differentiate: Any, channels: int, reads: str
) -> tuple[tuple[int, ...] | None, bool | None]:
    """The two options that say how the signals were taken from the fibre, as plain values."""
    if differentiate is not None and not isinstance(differentiate, bool | np.bool_):
        raise InputError(
            f"differentiate must be true or false, not {differentiate!r:.80}", "differentiate"
        )
    if model_channels is not None:
        if reads == "stacks":
            raise InputError(
                "a model of stacks reads every channel: leave it out", "model_channels"
            )
        listed = (
            model_channels if isinstance(model_channels, list | tuple | range | np.ndarray) else ()
        )
        model_channels = tuple(whole_number(each, "model_channels", 0) for each in listed)
        if not len(model_channels) == len(set(model_channels)) == channels:
            raise InputError(
                f"model_channels must name {channels} different channels, one for each column of "
                "the signals",
                "model_channels",
            )
    return model_channels, None if differentiate is None else bool(differentiate)


def check_arrays(dtype: type, *expected: tuple[np.ndarray, tuple[int, ...]]) -> None:
    """Raise ValueError unless each stored array is finite, and of this type and its shape."""
    for array, shape in expected:
        if array.shape != shape or array.dtype != dtype or not np.isfinite(array).all():
            raise ValueError("an array has the wrong shape, type or values")
