"""The frequency band of each wavelet level."""

import numpy as np


def level_bands(levels: int, sample_rate: float | None = None) -> np.ndarray:
    """``(level, 2)``: the low and high edge of each octave, in Hz or in cycles per sample."""
    high = (sample_rate or 1.0) / 2.0 ** np.arange(1, levels + 1)
    return np.column_stack([high / 2, high])


def band_label(level: int, sample_rate: float | None) -> str:
    """``"250–500 Hz"`` for a level counted from 1, or ``"level 1"`` where the rate is unknown."""
    if sample_rate is None:
        return f"level {level}"
    low, high = (
        np.format_float_positional(edge, 3, unique=False, fractional=False, trim="-")
        for edge in level_bands(level, sample_rate)[-1]
    )
    return f"{low}–{high} Hz"
