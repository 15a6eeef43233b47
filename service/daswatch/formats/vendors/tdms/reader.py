"""Choosing a TDMS file's channels, and reading their rate, times, depths and scale."""

import re
from collections import ChainMap, defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats.containers.variables import describe
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.clock import follow_blocks
from daswatch.formats.metadata.lookup import Metadata
from daswatch.formats.metadata.names import meaning, natural_order
from daswatch.formats.metadata.values import Variable, positive
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import set_loci
from daswatch.formats.vendors.tdms.samples import RunSamples, open_with_library, unpack_channels
from daswatch.formats.vendors.tdms.segments import TIME_PROPERTIES, Segments
from daswatch.formats.views import Packing, unpack
from mvlsw.errors import FormatError, InputError


def open_tdms(path: Path, options: ReadOptions, resources: ExitStack) -> Recording:
    file = resources.enter_context(path.open("rb"))
    segments, notes = Segments(file), list[str]()
    if segments.runs == []:
        raise IncompleteError("the TDMS file has no whole row of samples: it is cut short or empty")
    paths = _choose(segments.numeric_channels, options.dataset, notes)
    clocks = [p for p in segments.channels if _group(p) == _group(paths[0]) and _is_clock(p)]
    packing, wanted = _linear_scales(segments, paths), set(paths)
    arrays: dict[str, Variable] = {}
    layouts = [layout for layout in segments.layouts if not wanted.isdisjoint(layout)]
    if segments.runs and packing and not clocks and all(map(wanted.issubset, layouts)):
        runs = [run for run in segments.runs if paths[0] in run.paths]
        recording = Recording(RunSamples(file, runs, paths), "TDMS", notes=notes)
        unpack(recording, packing)
        absent = segments.absent_rows
    else:
        with open_with_library(path) as tdms:
            by_path = {c.path: c for group in tdms.groups() for c in group.channels()}
            channels = [by_path[path] for path in paths]
            recording = Recording(unpack_channels(tdms, channels, resources), "TDMS", notes=notes)
            absent, rows = len(channels[0]) - recording.shape[0], recording.shape[0]
            for clock in (by_path[path] for path in clocks):
                unit = {"units": clock.properties.get("unit_string")}
                arrays[clock.name] = Variable(clock[:rows], unit)
    if segments.cut_short or absent:
        recording.note_cut(absent)
    scopes = [segments.properties[path] for path in (paths[0], _group(paths[0]), "/")]
    _describe(recording, Metadata(*scopes, arrays), options, paths)
    _locate_silixa(recording, ChainMap(*scopes))
    if not arrays:
        _follow_segments(recording, segments, options)
    return recording


def _names(path: str) -> list[str]:
    """The group's and the channel's name in a path such as ``/'Measurement'/'12'``."""
    return [name.replace("''", "'") for name in re.findall(r"/'((?:[^']|'')*)'", path)]


def _group(path: str) -> str:
    return "/'{}'".format(_names(path)[0].replace("'", "''"))


def _is_clock(path: str) -> bool:
    return getattr(meaning(_names(path)[-1]), "what", None) == "times"


def _choose(channels: list[str], wanted: str | None, notes: list[str]) -> list[str]:
    """The channels of the group that holds the samples, in the order of their numbers if any."""
    groups = defaultdict(list)
    for path in channels:
        if not _is_clock(path):
            groups[_names(path)[0]].append(path)
    sizes = sorted(map(len, groups.values()), reverse=True)
    if not sizes:
        raise FormatError("the TDMS file has no channel of numbers")
    if wanted is None and sizes[0] == 1:  # a group for each channel
        return [path for group in groups.values() for path in group]
    if (wanted is None and sizes[1:] and 2 * sizes[1] > sizes[0]) or wanted not in (None, *groups):
        listing = ", ".join(f"{name} ({len(g)} channels)" for name, g in list(groups.items())[:12])
        raise InputError(f"choose one group with --dataset; the file has: {listing}", "dataset")
    name = wanted or max(groups, key=lambda name: len(groups[name]))
    if wanted is None and sizes[1:]:
        notes.append(f"only the largest group, {name!r:.40}, is read; --dataset chooses another")
    # Names that differ only in a number give the order along the fibre, however they are listed.
    is_numbered = len({re.sub("[0-9]+", "", path) for path in groups[name]}) == 1
    return sorted(groups[name], key=natural_order) if is_numbered else groups[name]


def _linear_scales(segments: Segments, paths: list[str]) -> Packing | None:
    """Each channel's NI_Scale, or None if one of them is more than a single linear scale."""
    slopes, intercepts = np.ones(len(paths)), np.zeros(len(paths))
    for column, path in enumerate(paths):
        for owner in (path, _group(path), "/"):
            properties = segments.properties[owner]
            kinds = {n: v for n, v in properties.items() if n.endswith("]_Scale_Type")}
            if not kinds or properties.get("NI_Scaling_Status") == "scaled":
                continue
            if list(kinds.values()) != ["Linear"]:
                return None
            prefix = next(iter(kinds)).removesuffix("Scale_Type")
            slopes[column] = properties[f"{prefix}Linear_Slope"]
            intercepts[column] = properties[f"{prefix}Linear_Y_Intercept"]
            break
    return Packing(slopes, intercepts)


def _describe(
    recording: Recording, metadata: Metadata, options: ReadOptions, paths: list[str]
) -> None:
    if len(paths) == 1 and (count := metadata.number("channel_count") or 1) > 1:
        raise FormatError(
            f"the TDMS file has {count:g} channels packed into one, in an order that it does not "
            "state: export HDF5 or .npy"
        )
    describe(recording, metadata, options)
    recording.velocity = metadata.says_velocity()
    names = [_names(path)[-1] for path in paths]
    if recording.channel_numbers is None and all(re.fullmatch("[0-9]{1,9}", n) for n in names):
        recording.channel_numbers = np.array(names, np.int64)


def _locate_silixa(recording: Recording, properties: Mapping[str, Any]) -> None:
    if resolution := positive(properties.get("SpatialResolution[m]")):
        spacing = resolution * (positive(properties.get("Fibre Length Multiplier")) or 1)
        # To the nearest whole channel, as in the PRODML copy that Silixa's software makes.
        set_loci(recording, round(properties.get("Start Distance (m)", 0) / spacing), spacing)


def _follow_segments(recording: Recording, segments: Segments, options: ReadOptions) -> None:
    """Take the start, and any pauses, from the times that the segments set."""
    name = next((name for name in TIME_PROPERTIES if 0 in segments.stamps[name]), None)
    if name is None:
        return
    stamps = {row: t for row, t in segments.stamps[name].items() if row < recording.shape[0]}
    recording.start_time_ns = stamps[0]
    if rate := recording.sample_rate or options.rate:
        rows, times = np.array(sorted(stamps.items())).T
        follow_blocks(recording, rows, np.diff(times) * rate / 1e9, rate)
