"""The names, coordinates and units that let xarray make sense of a series.

They follow from shapes and attributes, so a new series needs nothing here. An attribute that is a
list as long as an axis names it: ``bands`` gives the dimension ``band``. An axis as long as the
fibre is ``channel``. ``units``, ``scale_factor`` and ``add_offset`` describe the array ``values``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_OF_VALUES = ("units", "scale_factor", "add_offset", "_FillValue")
_UNITS = {"band": "Hz"}


@dataclass(frozen=True)
class Fibre:
    """What the archive says of a stream."""

    name: str
    channels: int
    sample_rate: float
    depths: Sequence[float] | None


class Coordinate(NamedTuple):
    dimension: str
    values: np.ndarray
    attributes: dict[str, Any]


def _singular(name: str) -> str:
    return name.removesuffix("es" if name.endswith("sses") else "s")


def dimensions(
    name: str, shape: Sequence[int], attributes: Mapping[str, Any], fibre: Fibre
) -> list[str]:
    """The names of an array's axes after time."""
    lists = {k: len(v) for k, v in attributes.items() if isinstance(v, list) and k.isidentifier()}
    found: list[str] = []
    for axis, length in enumerate(shape, 1):
        fitting = [_singular(key) for key, size in lists.items() if size == length]
        fitting += ["channel"] if length == fibre.channels else []
        found.append(next((one for one in fitting if one not in found), f"{name}_{axis}"))
    return found


def coordinates(
    used: set[str], attributes: Mapping[str, Any], fibre: Fibre
) -> dict[str, Coordinate]:
    """The coordinates along the dimensions that are ``used``."""
    found = {}
    if "channel" in used:
        channels = np.array(attributes.get("channels", range(fibre.channels)), np.int64)
        found["channel"] = Coordinate("channel", channels, {})
        # Always there, so that a geometry which is given later only has to fill it in.
        depths = np.full(fibre.channels, np.nan) if fibre.depths is None else np.array(fibre.depths)
        found["depth"] = Coordinate("channel", depths[channels], {"units": "m"})
    for key, labels in attributes.items():
        if (name := _singular(key)) not in used - {"channel"} or not isinstance(labels, list):
            continue
        values, units = np.array(labels), {"units": _UNITS[name]} if name in _UNITS else {}
        if values.dtype.kind in "iuf" and values.shape[1:] == (2,):
            for end, edges in zip(("low", "high"), values.T, strict=True):
                found[f"{name}_{end}"] = Coordinate(name, edges.astype(np.float64), units)
        elif values.dtype.kind in "iuf" and values.ndim == 1:
            found[name] = Coordinate(name, values, units)
        else:
            found[name] = Coordinate(name, np.array([str(label) for label in labels]), {})
    return found


def value_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """With no stated units, values are in those of the sender's samples, which are not known."""
    return {"units": "1"} | {key: attributes[key] for key in _OF_VALUES if key in attributes}
