"""PRODML 2.x HDF5, as Silixa, OptaSense and others write it.

Read directly: dascore drops the time zone, gives every raw group the loci of the whole
acquisition, spreads missing rows over the time step, and takes band energies for samples.
"""

from typing import Any

import numpy as np

from daswatch.formats.containers.hdf5 import DatasetSamples
from daswatch.formats.errors import IncompleteError
from daswatch.formats.metadata.dates import DateReader, epoch_unit
from daswatch.formats.metadata.names import choose_dataset, positive, scalar, words
from daswatch.formats.metadata.timing import fit_clock
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import find_gaps, metres, not_a_time_series, set_loci


def matches(file: Any) -> bool:
    return "Acquisition" in file and "NumberOfLoci" in file["Acquisition"].attrs


def open_file(file: Any, options: ReadOptions) -> Recording:
    acquisition = file["Acquisition"]
    dataset = _choose(acquisition, options.dataset)
    group = dataset.parent
    axes = words(dataset.attrs.get("Dimensions", ""))
    channels_first = axes[0] != "time" if "time" in axes else options.channels_first
    recording = Recording(DatasetSamples(dataset, channels_first), "PRODML")

    def attribute(name: str) -> Any:
        return group.attrs.get(name, acquisition.attrs.get(name))

    if spacing := positive(attribute("SpatialSamplingInterval")):
        unit = attribute("SpatialSamplingInterval.uom") or attribute("SpatialSamplingIntervalUnit")
        set_loci(recording, int(scalar(attribute("StartLocusIndex")) or 0), spacing * metres(unit))
    recording.sample_rate = positive(attribute("OutputDataRate"))
    recording.start_time_ns = DateReader().instant(str(scalar(dataset.attrs.get("PartStartTime"))))
    if "RawDataTime" in group:
        _apply_stamps(recording, group["RawDataTime"])
    return recording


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
    if not len(stamps):
        return
    first = int(stamps[0])
    unit = epoch_unit(first) or 1000  # the standard says microseconds
    if first and not stamps[-1]:
        raise IncompleteError("the last rows have no times yet: the file is half-written")
    if epoch_unit(first):
        recording.start_time_ns = first * unit
    # Some writers state the pulse rate as the output rate of a decimated recording.
    head = stamps[: 2**16].astype(np.int64) * unit
    usual = float(np.median(np.diff(head))) if len(head) > 1 else 0
    if usual > 0 and abs(usual * (recording.sample_rate or 0) / 1e9 - 1) > 0.1:
        recording.sample_rate = fit_clock(head).rate
    if usual > 0:
        find_gaps(recording, stamps, 1e9 / unit)
