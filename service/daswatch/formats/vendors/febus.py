"""Febus A1 HDF5: blocks of samples, each with one timestamp, which may overlap.

How much of a block is new follows from the time between blocks. dascore assumes an overlap
wherever the file states none, and so drops half of the samples of some files.
"""

from typing import Any

import numpy as np

from daswatch.formats.containers.hdf5 import check_readable, is_cut
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.clock import apply_steps
from daswatch.formats.metadata.names import choose_dataset
from daswatch.formats.metadata.timing import simplest_rate
from daswatch.formats.metadata.values import positive
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import SPECTRAL, not_a_time_series
from mvlsw.errors import FormatError


class BlockSamples:
    """Rows ``skip`` to ``skip + keep`` of every block, end to end."""

    def __init__(self, dataset: Any, blocks: int, skip: int, keep: int) -> None:
        check_readable(dataset)
        self._dataset, self._skip, self._keep = dataset, skip, keep
        self.shape = (blocks * keep, dataset.shape[2])
        self.dtype = dataset.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        parts = []
        for block in range(start // self._keep, (stop - 1) // self._keep + 1):
            first = max(start - block * self._keep, 0) + self._skip
            last = min(stop - block * self._keep, self._keep) + self._skip
            parts.append(self._dataset[block, first:last])
        return np.concatenate(parts)


def _children(group: Any, prefix: str) -> list[Any]:
    names = group.keys() if hasattr(group, "keys") else ()
    return [group[name] for name in names if name.startswith(prefix)]


def _zones(file: Any) -> list[Any]:
    sources = [source for name in file for source in _children(file.get(name), "Source")]
    return [z for source in sources for z in _children(source, "Zone") if "Spacing" in z.attrs]


def matches(file: Any) -> bool:
    return bool(_zones(file))


def open_file(file: Any, options: ReadOptions) -> Recording:
    dataset = _choose(file, options.dataset)
    zone = dataset.parent
    stamps = np.ravel(zone.parent["time"][()]).astype(np.float64)[: len(dataset)]
    stamps = np.trim_zeros(stamps, "b")  # room is allocated in advance
    if not len(stamps) or not stamps.all() or is_cut(file):
        raise IncompleteError("some blocks have no time yet: the file is half-written")
    rate, stored = _rate(zone.attrs), dataset.shape[1]
    keep = _new_rows(zone.attrs, stamps, rate, stored)
    skip = (stored - keep) // 2
    recording = Recording(BlockSamples(dataset, len(stamps), skip, keep), "Febus", rate)
    if len(stamps) < len(dataset):
        recording.note_cut((len(dataset) - len(stamps)) * keep)
    origin, extent, spacing = (zone.attrs[name] for name in ("Origin", "Extent", "Spacing"))
    # Origin is in ms from the block's stamp; Extent counts the rows already trimmed from it.
    first = stamps[0] + origin[1] / 1000 + (skip + extent[2]) / rate
    recording.start_time_ns = round(first * 1e6) * 1000
    recording.channel_numbers = int(extent[0]) + np.arange(recording.shape[1])
    recording.depths = origin[0] + recording.channel_numbers * float(spacing[0])
    lost = np.rint(np.diff(stamps) * rate / keep).astype(np.int64) - 1
    after = np.flatnonzero(lost)
    seconds = np.diff(stamps)[after]
    steps = np.where(lost[after] > 0, lost[after] * keep, seconds * rate - keep)
    apply_steps(recording, (after + 1) * keep, steps, rate)
    return recording


def _choose(file: Any, wanted: str | None) -> Any:
    shapes = {d.name.strip("/"): d.shape for zone in _zones(file) for d in zone.values()}
    series = {
        name: shape
        for name, shape in shapes.items()
        if len(shape) == 3 and not SPECTRAL.search(name.split("/")[-1])
    }
    name = choose_dataset(series if series and wanted is None else shapes, wanted)
    if name not in series:
        raise not_a_time_series(f"a spectrum or band energies, {name.split('/')[-1]!r}")
    return file[name]


def _rate(attributes: Any) -> float:
    # Files without a version give the output rate as SamplingRate, and Spacing may be stale.
    # In later and in the very earliest files SamplingRate is the digitiser's, in hundreds of MHz.
    stated = positive(attributes.get("SamplingRate"))
    if "Version" not in attributes and stated and stated < 1e7:
        return stated
    return simplest_rate(1000 / float(attributes["Spacing"][1]), 1e-7)


def _new_rows(attributes: Any, stamps: np.ndarray, rate: float, stored: int) -> int:
    """How many rows of each block are not also in its neighbours."""
    if millihertz := positive(attributes.get("BlockRate")):
        return _check_rows(rate * 1000 / millihertz, stored)
    overlap = positive(attributes.get("Overlap", attributes.get("BlockOverlap")))
    if len(stamps) < 2:
        return round(stored / (1 + (overlap or 0) / 100))
    measured = float(np.median(np.diff(stamps))) * rate
    # Stamps jitter, so they only choose between the overlaps that the instrument can have made.
    for percent in (overlap or 0, 0, 100):
        if abs(stored / (1 + percent / 100) / measured - 1) < 0.03:
            return round(stored / (1 + percent / 100))
    return _check_rows(measured, stored)


def _check_rows(rows: float, stored: int) -> int:
    if not 1 <= round(rows) <= stored:
        raise FormatError(
            f"the Febus blocks have {stored} rows but lie {rows:.0f} samples apart, "
            "so they are not one continuous time series"
        )
    return round(rows)
