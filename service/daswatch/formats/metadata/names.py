"""The usual names under which people keep samples, rate, times and depths in their own files."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from daswatch.formats.metadata.dates import DateReader, epoch_unit
from daswatch.formats.metadata.timing import fit_clock
from daswatch.formats.options import ReadOptions
from daswatch.formats.recording import Recording
from daswatch.formats.views import leave_gaps
from mvlsw.errors import FormatError, InputError

_NAMES = {
    "rate": ("samplerate", "samplingrate", "samplingfrequency", "fs", "rate"),
    "period": ("dt", "dts"),
    "start": ("starttimens", "starttime", "begintime", "t0"),
    "times": ("time", "times", "t", "timestamps"),
    "depths": ("depths", "depth", "distance", "distances"),
    "spacing": ("dx", "dxm", "spacing", "channelspacing"),
    "numbers": ("channels", "channel", "channelnumbers"),
    "axes": ("dims", "axes", "dimensions"),
}
_SAMPLE_NAMES = ("data", "samples")


def _key(name: str) -> str:
    return re.sub("[^a-z0-9]|hz$", "", name.lower())


def is_metadata(name: str) -> bool:
    return any(_key(name) in names for names in _NAMES.values())


def scalar(value: Any) -> Any:
    """A Python value from the many ways in which HDF5 and NumPy wrap one."""
    array = np.asarray(value)
    if array.size != 1:
        return None
    item = str(array.flat[0]) if array.dtype.kind == "M" else array.item()
    return item.decode(errors="replace") if isinstance(item, bytes) else item


def words(value: Any) -> list[str]:
    """The lower-case words of a string or an array of strings."""
    return re.findall("[a-z]+", " ".join(str(scalar(v)) for v in np.ravel(value)).lower())


def positive(value: Any) -> float | None:
    try:
        number = float(scalar(value))
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) and number > 0 else None


def choose_dataset(shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """The name of the array that holds the samples, among a file's numeric arrays."""
    listing = ", ".join(f"{n} {s}" for n, s in [i for i in shapes.items() if i[1]][:12]) or "none"
    if wanted is not None:
        if wanted.strip("/") not in shapes:
            raise InputError(f"there is no array {wanted!r}; the file has: {listing}", "dataset")
        return wanted.strip("/")
    names = [name for name, shape in shapes.items() if len(shape) >= 2 and math.prod(shape) != 1]
    names = names or [n for n, s in shapes.items() if s and not is_metadata(n.split("/")[-1])]
    names = [name for name in names if name.lower() in _SAMPLE_NAMES] or names
    if not names:
        raise FormatError("the file holds no array of samples")
    if len(names) > 1:
        raise InputError(f"choose one array with --dataset; the file has: {listing}", "dataset")
    return names[0]


class Metadata:
    """The attributes and small arrays that lie beside the samples."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = {_key(name): value for name, value in items.items()}

    def _get(self, what: str) -> Any:
        return next((self._items[name] for name in _NAMES[what] if name in self._items), None)

    def _vector(self, what: str, length: int, kinds: str = "iuf") -> np.ndarray | None:
        vector = np.asarray(self._get(what))
        usable = vector.shape == (length,) and vector.dtype.kind in kinds
        return vector if usable and np.isfinite(vector).all() else None

    def channels_first(self, shape: tuple[int, ...], options: ReadOptions) -> bool:
        if options.axes is not None or len(shape) != 2:
            return options.channels_first
        if "time" in (axes := words(self._get("axes"))):
            return axes[0] != "time"
        return shape[0] != shape[1] and (
            np.shape(self._get("times")) == shape[1:] or np.shape(self._get("depths")) == shape[:1]
        )

    def describe(self, recording: Recording, options: ReadOptions) -> Recording:
        """Fill in what the metadata says about ``recording``."""
        rows, channels = recording.shape
        period = positive(self._get("period"))
        recording.sample_rate = positive(self._get("rate")) or (period and 1 / period)
        recording.start_time_ns = self._start_time()
        recording.channel_numbers = self._vector("numbers", channels, "iu")
        recording.depths = self._vector("depths", channels)
        if recording.depths is None and (spacing := positive(self._get("spacing"))):
            recording.depths = np.arange(channels) * spacing
        if rows > 1 and (times := self._vector("times", rows, "iufM")) is not None:
            _apply_times(recording, times, options.rate or recording.sample_rate)
        return recording

    def _start_time(self) -> int | None:
        value = scalar(self._get("start"))
        if isinstance(value, str):
            return DateReader().instant(value)
        return _epoch_ns(value) if isinstance(value, int | float) else None


def _epoch_ns(value: float) -> int | None:
    if (unit := epoch_unit(value)) is None:
        return None
    # A float64 holds today's date to about a quarter of a microsecond.
    return value * unit if isinstance(value, int) else round(value * unit / 1000) * 1000


def _apply_times(recording: Recording, times: np.ndarray, rate: float | None) -> None:
    if times.dtype.kind == "M":
        times, unit = times.astype("datetime64[ns]").astype(np.int64), 1
    else:
        unit = epoch_unit(float(times[0])) or 0
    timed = bool(unit) or times.dtype.kind == "f"  # small integers are only a counter
    recording.start_time_ns = _epoch_ns(times[0].item()) or recording.start_time_ns
    offsets = (times - times[0]).astype(np.float64) * (unit or 10**9)
    clock = fit_clock(np.rint(offsets).astype(np.int64), rate if timed else None)
    if timed and recording.sample_rate is None:
        recording.sample_rate = clock.rate
    leave_gaps(recording, clock.gap_rows, clock.gap_lengths)
