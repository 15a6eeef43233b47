"""The HDF5 layouts whose metadata dascore reads, with corrections where it is off."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daswatch.formats.containers.hdf5 import CUT_SHORT, DatasetSamples, is_cut
from daswatch.formats.containers.variables import describe
from daswatch.formats.errors import IncompleteError, MissingExtraError
from daswatch.formats.metadata.clock import follow_stamps
from daswatch.formats.metadata.lookup import Metadata
from daswatch.formats.metadata.timing import simplest_rate
from daswatch.formats.metadata.units import metres, says_velocity, unknown_unit
from daswatch.formats.metadata.values import Variable, positive, scalar, text
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import SPECTRAL, not_a_time_series
from daswatch.formats.views import Packing, keep_rows, unpack
from mvlsw.errors import FormatError


class Layout(NamedTuple):
    title: str
    reader: str  # dascore's name for the format
    marker: str  # a node or root attribute without which dascore need not be loaded
    locate: Callable[[Any], Any]
    correct: Callable[[Recording, Any], None] = lambda recording, file: None


def _prefer_rate(recording: Recording, stated: float | None) -> None:
    """A stated rate is the same in every file of a run, while one from timestamps wavers."""
    if stated and abs((recording.sample_rate or stated) / stated - 1) < 0.05:
        recording.sample_rate = simplest_rate(stated, 1e-12)


def _optodas(recording: Recording, file: Any) -> None:
    header = file["header"]
    if "dt" in header and (period := positive(header["dt"][()])):
        _prefer_rate(recording, 1 / period)
    if "dataScale" in header and (scale := float(scalar(header["dataScale"][()]))):
        unpack(recording, Packing(scale))
    recording.channel_numbers = header["channels"][:].astype(np.int64)
    unit = header["dimensionRanges/dimension1/unitScale"]
    recording.depths = recording.channel_numbers * float(scalar(header.get("dx", unit)[()]))


def _terra15_group(file: Any) -> Any:
    return file["data_product" if "data_product" in file else scalar(file.attrs["data_product"])]


def _terra15(recording: Recording, file: Any) -> None:
    group = _terra15_group(file)
    stamps = group["gps_time" if "gps_time" in group else "posix_time"]
    if stamps[-1] == 0:  # room is allocated in advance, and a stopped run leaves some unused
        keep_rows(recording, len(np.flatnonzero(stamps[:])))
    if period := positive(group["data"].attrs.get("dT", file.attrs.get("dt_computer"))):
        recording.sample_rate = 1 / period
    if frame := positive(file.attrs.get("frame_size")):
        follow_stamps(recording, stamps, 1, jitter=frame / 2)
    product = text(file.attrs.get("data_product"))
    recording.velocity = product.startswith(("velocity", "deformation", "displacement"))


def _silixa(recording: Recording, file: Any) -> None:
    # dascore adds the fibre's whole length to the first distance.
    attributes = file["Acoustic"].attrs
    _prefer_rate(recording, positive(attributes["SamplingFrequency[Hz]"]))
    first, resolution, multiplier = (
        float(scalar(attributes[name]))
        for name in ("Start Distance (m)", "SpatialResolution[m]", "Fibre Length Multiplier")
    )
    recording.depths = first + np.arange(recording.shape[1]) * resolution * multiplier


def _ap_sensing(recording: Recording, file: Any) -> None:
    _prefer_rate(recording, positive(file["ProcessingServer/DataRate"][()]))


def _gdr(recording: Recording, file: Any) -> None:
    acquisition = file["DasMetadata/Interrogator/Acquisition"].attrs
    _prefer_rate(recording, positive(acquisition.get("AcquisitionSampleRate")))
    follow_stamps(recording, file["DasRawData/DasTimeArray"], 1e9)


def _uptech(recording: Recording, file: Any) -> None:
    recording.sample_rate = positive(file["Acquisition/StrainRate"].attrs["acquisition_frequency"])


def _das_hdf5(recording: Recording, file: Any) -> None:
    # dascore takes one step between float64 dates for the period, which is off by up to 0.2 µs.
    arrays = {"time": Variable(file["t"]), "channel": Variable(file["channel"])}
    describe(recording, Metadata(arrays), ReadOptions())


_LAYOUTS = (
    Layout("OptoDAS", "OptoDAS", "acqSpec", lambda f: f["data"], _optodas),
    Layout(
        "Terra15",
        "TERRA15",
        "file_start_computer_time",
        lambda f: _terra15_group(f)["data"],
        _terra15,
    ),
    Layout("Silixa HDF5", "Silixa_H5", "Acoustic", lambda f: f["Acoustic"], _silixa),
    Layout("Neubrex", "NeubrexDAS", "Acoustic", lambda f: f["Acoustic"]),
    Layout("AP Sensing", "APSensing", "ProcessingServer", lambda f: f["DAS"], _ap_sensing),
    Layout("GDR", "GDR_DAS", "DasRawData", lambda f: f["DasRawData/RawData"], _gdr),
    Layout(
        "Uptech",
        "Uptech_H5",
        "Acquisition/StrainRate",
        lambda f: f["Acquisition/StrainRate"],
        _uptech,
    ),
    Layout("DAS-HDF5", "DASHDF5", "trace", lambda f: f["das"], _das_hdf5),
)


def open_layout(file: Any, options: ReadOptions) -> Recording | None:
    if "ProcessingServer" in file and "DAS" not in file:
        raise not_a_time_series("AP Sensing's band energies or other processed output")
    if SPECTRAL.search(product := str(file.attrs.get("data_product", ""))):
        raise not_a_time_series(f"the derived product {product!r}")
    for layout in _LAYOUTS:
        if layout.marker not in file and layout.marker not in file.attrs:
            continue
        if options.dataset and not _is_own_dataset(layout, file, options.dataset):
            continue
        if is_cut(file):
            raise IncompleteError(CUT_SHORT)
        if (summary := _scan(layout, Path(file.filename))) is not None:
            recording = _recording(layout, layout.locate(file), summary)
            layout.correct(recording, file)
            return recording
    return None


def _is_own_dataset(layout: Layout, file: Any, name: str) -> bool:
    try:
        return layout.locate(file).name.strip("/") == name.strip("/")
    except KeyError:
        return False


class _OpenPath(io.FileIO):
    """dascore wants a path, which HDF5 would lock. An open file that is a path too avoids that."""

    def __fspath__(self) -> str:
        return str(self.name)


def _scan(layout: Layout, path: Path) -> Any:
    try:
        from dascore.io import FiberIO
    except ImportError:
        raise MissingExtraError(f"reading {layout.title} files", "formats") from None
    with warnings.catch_warnings(action="ignore"):
        reader = FiberIO.manager.get_fiberio(format=layout.reader)
        try:
            with _OpenPath(path) as file:
                return reader.scan(file)[0] if reader.get_format(file) else None
        except Exception as error:  # dascore lets through whatever odd metadata provokes
            raise FormatError(
                f"the {layout.title} metadata cannot be read ({error!r}): the file is damaged, "
                "or of a version that dascore does not know"
            ) from error


def _recording(layout: Layout, dataset: Any, summary: Any) -> Recording:
    axes = summary.dim_tuple
    if "time" not in axes or dataset.ndim != 2:
        raise not_a_time_series(f"data over {' and '.join(axes)}")
    recording = Recording(DatasetSamples(dataset, axes[0] != "time"), layout.title)
    rows, channels = recording.shape
    time = summary.coords["time"]
    recording.start_time_ns = _nanoseconds(time.min)
    # dascore rounds steps to the nanosecond.
    if time.step is not None and time.step > np.timedelta64(0):
        step = float(_nanoseconds(time.step))
        recording.sample_rate = simplest_rate(1e9 / step, 1 / step)
    elif rows > 1 and (span := _nanoseconds(time.max) - recording.start_time_ns) > 0:
        recording.sample_rate = simplest_rate(1e9 * (rows - 1) / span, 1000 / span)
    if (distance := summary.coords.get("distance")) is not None:
        unit = "" if distance.units is None else f"{distance.units:~}"
        if (size := metres(unit)) is None:
            recording.notes.append(unknown_unit("distances", unit))
        else:
            recording.depths = (
                np.linspace(float(distance.min), float(distance.max), channels) * size
            )
    unit = "" if summary.data_units is None else f"{summary.data_units:~}"
    recording.velocity = says_velocity([unit], [summary.data_type])
    return recording


def _nanoseconds(value: Any) -> int:
    return int(value.astype(f"{value.dtype.kind}8[ns]").astype(np.int64))
