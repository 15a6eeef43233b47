"""Whether a file continues another: the same fibre, and a start time that follows on."""

from collections.abc import Sequence

import numpy as np

# A rate that is worked out from one file's timestamps differs a little from the next file's.
_RATE_TOLERANCE = 2e-3
# Writers round depths differently. This is a share of the channel spacing.
_DEPTH_TOLERANCE = 0.25
# How far a file's start time may be off, and the file still follow on from the one before.
_JITTER_SECONDS = 0.025
_JITTER_SHARE = 1e-3  # of the file's length

Depths = Sequence[float] | np.ndarray | None


def rates_differ(rate: float | None, other: float | None) -> bool:
    return bool(rate and other and abs(rate / other - 1) > _RATE_TOLERANCE)


def depths_differ(depths: Depths, other: Depths) -> bool:
    """Whether the same number of channels lie elsewhere. Unknown depths match any."""
    if depths is None or other is None:
        return False
    ours, theirs = np.asarray(depths, float), np.asarray(other, float)
    spacing = np.median(np.abs(np.diff(ours))) if len(ours) > 1 else 1.0
    return bool((np.abs(ours - theirs) > _DEPTH_TOLERANCE * spacing + 1e-6).any())


def describe_depths(depths: Depths) -> str:
    return "unknown depths" if depths is None else f"{depths[0]:.6g} to {depths[-1]:.6g} m"


def is_jitter(offset: float, rate: float, rows: int, format: str) -> bool:
    """Whether a file of ``rows`` that starts ``offset`` samples late still follows on directly."""
    seconds = 1 if format == "SEG-Y" else _JITTER_SECONDS  # its start times are whole seconds
    return abs(offset) <= min(max(rate * seconds, _JITTER_SHARE * rows), rows / 2)


def describe_offset(offset: float, rate: float) -> str:
    """Such as "8 samples (8 ms) late"."""
    size = f"{round(abs(offset)):,} samples ({abs(offset) / rate * 1000:.4g} ms)"
    return f"{size} {'late' if offset > 0 else 'early'}"
