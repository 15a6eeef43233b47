"""Plain Python values from the many ways in which files wrap them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Variable:
    """An array or an attribute. ``values`` has a shape and a dtype, and can be sliced."""

    values: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)
    dims: tuple[str, ...] = ()  # the names of the axes, if the format has such names
    tie_indices: np.ndarray | None = None  # if given, there are values only at these positions

    @property
    def length(self) -> int | None:
        """How many entries a vector stands for, in a row or a column. None if it is no vector."""
        if self.tie_indices is not None:
            return int(self.tie_indices[-1]) + 1
        shape = self.values.shape
        return max(shape) if shape and math.prod(shape) == max(shape) else None

    def vector(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The stored entries of a vector from ``start`` to ``stop``."""
        shape = self.values.shape
        return np.ravel(self.values[(0,) * shape.index(max(shape)) + (slice(start, stop),)])

    def scalar(self) -> Any:
        return scalar(self.values[...]) if math.prod(self.values.shape) == 1 else None


def scalar(value: Any) -> Any:
    """The one value in an array, or None if there are more. Dates and bytes become text."""
    array = np.asarray(value)
    if array.size != 1:
        return None
    item = str(array.flat[0]) if array.dtype.kind == "M" else array.item()
    return item.decode(errors="replace") if isinstance(item, bytes) else item


def text(value: Any) -> str:
    """The text in a value, or "" if it is no text."""
    item = scalar(value)
    return item.strip(" \0") if isinstance(item, str) else ""


def words(value: Any) -> list[str]:
    """The lower-case words of a string or an array of strings."""
    return re.findall("[a-z]+", " ".join(str(scalar(v)) for v in np.ravel(value)).lower())


def finite(value: Any) -> float | None:
    try:
        number = float(scalar(value))
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def positive(value: Any) -> float | None:
    number = finite(value)
    return number if number is not None and number > 0 else None
