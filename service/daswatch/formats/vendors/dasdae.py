"""DASDAE, dascore's own HDF5 format. dascore unpickles its attributes, so they are not used."""

from typing import Any

from daswatch.formats.containers.hdf5 import DatasetSamples
from daswatch.formats.metadata.names import Metadata, choose_dataset, scalar
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.vendors.common import not_a_time_series


def matches(file: Any) -> bool:
    return scalar(file.attrs.get("__format__")) == "DASDAE"


def open_file(file: Any, options: ReadOptions) -> Recording:
    datasets = [patch["data"] for patch in file["waveforms"].values() if "data" in patch]
    dataset = file[choose_dataset({d.name.strip("/"): d.shape for d in datasets}, options.dataset)]
    patch = dataset.parent
    axes = scalar(patch.attrs["_dims"]).split(",")
    if "time" not in axes or any(axis.startswith(("ft_", "freq")) for axis in axes):
        raise not_a_time_series(f"data over {' and '.join(axes)}")
    items = {name: patch[f"_coord_{name}"][:] for name in axes if f"_coord_{name}" in patch}
    if "time" in items and items["time"].dtype.kind == "i":
        node = patch["_coord_time"]
        if any(scalar(node.attrs.get(f"is_{kind}64")) for kind in ("datetime", "timedelta")):
            items["time"] = items["time"].view("datetime64[ns]")
    recording = Recording(DatasetSamples(dataset, axes[0] != "time"), "DASDAE")
    return Metadata(items).describe(recording, options)
