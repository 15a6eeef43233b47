"""What the vendors' readers share."""

import re
from typing import Any

import numpy as np

from daswatch.formats.metadata.units import metres, unknown_unit
from daswatch.formats.recording import Recording
from mvlsw.errors import FormatError

# How vendors name what they derive from the samples.
SPECTRAL = re.compile(r"psd|fft|fbe|spectr|\bdb\b|sqrt\(hz\)|energy|\bband\b", re.IGNORECASE)


def not_a_time_series(what: str) -> FormatError:
    return FormatError(
        f"this is not a time series: it holds {what}. "
        "Export the strain, strain rate or phase samples instead"
    )


def set_loci(recording: Recording, first: int, spacing: float, unit: Any = None) -> None:
    """Number the channels from ``first``; channel 0 lies at distance 0."""
    recording.channel_numbers = first + np.arange(recording.shape[1])
    if (size := metres(unit)) is None:
        recording.notes.append(unknown_unit("distances", unit))
    else:
        # Seven digits, since one instrument writes its spacing as float32 here and float64 there.
        recording.depths = recording.channel_numbers * float(f"{spacing * size:.7g}")
