"""PRODML 2.x HDF5, as Silixa, OptaSense and others write it.

Read directly: dascore drops the time zone, gives every raw group the loci of the whole
acquisition, spreads missing rows over the time step, and takes band energies for samples.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from daswatch.formats.containers.hdf5 import DatasetSamples, is_cut
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.axes import channels_first
from daswatch.formats.metadata.clock import follow_stamps, forward_run
from daswatch.formats.metadata.dates import epoch_unit
from daswatch.formats.metadata.lookup import Metadata
from daswatch.formats.metadata.names import choose_dataset
from daswatch.formats.metadata.timing import fit_clock
from daswatch.formats.metadata.units import HERTZ, NANOSECONDS, unit_size
from daswatch.formats.metadata.values import Variable, positive, scalar
from daswatch.formats.options import ReadOptions
from daswatch.formats.prodml_writer import CUSTOM
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import not_a_time_series, set_loci
from daswatch.formats.views import keep_rows

_ONSET, _PEAK = "Acquisition/Raw[0]/RawData", "Acquisition/Raw[1]/RawData"


def matches(file: Any) -> bool:
    return "Acquisition" in file and "NumberOfLoci" in file["Acquisition"].attrs


def open_file(file: Any, options: ReadOptions) -> Recording:
    acquisition = file["Acquisition"]
    # In a clip of a long event, daswatch keeps the onset and then the peak.
    has_peak = options.dataset is None and CUSTOM in file and _PEAK in file
    dataset = _choose(acquisition, _ONSET if has_peak else options.dataset)
    group = dataset.parent
    stamps = _stamps(group)

    def attribute(name: str) -> Any:
        return group.attrs.get(name, acquisition.attrs.get(name))

    facts = {name: attribute(name) for name in ("NumberOfLoci", "RawDataUnit", "RawDescription")}
    facts |= {"RawDataTime": Variable(stamps)} if stamps is not None else {}
    rate = positive(attribute("OutputDataRate"))
    size = unit_size(attribute("OutputDataRate.uom") or attribute("OutputDataRateUnit"), HERTZ, 1)
    rate = rate * size if rate and size else None
    metadata = Metadata(dict(dataset.attrs), facts | {"rate": rate})
    by_channel = channels_first(dataset.shape, metadata, options)
    recording = Recording(DatasetSamples(dataset, by_channel), "PRODML", rate)
    if spacing := positive(attribute("SpatialSamplingInterval")):
        unit = attribute("SpatialSamplingInterval.uom") or attribute("SpatialSamplingIntervalUnit")
        set_loci(recording, int(scalar(attribute("StartLocusIndex")) or 0), spacing, unit)
    recording.start_time_ns = metadata.instant("start")
    recording.velocity = metadata.says_velocity()
    recording.notes += metadata.notes
    if has_peak:
        recording.notes.append(f"this is the event's onset; --dataset '{_PEAK}' reads its peak")
    if stamps is not None:
        _apply_stamps(recording, stamps)
    if CUSTOM in file:
        _apply_custom(recording, file[CUSTOM])
    return recording


def _stamps(group: Any) -> Any:
    """The time of each row, unless there is none, or it lies beyond the end of a cut file."""
    try:
        stamps = group["RawDataTime"]
        return stamps if len(stamps) and stamps[-1] is not None else None
    except (KeyError, OSError, RuntimeError):
        if "RawDataTime" in group and not is_cut(group.file):
            raise
        return None


def _apply_custom(recording: Recording, custom: Any) -> None:
    """What daswatch adds to its own files, since PRODML has only evenly spaced loci and dates."""
    recording.channel_numbers = custom["Channel"][:]
    recording.depths = custom["Depth"][:] if "Depth" in custom else None
    if not custom.attrs["timed"]:
        recording.start_time_ns, recording.anchors = None, []


def _choose(acquisition: Any, wanted: str | None) -> Any:
    raw = [
        g["RawData"]
        for n, g in acquisition.items()
        if n.lower().startswith("raw") and "RawData" in g
    ]
    if "Processed" in acquisition and (not raw or "Processed" in (wanted or "")):
        raise not_a_time_series("frequency-band energies or spectra (PRODML processed data)")
    if not raw:
        raise IncompleteError("the PRODML file has no raw samples: it may be half-written")
    return acquisition.file[choose_dataset({d.name.strip("/"): d.shape for d in raw}, wanted)]


def _apply_stamps(recording: Recording, stamps: Any) -> None:
    first = int(stamps[0])
    # The standard says microseconds.
    unit = epoch_unit(first) or int(unit_size(stamps.attrs.get("Uom"), NANOSECONDS) or 1000)
    count = len(stamps)
    if first and not stamps[-1]:  # room was allocated in advance, and the writer stopped
        count = bisect_left(range(count), True, key=lambda row: not stamps[row])
        absent = recording.shape[0] - count
        if absent > 0:
            keep_rows(recording, count)
            recording.note_cut(absent)
    if epoch_unit(first):
        recording.start_time_ns = first * unit
    # Some writers state the pulse rate as the output rate of a decimated recording.
    head = forward_run(stamps[: min(count, 2**16)].astype(np.int64) * unit)
    usual = float(np.median(np.diff(head))) if len(head) > 1 else 0
    if usual > 0 and abs(usual * (recording.sample_rate or 0) / 1e9 - 1) > 0.1:
        recording.sample_rate = fit_clock(head).rate
    if usual > 0:
        follow_stamps(recording, stamps, 1e9 / unit)
