"""DASDAE, dascore's own HDF5 format. Its attributes are pickles, which are never loaded."""

import pickletools
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from daswatch.formats.containers.hdf5 import DatasetSamples
from daswatch.formats.containers.variables import Contents, open_contents
from daswatch.formats.metadata.names import choose_dataset
from daswatch.formats.metadata.values import Variable, scalar, text
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import not_a_time_series


def matches(file: Any) -> bool:
    return scalar(file.attrs.get("__format__")) == "DASDAE"


def open_file(file: Any, options: ReadOptions) -> Recording:
    datasets = [patch["data"] for patch in file["waveforms"].values() if "data" in patch]
    path = choose_dataset({d.name.strip("/"): d.shape for d in datasets}, options.dataset)
    patch = file[path].parent
    axes = tuple(text(patch.attrs["_dims"]).split(","))
    if "time" not in axes:
        raise not_a_time_series(f"data over {' and '.join(axes)}")
    attributes = {name: patch.attrs.get(f"_attrs_{name}") for name in ("data_type", "data_units")}
    if _is_pickle(attributes["data_units"]):
        attributes["data_units"] = _quantity(list(_constants(attributes["data_units"])))
    names = [name.removeprefix("_coord_") for name in patch if name.startswith("_coord_")]
    variables = {name: _coordinate(patch, name, names) for name in names}
    variables["data"] = Variable(file[path], attributes, axes)
    return open_contents(
        Contents(variables), "DASDAE", replace(options, dataset="data"), DatasetSamples
    )


def _coordinate(patch: Any, name: str, names: list[str]) -> Variable:
    node = patch[f"_coord_{name}"]
    if scalar(node.attrs.get("is_datetime64")):
        return Variable(node, {"units": "ns since 1970-01-01"})
    if scalar(node.attrs.get("is_timedelta64")):
        return Variable(node, {"units": "ns"})
    unit = node.attrs.get("units", patch.attrs.get(f"_attrs_{name}_units"))
    if _is_pickle(unit):
        unit = _quantity(list(_constants(unit)))
    # The attribute "coords" is a dictionary with an entry, such as "units", for each coordinate.
    section: list[Any] = []
    for constant in _constants(patch.attrs.get("_attrs_coords")):
        if constant in names and section:
            break
        if section or constant == name:
            section.append(constant)
    if not text(unit) and "units" in section:
        unit = _quantity(section[section.index("units") + 1 :])
    return Variable(node, {"units": text(unit)})


def _is_pickle(value: Any) -> bool:
    return isinstance(value, bytes) and value.endswith(b".")


def _constants(pickled: Any) -> Iterator[Any]:
    """The strings, numbers and Nones in a pickle, in order, found without running it."""
    memo: dict[int, Any] = {}
    latest = other = object()
    for code, argument, _ in pickletools.genops(bytes(pickled)) if _is_pickle(pickled) else ():
        if code.name.endswith("PUT"):
            memo[argument] = latest  # type: ignore[index]
            continue
        if code.name.endswith("GET"):
            latest = memo.get(argument, other)  # type: ignore[arg-type]
        else:
            is_constant = code.name.endswith(("UNICODE", "STRING", "INT", "FLOAT", "NONE"))
            latest = argument if is_constant else other
        if latest is not other:
            yield latest


def _quantity(constants: list[Any]) -> str:
    """A unit as text, from the constants of a pickled string, None or pint quantity."""
    if not constants or not isinstance(constants[0], int | float):
        return text(constants[0]) if constants else ""
    # A quantity is its magnitude, then each unit's name and power.
    powers = [(a, b) for a, b in pairwise(constants) if isinstance(a, str) and b in (1, -1)]
    unit = " ".join(name if power == 1 else f"/ {name}" for name, power in powers[:2])
    return f"{constants[0]} {unit}"
