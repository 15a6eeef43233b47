"""What the vendors' readers share."""

import re
from typing import Any

import numpy as np

from daswatch.formats.metadata.names import scalar
from daswatch.formats.recording import Recording
from daswatch.formats.views import leave_gaps
from mvlsw.errors import FormatError

_METRES = {"ft": 0.3048, "feet": 0.3048, "foot": 0.3048, "km": 1000.0, "cm": 0.01, "mm": 0.001}
_STAMPS_AT_ONCE = 2**20
# How vendors name what they derive from the samples.
SPECTRAL = re.compile(r"psd|fft|fbe|spectr|\bdb\b|sqrt\(hz\)|energy|\bband\b", re.IGNORECASE)


def not_a_time_series(what: str) -> FormatError:
    return FormatError(
        f"this is not a time series: it holds {what}. "
        "Export the strain, strain rate or phase samples instead"
    )


def metres(unit: Any) -> float:
    """The length of a distance unit; vendors who name none mean metres."""
    return _METRES.get(str(scalar(unit)).strip().lower(), 1.0)


def set_loci(recording: Recording, first: int, spacing: float) -> None:
    """Number the channels from ``first``; channel 0 lies at distance 0."""
    recording.channel_numbers = first + np.arange(recording.shape[1])
    # Seven digits, since one instrument writes its spacing as float32 here and float64 there.
    recording.depths = recording.channel_numbers * float(f"{spacing:.7g}")


def find_gaps(recording: Recording, stamps: Any, per_second: float, jitter: float = 0.5) -> None:
    """Leave room for rows that ``stamps`` skips by more than ``jitter`` sample periods."""
    if recording.sample_rate is None:
        return
    rows, missing = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    stored = min(len(stamps), recording.shape[0])
    for start in range(0, stored - 1, _STAMPS_AT_ONCE):
        block = stamps[start : min(start + _STAMPS_AT_ONCE + 1, stored)]
        block = block if block.dtype.kind == "f" else block.astype(np.int64)
        extra = np.diff(block) * (recording.sample_rate / per_second) - 1
        # A stamp of zero was never written, and a leap of over an hour is a clock being set.
        found = np.flatnonzero(
            (extra > jitter) & (block[:-1] > 0) & (extra < 3600 * recording.sample_rate)
        )
        rows.append(start + found + 1)
        missing.append(np.rint(extra[found]).astype(np.int64))
    leave_gaps(recording, np.concatenate(rows), np.concatenate(missing))
