"""Aragón Photonics HDAS: the samples, and a header of 200 numbers with fixed positions."""

from typing import Any

import numpy as np

from daswatch.formats.containers.hdf5 import DatasetSamples
from daswatch.formats.containers.variables import describe
from daswatch.formats.metadata.axes import channels_first
from daswatch.formats.metadata.lookup import Metadata
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording

# The header's name, the name of the samples, and whether they are stored by channel.
_VARIANTS = (("hdas_header", "data", True), ("File_Header", "HDAS_DATA", False))
_HEADER_LENGTH = 200
_SPACING, _PULSE_RATE, _FIRST_DISTANCE, _START_SECONDS = 1, 6, 11, 100
_DECIMATIONS = [15, 98]


def _variant(file: Any) -> tuple[Any, Any, bool] | None:
    for header, samples, by_channel in _VARIANTS:
        if samples in file and getattr(file.get(header), "size", 0) == _HEADER_LENGTH:
            return file[header], file[samples], by_channel
    return None


def matches(file: Any) -> bool:
    return _variant(file) is not None


def open_file(file: Any, options: ReadOptions) -> Recording:
    variant = _variant(file)
    assert variant is not None
    stored, dataset, usual = variant
    header = np.ravel(stored[()])
    facts = {"dx": header[_SPACING], "x0": header[_FIRST_DISTANCE]}
    if decimation := float(header[_DECIMATIONS].prod()):
        facts["rate"] = float(header[_PULSE_RATE]) / decimation
    if header.dtype.itemsize == 8:  # float32 holds a date only to two minutes
        facts["start_time"] = header[_START_SECONDS]
    metadata = Metadata(dict(dataset.attrs), facts)
    by_channel = channels_first(dataset.shape, metadata, options, usual=usual)
    recording = Recording(DatasetSamples(dataset, by_channel), "Aragón HDAS")
    describe(recording, metadata, options)
    return recording
