"""Reducing an array to the bytes of a picture, in the form that the waterfall route has."""

import base64
from typing import Annotated, Any, NamedTuple

import numpy as np
from fastapi import Query

from mvlsw.products.waterfall.tiles import bin_edges

Pixels = Annotated[int, Query(ge=1, le=4096)]
_CLIPPED_PERCENT = 0.5  # of a signed picture's cells, which lie beyond its scale


class Scale(NamedTuple):
    """What the bytes 1 and 255 stand for."""

    low: float
    high: float
    unit: str


def extremes(values: np.ndarray, starts: np.ndarray, axis: int) -> np.ndarray:
    """The value furthest from zero in each group, so that no spike is lost. NaN is left out."""
    high, low = np.fmax.reduceat(values, starts, axis), np.fmin.reduceat(values, starts, axis)
    return np.where(high >= -low, high, low)


def means(values: np.ndarray, starts: np.ndarray, axis: int) -> np.ndarray:
    """The mean of each group. NaN is left out."""
    known = ~np.isnan(values)
    counts = np.add.reduceat(known, starts, axis, dtype=np.float32)
    sums = np.add.reduceat(np.where(known, values, 0), starts, axis)
    return sums / np.where(counts, counts, np.nan)


def bin_starts(channels: range, most: int) -> np.ndarray:
    """Where each bin begins, counted from the first of ``channels``."""
    return bin_edges(len(channels), most)[:-1]


def signed_scale(values: np.ndarray, least: float = 0) -> Scale:
    sizes = np.abs(values[np.isfinite(values)])
    reach = np.percentile(sizes, 100 - _CLIPPED_PERCENT) or sizes.max() if sizes.size else 0
    reach = float(f"{max(reach, least):.2g}") or 1.0
    return Scale(-reach, reach, "")


def picture(
    values: np.ndarray, start: int, step: int, channels: range, scale: Scale
) -> dict[str, Any]:
    """``(column, bin)`` values as bytes, in which 0 stands for NaN."""
    with np.errstate(over="ignore"):
        shares = np.clip((values - scale.low) / (scale.high - scale.low), 0, 1)
    cells = np.nan_to_num(1.5 + 254 * shares).astype(np.uint8)
    return {
        "start": start,
        "step": step,
        "columns": len(cells),
        "edges": channels.start + bin_edges(len(channels), cells.shape[1]),
        "scale": scale._asdict(),
        "values": base64.b64encode(cells.tobytes()).decode(),
    }


def no_picture(reason: str) -> dict[str, Any]:
    return {"columns": 0, "reason": reason}
