"""The band-energy and low-frequency logs: as a picture, at one depth, and at one time."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from daswatch.api.bodies import json_response
from daswatch.api.dashboard import pictures
from daswatch.api.dashboard.pictures import Pixels, Scale
from daswatch.api.deps import READ, Sample, TheView, compute
from daswatch.api.results.retained import channel_range
from daswatch.api.spans import Span, TheSpan
from daswatch.records import StreamRecords
from mvlsw.results import SeriesBlock

router = APIRouter(prefix="/dashboard/data/streams/{id}", dependencies=READ)

Band = Annotated[int | None, Query(ge=0, le=31)]  # None is the sum of all bands
ENERGY, LOW_FREQUENCY, REFERENCE = "band_energy", "low_frequency", "reference"
_MOST_VALUES = 1 << 24  # read for one answer, so a wide fibre gets fewer columns
_REFERENCE_ROWS = 64
_REFERENCE_INTERVALS = 8  # a snapshot of the reference is taken at least this often
_CHANGE = Scale(-31.75, 31.75, "dB")
_ROUND_DB = 5
_WIDEST_DB = 80  # of a scale: the level of a channel that has died falls without end
_NO_ROWS = "The log has no rows in this range."


def _log(
    view: StreamRecords, name: str, span: Span, most: int, channels: range
) -> SeriesBlock | None:
    extent = view.series.extent(name)
    if extent is None:
        return None
    start, stop = span.samples(view)
    latest = view.series.log(name, extent.stop - 1, extent.stop, 1, channels[:1])
    depth = latest.arrays["values"][0].size if latest else 1
    most = min(most, max(_MOST_VALUES // (depth * view.state.stream.settings.channels), 2))
    return view.series.log(name, start or 0, extent.stop if stop is None else stop, most, channels)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where((power > 0) & np.isfinite(power), power, np.nan))


def _in_band(power: np.ndarray, band: int | None) -> np.ndarray:
    """``(row, band, channel)`` powers as ``(row, channel)`` levels in dB."""
    if band is None:
        return _decibels(np.nansum(power, axis=1))
    return _decibels(power[:, min(band, power.shape[1] - 1)])


def _reference(
    view: StreamRecords, energy: SeriesBlock, channels: range
) -> tuple[np.ndarray, np.ndarray] | None:
    """Snapshots of the reference's power, and which of them was in force at each row of energy.

    Rows from before the first snapshot in reach are given that one.
    """
    extent = view.series.extent(REFERENCE)
    if extent is None:
        return None
    reach = _REFERENCE_INTERVALS * extent.step
    start = min(energy.start, extent.stop) - reach
    stop = max(energy.stop, extent.start) + reach
    block = view.series.log(REFERENCE, start, stop, _REFERENCE_ROWS, channels)
    if block is None or block.arrays["values"].shape[1:] != energy.arrays["values"].shape[1:]:
        return None
    taken = np.flatnonzero(np.isfinite(block.arrays["values"]).any(axis=(1, 2)))
    if not len(taken):
        return None
    ends = energy.start + energy.step * np.arange(1, len(energy.arrays["values"]) + 1)
    in_force = np.searchsorted(block.start + block.step * taken, ends) - 1
    return block.arrays["values"][taken], np.maximum(in_force, 0)


def _level_scale(levels: np.ndarray) -> Scale:
    known = levels[np.isfinite(levels)]
    low, high = np.percentile(known, [1, 99.9]) / _ROUND_DB if known.size else (0, 0)
    low = np.floor(max(low, high - _WIDEST_DB / _ROUND_DB))
    return Scale(float(_ROUND_DB * low), float(_ROUND_DB * max(np.ceil(high), low + 2)), "dB")


def _picture(
    view: StreamRecords, block: SeriesBlock, layer: str, band: int | None, part: range, bins: int
) -> dict[str, Any]:
    values, starts = block.arrays["values"], pictures.bin_starts(part, bins)
    if layer == "low":
        cells = pictures.extremes(values, starts, axis=1)
        scale = pictures.signed_scale(cells)
    elif layer == "energy":
        cells = np.fmax.reduceat(_in_band(values, band), starts, axis=1)
        scale = _level_scale(cells)
    elif reference := _reference(view, block, part):
        snapshots, in_force = reference
        change = _in_band(values, band) - _in_band(snapshots, band)[in_force]
        cells, scale = pictures.extremes(change, starts, axis=1), _CHANGE
    else:
        return pictures.no_picture("There is no reference for this range yet.")
    return pictures.picture(cells, block.start, block.step, part, scale)


@router.get("/log")
async def log_picture(
    view: TheView,
    span: TheSpan,
    request: Request,
    layer: Literal["energy", "change", "low"],
    band: Band = None,
    first_channel: Sample = None,
    last_channel: Sample = None,
    columns: Pixels = 1000,
    bins: Pixels = 500,
) -> Response:
    """A band's energy, that over the reference, or the low-frequency log."""

    def answer() -> Response:
        channels = channel_range(view.state.stream, first_channel, last_channel)
        name = LOW_FREQUENCY if layer == "low" else ENERGY
        block = _log(view, name, span, columns, channels)
        drawn = block and _picture(view, block, layer, band, channels, bins)
        return json_response({**(drawn or pictures.no_picture(_NO_ROWS)), "partial": view.partial})

    return await compute(request, answer)


@router.get("/levels")
async def levels_at_a_depth(
    view: TheView,
    span: TheSpan,
    request: Request,
    channel: Annotated[int, Query(ge=0)],
    columns: Pixels = 500,
) -> Response:
    """One channel's level and reference in dB, as ``[band][row]``."""

    def answer() -> Response:
        channels = channel_range(view.state.stream, channel, channel)
        block = _log(view, ENERGY, span, columns, channels)
        if block is None:
            return json_response({"bands": [], "reason": _NO_ROWS})
        found = _reference(view, block, channels)
        reference = found and _decibels(found[0][found[1], :, 0]).T.round(2).tolist()
        return json_response(
            {
                "bands": block.attributes["bands"],
                "start": block.start,
                "step": block.step,
                "levels": _decibels(block.arrays["values"][:, :, 0]).T.round(2).tolist(),
                "reference": reference,
            }
        )

    return await compute(request, answer)


@router.get("/profile")
async def levels_at_a_time(
    view: TheView, span: TheSpan, request: Request, band: Band = None
) -> Response:
    """Each channel's mean level over a range, and its reference, in dB."""

    def answer() -> Response:
        channels = range(view.state.stream.settings.channels)
        block = _log(view, ENERGY, span, 32, channels)
        if block is None:
            return json_response({"levels": [], "reason": _NO_ROWS})
        power, found = block.arrays["values"], _reference(view, block, channels)
        mean = np.nansum(power, axis=0) / np.maximum(np.isfinite(power).sum(axis=0), 1)
        return json_response(
            {
                "start": block.start,
                "stop": block.stop,
                "levels": _in_band(mean[None], band)[0].round(2),
                "reference": found and _in_band(found[0], band)[found[1][-1]].round(2),
            }
        )

    return await compute(request, answer)
