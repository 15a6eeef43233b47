"""The band-energy and low-frequency logs, as JSON or as PRODML."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, Query, Request, Response

from daswatch.answers.levels import BandEnergy, LowFrequency
from daswatch.api import bodies
from daswatch.api.deps import READ, Sample, TheView, compute
from daswatch.api.results.retained import channel_range
from daswatch.api.spans import Span, TheSpan
from daswatch.api.streams.state import pipeline_status
from daswatch.describe import iso_time
from daswatch.errors import Conflict, NotFound, TooLarge
from daswatch.formats.prodml_writer import BandEnergyWriter, RawWriter
from daswatch.records import StreamRecords
from daswatch.spelling import file_name
from mvlsw import InputError
from mvlsw.products.cascade.design import Design
from mvlsw.results import SeriesBlock

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)

MOST_AS_JSON = 1 << 21  # values
MOST_AS_FILE = 1 << 25
MOST_ROWS = 1 << 20
_DEFAULT_ROWS = 1000


@dataclass(frozen=True)
class _Asked:
    view: StreamRecords
    span: Span
    first_channel: int | None
    last_channel: int | None
    columns: int | None
    as_file: bool


async def _asked(
    view: TheView,
    request: Request,
    span: TheSpan,
    first_channel: Sample = None,
    last_channel: Sample = None,
    columns: Annotated[
        int | None,
        Query(ge=1, le=100_000, description="The most rows. JSON has up to 1,000 by default."),
    ] = None,
) -> _Asked:
    as_file = bodies.HDF5 in request.headers.get("accept", "")
    return _Asked(view, span, first_channel, last_channel, columns, as_file)


Asked = Annotated[_Asked, Depends(_asked)]


@router.get("/{id}/band-energy", response_model=BandEnergy, responses=bodies.also(bodies.HDF5))
async def get_band_energy(asked: Asked, request: Request) -> Response:
    """The power in each band and channel over a range, by default all that is kept.

    Where the range has more rows than `columns`, or than an answer can hold, neighbouring rows are
    averaged as powers. Stripes and filled samples are left out. What is unknown is null.

    `Accept: application/x-hdf5` gives PRODML with mean squares, and averages only if `columns` is
    given.
    """

    def members(block: SeriesBlock | None, bands: list[list[float]]) -> dict[str, Any]:
        if block is None:
            return {"bands": bands, "db": [], "excluded": []}
        excluded = np.nan_to_num(block.arrays["excluded"].astype(np.float64), nan=1).round(4)
        return {"bands": bands, "db": decibels(block.arrays["values"]), "excluded": excluded}

    return await compute(request, lambda: _answer(asked, "band_energy", members))


@router.get("/{id}/low-frequency", response_model=LowFrequency, responses=bodies.also(bodies.HDF5))
async def get_low_frequency(asked: Asked, request: Request) -> Response:
    """The signed low-pass signal over a range, by default all that is kept.

    Rows are averaged as those of `/band-energy` are. `Accept: application/x-hdf5` gives PRODML, as
    raw samples at the log's rate.
    """

    def members(block: SeriesBlock | None, bands: list[list[float]]) -> dict[str, Any]:
        return {"values": [] if block is None else block.arrays["values"]}

    return await compute(request, lambda: _answer(asked, "low_frequency", members))


def decibels(power: np.ndarray) -> np.ndarray:
    """Mean squares in dB, to two decimals. Zero gives -inf, which JSON shows as null."""
    with np.errstate(divide="ignore"):
        return (10 * np.log10(power, dtype=np.float64)).round(2)


def bands_of(view: StreamRecords) -> list[list[float]]:
    """The stream's bands. One that was last run by an older release has no status for them."""
    bands = pipeline_status(view.state).get("bands")
    return bands or Design.of(view.state.stream.settings.for_pipeline()).bands.tolist()


def _answer(
    asked: _Asked,
    name: str,
    members: Callable[[SeriesBlock | None, list[list[float]]], dict[str, Any]],
) -> Response:
    view, stream = asked.view, asked.view.state.stream
    if not stream.settings.logs:
        raise Conflict(f"stream {stream.id!r} keeps no logs: it was made with logs off", "logs")
    channels, bands = channel_range(stream, asked.first_channel, asked.last_channel), bands_of(view)
    row_values = len(channels) * (len(bands) if name == "band_energy" else 1)
    block = _read(asked, name, channels, row_values)
    if asked.as_file:
        return _prodml(view, name, block, channels)
    extent = view.series.extent(name)
    step = block.step if block is not None else extent.step if extent else 1
    rows = range(0) if block is None else range(block.start, block.start + len(block) * step, step)
    times = [None if ns is None else iso_time(ns) for ns in view.clock.times(rows)]
    common = {"step": step, "samples": list(rows), "times": times, "first_channel": channels.start}
    return bodies.json_response(common | members(block, bands) | {"partial": view.partial})


def _read(asked: _Asked, name: str, channels: range, row_values: int) -> SeriesBlock | None:
    (start, stop), extent = asked.span.samples(asked.view), asked.view.series.extent(name)
    if start is not None and stop is not None and stop <= start:
        raise InputError("the range is empty: stop must follow start", "stop")
    if extent is None:
        return None
    start = max(start or 0, extent.start)
    stop = extent.stop if stop is None else min(stop, extent.stop)
    most = min(max((MOST_AS_FILE if asked.as_file else MOST_AS_JSON) // row_values, 1), MOST_ROWS)
    rows = asked.columns or _DEFAULT_ROWS
    if asked.as_file and asked.columns is None:
        rows = (stop - 1) // extent.step - start // extent.step + 1
        if rows > most:
            raise TooLarge(
                f"the range has {rows:,} rows, and a file of these channels holds {most:,}: ask "
                f"for at most {(most - 1) * extent.step:,} samples, or give columns to average",
                "stop",
            )
    return asked.view.series.log(name, start, stop, min(rows, most), channels)


def _prodml(view: StreamRecords, name: str, block: SeriesBlock | None, channels: range) -> Response:
    if block is None:
        raise NotFound("the log has no rows in this range", "start")
    stream, file = view.state.stream, io.BytesIO()
    depths, rate = stream.settings.depths(), stream.settings.sample_rate
    time_ns = block.start_time_ns
    about: dict[str, Any] = {
        "channels": len(channels),
        "first_channel": channels.start,
        "depths": depths and depths[channels.start : channels.stop],
        # A wild counter can put a sample beyond the times that 64 bits hold.
        "start_time_ns": time_ns if time_ns is not None and abs(time_ns) < 2**63 else None,
        "attributes": {"stream": stream.id, "start_sample": block.start},
    }
    writer: RawWriter | BandEnergyWriter
    if name == "band_energy":
        bands, row_rate = block.attributes["bands"], rate / block.step
        writer = BandEnergyWriter(file, sample_rate=rate, bands=bands, row_rate=row_rate, **about)
    else:
        writer = RawWriter(file, sample_rate=rate / block.step, dtype=np.float32, **about)
    with writer:
        writer.write(block.arrays["values"])
    title = f"{file_name(stream.id)}-{name.replace('_', '-')}-{block.start}.h5"
    return bodies.file_response(file.getvalue(), bodies.HDF5, title)
