"""A recording from named arrays and attributes, whichever format they came from."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from posixpath import basename, dirname, join
from typing import Any

import numpy as np

from daswatch.formats.metadata.axes import channels_first
from daswatch.formats.metadata.clock import apply_times
from daswatch.formats.metadata.lookup import Metadata
from daswatch.formats.metadata.names import choose_dataset
from daswatch.formats.metadata.units import METRES, metres, time_unit, unit_size, unknown_unit
from daswatch.formats.metadata.values import Variable, finite, text
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording, Samples
from daswatch.formats.views import Packing, Sliced, unpack
from mvlsw.errors import FormatError

_NETCDF_FILL = 9.969209968386869e36  # what NetCDF leaves in floats that were never written
# A rate in another group may well be that of the laser or the digitiser.
_HEADER = re.compile(
    "head|hdr|meta|attr|info|param|setting|config|propert|coord|axes|acquisition", re.I
)


@dataclass
class Contents:
    """A file's arrays, and the attributes of its groups, by path. The root's path is ""."""

    variables: dict[str, Variable] = field(default_factory=dict)
    groups: dict[str, Mapping[str, Any]] = field(default_factory=dict)

    def choose(self, wanted: str | None) -> str:
        """The path of the array of samples."""
        shapes = {
            path: variable.values.shape
            for path, variable in self.variables.items()
            if variable.values.dtype.kind in "iufc"
        }
        return choose_dataset(shapes, wanted)

    def metadata(self, chosen: str) -> Metadata:
        """What applies to the array ``chosen``: its group, those above, and groups of headers."""
        lineage = [dirname(chosen)]
        while lineage[-1]:
            lineage.append(dirname(lineage[-1]))
        headers = [
            group
            for group in self._group_paths()
            if _HEADER.search(basename(group))
            and dirname(group) in lineage
            and group not in lineage
        ]
        samples = self.variables[chosen]
        coordinates = self._coordinates(samples, dirname(chosen))
        return Metadata(samples.attrs, coordinates, *self._scopes(lineage + headers, chosen))

    def possible_rates(self, chosen: str) -> list[str]:
        """Whatever looks like a rate anywhere in the file."""
        scopes = self._scopes(self._group_paths(), chosen)
        return Metadata(self.variables[chosen].attrs, *scopes).possible_rates()

    def _group_paths(self) -> list[str]:
        return sorted({*self.groups, *map(dirname, self.variables)})

    def _scopes(self, groups: list[str], chosen: str) -> list[Mapping[str, Any]]:
        """The attributes of each group, and then its arrays other than ``chosen``."""
        arrays: dict[str, dict[str, Variable]] = {group: {} for group in groups}
        for path, variable in self.variables.items():
            if path != chosen and dirname(path) in arrays:
                arrays[dirname(path)][basename(path)] = variable
        return [scope for group in groups for scope in (self.groups.get(group, {}), arrays[group])]

    def _coordinates(self, samples: Variable, group: str) -> dict[str, Variable]:
        """The arrays that are tied to the samples' axes, under names that show their meaning."""
        found = {d: v for d in samples.dims if (v := self.variables.get(join(group, d)))}
        # xdas keeps only tie points, between which a coordinate is linear.
        listed = text(samples.attrs.get("coordinate_interpolation"))
        ties = re.findall(r"(\w+): (\w+) (\w+)\b(?!:)", listed) + [
            (name, f"{name}_indices", f"{name}_values")
            for name in {"time", "distance", *samples.dims}
        ]
        for name, *paths in ties:
            indices, values = (self.variables.get(join(group, path)) for path in paths)
            if indices and values:
                found[name] = replace(values, tie_indices=indices.vector())
        return {_named_by_unit(name, variable): variable for name, variable in found.items()}


def _named_by_unit(name: str, variable: Variable) -> str:
    unit = variable.attrs.get("units")
    if time_unit(unit) or variable.values.dtype.kind in "Mm":
        return "time"
    return "distance" if unit_size(unit, METRES) else name


def open_contents(
    contents: Contents,
    format: str,
    options: ReadOptions,
    samples_of: Callable[[Any, bool], Samples] = Sliced,
    usual: bool | None = None,
) -> Recording:
    """``samples_of(values, channels_first)`` reads the chosen array.

    ``usual`` is whether this kind of file has the channels first, if that is known.
    """
    chosen = contents.choose(options.dataset)
    variable, metadata = contents.variables[chosen], contents.metadata(chosen)
    by_channel = channels_first(variable.values.shape, metadata, options, variable.dims, usual)
    recording = Recording(samples_of(variable.values, by_channel), format)
    unpack(recording, _packing(variable, recording.shape[1]))
    recording.velocity = metadata.says_velocity(basename(chosen))
    shape = variable.values.shape
    describe(recording, metadata, options, shape[by_channel and len(shape) == 2])
    if recording.sample_rate is None:
        recording.possible_rates = contents.possible_rates(chosen)
    return recording


def describe(
    recording: Recording, metadata: Metadata, options: ReadOptions, stored_rows: int | None = None
) -> None:
    """Fill in the rate, the times and the channels. ``stored_rows`` counts any that are cut off."""
    recording.sample_rate = metadata.rate()
    recording.start_time_ns = metadata.instant("start")
    _locate_channels(recording, metadata)
    rows = stored_rows or recording.shape[0]
    if times := metadata.vector("times", rows):
        apply_times(recording, times, options.rate)
    else:
        recording.start_time_ns = recording.start_time_ns or metadata.instant("times")
        for name, variable, _ in metadata.entries("times"):
            if (variable.length or 0) > 1:
                metadata.note(
                    f"{name[:40]} has {variable.length:,} times for {rows:,} rows: not used"
                )
    if recording.sample_rate is None:
        recording.possible_rates = metadata.possible_rates()
    recording.notes += metadata.notes


def _locate_channels(recording: Recording, metadata: Metadata) -> None:
    channels, first = recording.shape[1], metadata.number("first_number")
    numbers = _numbers(metadata, "numbers", channels)
    if numbers is not None and not (numbers[0] % 1).any():
        recording.channel_numbers = numbers[0].astype(np.int64)
    elif first is not None:
        recording.channel_numbers = int(first) + np.arange(channels)
    if (depths := _numbers(metadata, "depths", channels)) is not None:
        if (size := metres(depths[1])) is None:
            metadata.note(unknown_unit("distances", depths[1]))
        else:
            recording.depths = depths[0] * size
    elif (spacing := metadata.number("spacing", METRES)) and spacing > 0:
        origin = metadata.number("first_depth", METRES)
        origin = (first or 0) * spacing if origin is None else origin
        recording.depths = origin + np.arange(channels) * spacing


def _numbers(metadata: Metadata, what: str, length: int) -> tuple[np.ndarray, str] | None:
    """A finite number for each channel, with their unit."""
    for _, variable, unit in metadata.entries(what):
        if variable.length == length and variable.values.dtype.kind in "iuf":
            packing = _packing(variable, 1)
            values = variable.vector().astype(np.float64) * packing.scale + packing.offset
            if variable.tie_indices is not None:
                values = np.interp(np.arange(length), variable.tie_indices, values)
            if np.isfinite(values).all():
                return values, unit
    return None


def _packing(variable: Variable, channels: int) -> Packing:
    """How the CF conventions turn stored numbers into values."""
    attrs, dtype = variable.attrs, variable.values.dtype
    if text(attrs.get("_Unsigned")).lower() == "true" and dtype.kind == "i":
        raise FormatError("the samples are unsigned but stored as signed: save them as NetCDF-4")

    def numbers(name: str) -> np.ndarray:
        values = np.ravel(attrs.get(name, ()))
        return values if values.dtype.kind in "iuf" else np.empty(0)

    def factor(name: str, default: float) -> Any:
        if len(values := numbers(name)) not in (0, 1, channels):
            raise FormatError(f"{name} has {len(values):,} values for {channels:,} channels")
        return values.astype(np.float64) if len(values) > 1 else finite(values) or default

    fills = [*numbers("_FillValue"), *numbers("missing_value"), *numbers("fill_value")]
    if dtype.kind == "f":
        fills += [_NETCDF_FILL] * bool(variable.dims and not fills and dtype.itemsize > 2)
        fills = [dtype.type(fill) for fill in fills if not np.isnan(fill)]
    limits = numbers("valid_range")
    lowest, highest = limits if len(limits) == 2 else (-np.inf, np.inf)
    lowest, highest = max([lowest, *numbers("valid_min")]), min([highest, *numbers("valid_max")])
    scale, offset = factor("scale_factor", 1), factor("add_offset", 0)
    return Packing(scale, offset, tuple(fills), lowest, highest)
