"""Writing PRODML 2.1 HDF5, a piece at a time: raw samples, or the energy in frequency bands.

PRODML places channel ``i`` at ``(StartLocusIndex + i) * SpatialSamplingInterval``, which cannot
express an arbitrary first depth or uneven spacing. So other programs get depths to within half a
channel, and the exact depths and channel numbers are kept beside them, in ``CUSTOM``.
"""

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from daswatch.describe import iso_time
from mvlsw.errors import InputError

CUSTOM = "Acquisition/Custom/daswatch"  # holds Channel and, where they are known, Depth in metres
VERSION = 1  # of what CUSTOM holds

Target = str | Path | IO[bytes]
_CHUNK_BYTES = 1 << 18


def _text(value: str) -> np.bytes_:
    return np.bytes_(value.encode())


def _time_text(microseconds: int) -> np.bytes_:
    return _text(iso_time(microseconds * 1000).replace("Z", "+00:00"))


def _loci(depths: np.ndarray | None, first_channel: int) -> tuple[int, float, str]:
    """The first locus, the spacing and its unit. With no depths, distance counts channels."""
    if depths is None or not np.isfinite(depths).all():
        return first_channel, 1.0, ""
    spacing = (depths[-1] - depths[0]) / (len(depths) - 1) if len(depths) > 1 else depths[0]
    spacing = float(f"{spacing:.12g}") or 1.0
    return round(depths[0] / spacing), spacing, "m"


class _Writer:
    """The acquisition's description, and datasets that grow along one axis of times."""

    def __init__(
        self,
        target: Target,
        channels: int,
        sample_rate: float,
        start_time_ns: int | None,
        depths: Sequence[float] | np.ndarray | None,
        first_channel: int,
        attributes: Mapping[str, str | int | float] | None,
    ) -> None:
        import h5py

        known = None if depths is None else np.asarray(depths, np.float64)
        if known is not None and known.shape != (channels,):
            raise InputError(f"there are {known.size} depths for {channels} channels", "depths")
        self.rows = self._first_index = 0
        self._channels = channels
        self._origin = (0, start_time_ns or 0)  # a row and its time, which later rows follow
        self._datasets: list[Any] = []
        self._file = h5py.File(target, "w")
        self._file.attrs["uuid"] = _text(str(uuid.uuid4()))
        self._first_locus, spacing, unit = _loci(known, first_channel)
        self._acquisition = self._group(
            "Acquisition",
            {
                "schemaVersion": "2.1",
                "AcquisitionId": str(uuid.uuid4()),
                "VendorCode": "daswatch",
                "NumberOfLoci": channels,
                "StartLocusIndex": self._first_locus,
                "SpatialSamplingInterval": spacing,
                "SpatialSamplingInterval.uom": unit,
                "MinimumFrequency": 0.0,
                "MinimumFrequency.uom": "Hz",
                "MaximumFrequency": sample_rate / 2,
                "MaximumFrequency.uom": "Hz",
                "PulseRate": np.nan,
                "PulseRate.uom": "Hz",
                "PulseWidth": np.nan,
                "PulseWidth.uom": "ns",
                "TriggeredMeasurement": False,
            },
        )
        self._custom = self._file.create_group(CUSTOM)
        self._custom.attrs.update(
            {**(attributes or {}), "version": VERSION, "timed": start_time_ns is not None}
        )
        self._custom["Channel"] = first_channel + np.arange(channels)
        if known is not None:
            self._custom["Depth"] = known

    def _group(self, name: str, attributes: Mapping[str, Any]) -> Any:
        group = self._file.create_group(name)
        for key, value in {"uuid": str(uuid.uuid4()), **attributes}.items():
            group.attrs[key] = _text(value) if isinstance(value, str) else value
        return group

    def _add_times(self, group: Any, name: str, row_rate: float) -> None:
        self._row_ns = 1e9 / row_rate
        self._times = group.create_dataset(name, (0,), np.int64, maxshape=(None,), chunks=(1024,))
        self._times.attrs["Uom"] = _text("us")
        group.attrs.update(
            {
                "NumberOfLoci": self._channels,
                "OutputDataRate": float(row_rate),
                "OutputDataRate.uom": _text("Hz"),
            }
        )

    def _add_dataset(self, group: Any, name: str, dtype: np.dtype) -> Any:
        rows = min(max(1, _CHUNK_BYTES // (self._channels * dtype.itemsize)), 256)
        dataset = group.create_dataset(
            name,
            (0, self._channels),
            dtype,
            maxshape=(None, self._channels),
            chunks=(rows, self._channels),
        )
        dataset.attrs["Dimensions"] = np.array([b"time", b"locus"])
        self._datasets.append(dataset)
        return dataset

    def _append(self, pieces: Sequence[np.ndarray], start_time_ns: int | None) -> None:
        if start_time_ns is not None:
            self._origin = (self.rows, start_time_ns)
            self._custom.attrs["timed"] = True
        start, stop = self.rows, self.rows + len(pieces[0])
        row, time_ns = self._origin
        whole, rest = divmod(time_ns, 1000)
        offsets = np.rint((np.arange(start - row, stop - row) * self._row_ns + rest) / 1000)
        times = whole + offsets.astype(np.int64)
        for dataset, values in zip([self._times, *self._datasets], [times, *pieces], strict=True):
            dataset.resize(stop, axis=0)
            dataset[start:] = values
        self.rows = stop

    def close(self) -> None:
        """Write the first and last time, without which other programs cannot read the file."""
        if not self._file:
            return
        with self._file:
            ends = (self._times[0], self._times[-1]) if self.rows else [self._origin[1] // 1000] * 2
            first, last = (_time_text(int(time)) for time in ends)
            self._acquisition.attrs["MeasurementStartTime"] = first
            self._times.attrs.update({"StartTime": first, "EndTime": last})
            for dataset in (self._times, *self._datasets):
                dataset.attrs.update(
                    {
                        "Count": dataset.size,
                        "StartIndex": self._first_index,
                        "PartStartTime": first,
                        "PartEndTime": last,
                    }
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class RawWriter(_Writer):
    """Samples, stored in ``dtype``. Write NaN for missing rows, so that rows stay evenly spaced.

    ``target`` is a path, or a binary file that can also be read and sought. ``depths`` has one
    entry for each channel written. With no ``start_time_ns``, times count from 1970.
    ``first_sample`` is stored as ``StartIndex``, and ``attributes`` are kept in ``CUSTOM``.
    """

    def __init__(
        self,
        target: Target,
        *,
        channels: int,
        sample_rate: float,
        dtype: np.dtype | type | str,
        start_time_ns: int | None = None,
        depths: Sequence[float] | np.ndarray | None = None,
        first_channel: int = 0,
        first_sample: int = 0,
        attributes: Mapping[str, str | int | float] | None = None,
    ) -> None:
        super().__init__(
            target, channels, sample_rate, start_time_ns, depths, first_channel, attributes
        )
        group = self._group("Acquisition/Raw[0]", {"StartLocusIndex": self._first_locus})
        self._add_times(group, "RawDataTime", sample_rate)
        self._first_index = first_sample
        self._dtype = self._add_dataset(group, "RawData", np.dtype(dtype)).dtype

    def write(self, samples: np.ndarray, start_time_ns: int | None = None) -> None:
        """Add ``(time, channel)`` rows. Unless a time is given, they follow the last."""
        if samples.shape[1:] != (self._channels,) or not np.can_cast(samples.dtype, self._dtype):
            raise InputError(
                f"{samples.dtype} samples of shape {samples.shape} do not fit a file of "
                f"{self._channels} channels of {self._dtype}",
                "samples",
            )
        self._append([samples], start_time_ns)


class BandEnergyWriter(_Writer):
    """Mean squares in ``bands``, each a low and a high edge in Hz, at ``row_rate`` rows a second.

    ``sample_rate`` is that of the samples which they were computed from. The other arguments are
    those of :class:`RawWriter`.
    """

    def __init__(
        self,
        target: Target,
        *,
        channels: int,
        sample_rate: float,
        bands: Sequence[Sequence[float]] | np.ndarray,
        row_rate: float,
        start_time_ns: int | None = None,
        depths: Sequence[float] | np.ndarray | None = None,
        first_channel: int = 0,
        attributes: Mapping[str, str | int | float] | None = None,
    ) -> None:
        super().__init__(
            target, channels, sample_rate, start_time_ns, depths, first_channel, attributes
        )
        # dascore counts this group's loci from the acquisition's first, and looks for the unit on
        # each dataset, whereas OptaSense puts it on the group. The sender's unit is not known.
        unit = {"FbeDataUnit": _text("unitless")}
        group = self._group("Acquisition/Processed/Fbe[0]", {"StartLocusIndex": 0, **unit})
        self._add_times(group, "FbeDataTime", row_rate)
        for i, (low, high) in enumerate(bands):
            dataset = self._add_dataset(group, f"FbeData[{i}]", np.dtype(np.float32))
            dataset.attrs.update(StartFrequency=float(low), EndFrequency=float(high), **unit)

    def write(self, values: np.ndarray, start_time_ns: int | None = None) -> None:
        """Add ``(row, band, channel)`` values. Unless a time is given, they follow the last."""
        if values.shape[1:] != (len(self._datasets), self._channels):
            raise InputError(
                f"values of shape {values.shape} do not fit a file of {len(self._datasets)} bands "
                f"and {self._channels} channels",
                "values",
            )
        self._append(list(values.transpose(1, 0, 2)), start_time_ns)

    def close(self) -> None:
        """Finish the file. A single row gets a row of NaN after it, as dascore needs two."""
        if self._file and self.rows == 1:
            self.write(np.full((1, len(self._datasets), self._channels), np.nan, np.float32))
        super().close()


def joined_files(files: Sequence[IO[bytes]]) -> bytes:
    """One file with the samples of several that :class:`RawWriter` wrote for the same channels.

    Each is a group of its own, ``Raw[0]`` and on, so that each keeps its own start time.
    """
    import h5py

    with h5py.File(files[0], "r+") as whole:
        for i, file in enumerate(files[1:], 1):
            with h5py.File(file) as other:
                other.copy("Acquisition/Raw[0]", whole["Acquisition"], f"Raw[{i}]")
    files[0].seek(0)
    return files[0].read()
