"""Reading PRODML frequency-band energy (FBE), from one file or from consecutive ones."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daswatch.formats.containers.hdf5 import DatasetSamples, open_file
from daswatch.formats.metadata.dates import DateReader, epoch_unit
from daswatch.formats.metadata.values import positive, scalar, words
from daswatch.formats.options import ReadOptions
from daswatch.formats.prodml_writer import CUSTOM
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import set_loci
from mvlsw.errors import FormatError, InputError

FORMAT = "PRODML band energy"
_HDF5_MAGIC = b"\x89HDF"
_SAME_RATE = 1e-3
_ROWS_INSPECTED = 64
_TO_POWER: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "power": lambda values: values,
    "rms": np.square,
    "dB": lambda values: 10 ** (values / 10),
}


@dataclass
class BandEnergyLog:
    """A recording of powers for each band. They share their rows, channels and times."""

    bands: np.ndarray  # (band, 2), in Hz
    recordings: list[Recording]


class _File(NamedTuple):
    path: Path
    group: Any
    bands: list[list[float]]
    samples: list[DatasetSamples]
    times_ns: np.ndarray
    rate: float


class _Stretch(NamedTuple):
    """Rows of the log that are stored one after another in a file."""

    rows: range
    file: _File
    stored_from: int


class _Powers:
    """One band of several stretches, as powers, with NaN between them."""

    dtype = np.dtype(np.float32)

    def __init__(self, stretches: list[_Stretch], band: int, scale: str) -> None:
        self._stretches, self._band, self._scale = stretches, band, scale
        self.shape = (stretches[-1].rows.stop, stretches[0].file.samples[band].shape[1])

    def read(self, start: int, stop: int) -> np.ndarray:
        out = np.full((stop - start, self.shape[1]), np.nan, np.float32)
        for rows, file, stored_from in self._stretches:
            low, high, shift = (
                max(start, rows.start),
                min(stop, rows.stop),
                stored_from - rows.start,
            )
            if low < high:
                out[low - start : high - start] = file.samples[self._band].read(
                    low + shift, high + shift
                )
        with np.errstate(over="ignore"):
            return _TO_POWER[self._scale](out)


def holds_band_energy(path: Path, options: ReadOptions) -> bool:
    """Whether a file is to be read as band energy. Raw samples come first, unless asked not to."""
    try:
        with path.open("rb") as file:
            if file.read(len(_HDF5_MAGIC)) != _HDF5_MAGIC:
                return False
        with ExitStack() as stack:
            acquisition = open_file(path, stack).get("Acquisition", {})
            groups = acquisition.items() if hasattr(acquisition, "items") else ()
            raw = any(name.lower().startswith("raw") and "RawData" in g for name, g in groups)
            asked = "fbe" in (options.dataset or "").lower()
            return bool(_groups(acquisition)) and (asked or not raw)
    except (OSError, InputError, FormatError, KeyError, TypeError, RuntimeError):
        return False  # the reader of samples says what is wrong with it


def open_band_energy(paths: list[Path], options: ReadOptions, stack: ExitStack) -> BandEnergyLog:
    """Open files of one log, in any order. Rows are placed by their times."""
    files = sorted((_open(path, options, stack) for path in paths), key=lambda f: f.times_ns[0])
    first = files[0]
    for other in files[1:]:
        same_rate = abs(other.rate / first.rate - 1) < _SAME_RATE
        same_width = other.samples[0].shape[1] == first.samples[0].shape[1]
        if not (same_rate and same_width and other.bands == first.bands):
            raise InputError(
                f"{other.path} has other bands, channels or rows a second than {first.path}: "
                "scan them apart"
            )
    stretches, notes = _place(files)
    scale = _scale(first, notes)
    recordings = []
    for band in range(len(first.bands)):
        recording = Recording(_Powers(stretches, band, scale), FORMAT, first.rate, notes=notes)
        recording.gaps = [
            range(a.rows.stop, b.rows.start)
            for a, b in pairwise(stretches)
            if a.rows.stop < b.rows.start
        ]
        _describe(recording, first, stretches)
        recordings.append(recording)
    return BandEnergyLog(np.array(first.bands), recordings)


def _groups(acquisition: Any) -> list[Any]:
    processed = acquisition.get("Processed", {}) if hasattr(acquisition, "get") else {}
    return [group for name, group in processed.items() if name.lower().startswith("fbe")]


def _open(path: Path, options: ReadOptions, stack: ExitStack) -> _File:
    if not holds_band_energy(path, options):
        raise InputError(f"{path} holds no band energy, unlike the other files: scan it apart")
    groups = _groups(open_file(path, stack)["Acquisition"])
    named = [g for g in groups if g.name.rpartition("/")[2] in (options.dataset or "")]
    if len(groups) > 1 and not named:
        names = ", ".join(group.name.strip("/") for group in groups)
        raise InputError(
            f"{path} has several logs: choose one of {names} with --dataset", "dataset"
        )
    group = (named or groups)[0]
    datasets = [
        d for name, d in group.items() if re.match(r"FbeData(?!Time)", name) and hasattr(d, "shape")
    ]
    try:
        # A band of FFT bins that starts with the bin at 0 Hz has a negative lower edge.
        edges = [
            [
                max(float(scalar(d.attrs["StartFrequency"])), 0),
                float(scalar(d.attrs["EndFrequency"])),
            ]
            for d in datasets
        ]
    except (KeyError, TypeError, ValueError):
        raise FormatError(
            f"{path} does not give each band's StartFrequency and EndFrequency"
        ) from None
    order = sorted(range(len(edges)), key=edges.__getitem__)
    samples = [DatasetSamples(datasets[i], _channels_first(datasets[i], options)) for i in order]
    if len({each.shape for each in samples}) != 1 or not all(samples[0].shape):
        raise FormatError(f"{path} has no rows of band energy, or bands of different sizes")
    times, rate = _times(group, datasets[0], samples[0].shape[0], options)
    return _File(path, group, [edges[i] for i in order], samples, times, rate)


def _channels_first(dataset: Any, options: ReadOptions) -> bool:
    axes = words(dataset.attrs.get("Dimensions", ""))
    return axes[0] != "time" if "time" in axes else options.channels_first


def _times(group: Any, dataset: Any, rows: int, options: ReadOptions) -> tuple[np.ndarray, float]:
    """The time of each row, and the rows a second. Timestamps overrule the stated rate."""
    rate = options.rate or positive(group.attrs.get("OutputDataRate"))
    stamps = np.asarray(group["FbeDataTime"][:rows] if "FbeDataTime" in group else [], np.int64)
    if options.rate is None and len(stamps) == rows > 1 and stamps[-1] > stamps[0]:
        times = stamps * (epoch_unit(int(stamps[0])) or 1000)  # the standard says microseconds
        usual = float(np.median(np.diff(times)))
        if usual > 0:
            return times, rate if rate and abs(usual * rate / 1e9 - 1) < 0.1 else 1e9 / usual
    if rate is None:
        raise InputError("the file does not state its rows a second: give --rate HZ", "rate")
    start = DateReader().instant(str(scalar(dataset.attrs.get("PartStartTime")))) or 0
    return start + np.rint(np.arange(rows) * 1e9 / rate).astype(np.int64), rate


def _place(files: list[_File]) -> tuple[list[_Stretch], list[str]]:
    """Number the rows, leaving room for missing ones, and dropping those that go back in time."""
    stretches: list[_Stretch] = []
    period, row, dropped = 1e9 / files[0].rate, -1, 0
    latest = files[0].times_ns[0] - round(period)
    for file in files:
        before = np.maximum.accumulate(np.concatenate([[latest], file.times_ns]))
        steps = np.rint(np.diff(before) / period).astype(np.int64)
        kept = np.flatnonzero(steps > 0)
        numbers = row + np.cumsum(steps)[kept]
        breaks = np.flatnonzero((np.diff(kept) > 1) | (np.diff(numbers) > 1)) + 1
        for a, b in pairwise([0, *breaks.tolist(), len(kept)] if len(kept) else []):
            stretches.append(
                _Stretch(range(int(numbers[a]), int(numbers[b - 1]) + 1), file, int(kept[a]))
            )
        row, latest, dropped = row + int(steps.sum()), before[-1], dropped + len(steps) - len(kept)
    notes = [f"{dropped:,} rows that repeat earlier times are left out"] if dropped else []
    if missing := row + 1 - sum(len(stretch.rows) for stretch in stretches):
        notes.append(f"the times skip {missing:,} rows, which are unknown")
    return stretches, notes


def _scale(file: _File, notes: list[str]) -> str:
    """Whether the values are powers, dB or root mean squares. Only their ratios matter."""
    owners = (file.group, *file.group.values())
    unit = next(
        (str(scalar(o.attrs["FbeDataUnit"])) for o in owners if "FbeDataUnit" in o.attrs), ""
    )
    head = file.samples[-1].read(0, min(len(file.times_ns), _ROWS_INSPECTED))
    if re.search(r"\bdb", unit, re.IGNORECASE) or (head < 0).mean() > 0.25:
        notes.append("the values are taken to be in dB")
        return "dB"
    if re.search(r"rms|sqrt", unit, re.IGNORECASE):
        notes.append("the values are taken to be amplitudes, and are squared")
        return "rms"
    if CUSTOM not in file.group.file and not re.search(r"2|²", unit):
        notes.append("the file does not say that its values are powers, but they are taken to be")
    return "power"


def _describe(recording: Recording, file: _File, stretches: list[_Stretch]) -> None:
    """Set the times and the depths."""
    root = file.group.file
    custom, acquisition = root.get(CUSTOM), root["Acquisition"]
    if file.times_ns[0] and (custom is None or custom.attrs.get("timed", True)):
        times = [(s.rows.start, int(s.file.times_ns[s.stored_from])) for s in stretches]
        recording.start_time_ns, recording.anchors = times[0][1], times[1:]

    def attribute(name: str) -> Any:
        return file.group.attrs.get(name, acquisition.attrs.get(name))

    if custom is not None:
        recording.channel_numbers = custom["Channel"][:]
        recording.depths = custom["Depth"][:] if "Depth" in custom else None
    elif spacing := positive(attribute("SpatialSamplingInterval")):
        unit = attribute("SpatialSamplingInterval.uom") or attribute("SpatialSamplingIntervalUnit")
        set_loci(recording, int(scalar(attribute("StartLocusIndex")) or 0), spacing, unit)
