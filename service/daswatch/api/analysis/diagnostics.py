"""Diagnoses and spectra of samples that a caller sends."""

import io
import math
import re
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel, StrictInt

import mvlsw
from daswatch.answers.analysis import Diagnosis, Spectrum
from daswatch.api import bodies
from daswatch.api.bodies import CSV, NPY, NPZ, Body, Samples, TheBody
from daswatch.api.deps import READ, compute
from daswatch.errors import TooLarge
from mvlsw import InputError

router = APIRouter(tags=["analysis"], dependencies=READ)

MOST_SAMPLES = 65_536
MOST_DIAGNOSED_VALUES, MOST_DIAGNOSED_CHANNELS = 2**22, 2048
# A spectrum has level × time × channel × channel values.
MOST_SPECTRUM_VALUES, MOST_SPECTRUM_CHANNELS, MOST_AS_JSON = 2**23, 32, 2**20
_WIDTHS = "[0-9]{1,9}(,[0-9]{1,9})*"


class DiagnoseQuery(BaseModel):
    sample_rate: float | None = None
    channels: str | None = None
    start: str | None = None
    stop: str | None = None
    start_time: str | None = None
    stop_time: str | None = None
    differentiate: bool = False
    format: Literal["json", "text", "png"] = "json"


class DiagnoseMembers(BaseModel):
    sample_rate: float | None = None
    channels: str | list[StrictInt] | None = None
    start: StrictInt | str | None = None
    stop: StrictInt | str | None = None
    start_time: str | None = None
    stop_time: str | None = None
    differentiate: bool = False
    format: Literal["json", "text", "png"] = "json"


class _SpectrumOptions(BaseModel):
    sample_rate: float | None = None
    wavelet: str = "haar"
    kernel: str = "daniell"
    levels: int | None = None
    bias_correct: bool = True
    regularise: bool = True
    centre: bool = False
    partial: bool = False
    step: int = 1


class SpectrumQuery(_SpectrumOptions):
    smoothing: str | None = None


class SpectrumMembers(_SpectrumOptions):
    smoothing: StrictInt | list[StrictInt] | str | None = None


Members = TypeVar("Members", DiagnoseMembers, SpectrumMembers)


def _takes(members: type[BaseModel]) -> dict[str, Any]:
    properties = members.model_json_schema()["properties"]
    return bodies.takes(NPY, CSV, samples=bodies.ROWS_SCHEMA, **properties)


@router.post(
    "/v1/diagnose",
    openapi_extra=_takes(DiagnoseMembers),
    response_model=Diagnosis,
    responses=bodies.also("text/plain", "image/png"),
)
async def diagnose(
    body: TheBody, query: Annotated[DiagnoseQuery, Depends()], request: Request
) -> Response:
    """Is this stretch steady, where does it change, and which channels are only noise?

    `channels` is a list such as `3,10-20`. `start` and `stop` are samples, or seconds such as
    `2.5s`. A table with dates takes `start_time` and `stop_time` instead. The limits are 65,536
    samples, 2,048 channels and 4,194,304 values: a choice past them is refused, and what is left
    open is cut down to fit, with a note.
    """
    query.channels = _listed(request, "channels")
    return await compute(request, lambda: _diagnose(body, query))


@router.post(
    "/v1/spectrum",
    openapi_extra=_takes(SpectrumMembers),
    response_model=Spectrum,
    responses=bodies.also(NPZ),
)
async def spectrum(
    body: TheBody, query: Annotated[SpectrumQuery, Depends()], request: Request
) -> Response:
    """The wavelet spectrum and coherence, each as `[level][time][channel][channel]`.

    `step` keeps every n-th time, and `partial` adds partial coherence. The limits are 65,536
    samples, 32 channels and 8,388,608 values in the spectrum. A JSON answer holds up to 1,048,576
    of them; `Accept: application/x-npz` gives them all.
    """
    query.smoothing = _listed(request, "smoothing")
    as_npz = NPZ in request.headers.get("accept", "")
    return await compute(request, lambda: _spectrum(body, query, as_npz))


def _listed(request: Request, name: str) -> str | None:
    """A list may come with commas, or as the same parameter several times."""
    return ",".join(request.query_params.getlist(name)) or None


def _read(body: Body, query: BaseModel, members: type[Members]) -> tuple[Samples, Members]:
    """The samples and the options. A JSON body's members override the query."""
    samples = body.samples(extra=tuple(members.model_fields))
    rate = body.options.rate or (samples.table.sample_rate if samples.table else None)
    given = query.model_dump(exclude_none=True)
    return samples, members.model_validate({"sample_rate": rate} | given | samples.extra)


def _diagnose(body: Body, query: DiagnoseQuery) -> Response:
    from daswatch import diagnosis  # Loads SciPy's signal module, which the other routes spare.

    samples, options = _read(body, query, DiagnoseMembers)
    if options.format == "png":
        from daswatch.diagnosis.plot import draw
    table = samples.table
    source = diagnosis.Source(
        lambda start, stop: samples.values[start:stop],
        samples.values.shape,
        options.sample_rate,
        start_time_ns=table.start_time_ns if table else None,
        names=table.names if table else None,
    )
    limits = diagnosis.Limits(MOST_SAMPLES, MOST_DIAGNOSED_VALUES, MOST_DIAGNOSED_CHANNELS)
    report = diagnosis.diagnose(
        diagnosis.read_excerpt(
            source,
            limits,
            channels=options.channels,
            start=options.start_time or options.start,
            stop=options.stop_time or options.stop,
            differentiate=options.differentiate,
        )
    )
    if options.format == "json":
        return bodies.json_response(report)
    if options.format == "text":
        from daswatch.diagnosis.text import as_text

        return Response(as_text(report, every_channel=True), media_type="text/plain")
    file = io.BytesIO()
    draw(report).savefig(file, format="png")
    return Response(file.getvalue(), media_type="image/png")


def _spectrum(body: Body, query: SpectrumQuery, as_npz: bool) -> Response:
    samples, options = _read(body, query, SpectrumMembers)
    _check_spectrum(samples.values, options, as_npz)
    settings = options.model_dump(exclude={"partial", "step"})
    if isinstance(options.smoothing, str) and re.fullmatch(_WIDTHS, options.smoothing):
        widths = [int(width) for width in options.smoothing.split(",")]
        settings["smoothing"] = widths if len(widths) > 1 else widths[0]
    try:
        estimate = mvlsw.estimate_spectrum(samples.values, **settings)
    except InputError as error:
        if error.field != "x":
            raise
        message = str(error).replace("x has", "the body has").replace("of x", "of the body")
        raise InputError(message.replace("mvlsw.impute", "POST /v1/impute"), "samples") from None
    kept = np.s_[:, :: options.step]
    answer: dict[str, Any] = {
        "samples": np.arange(len(samples.values))[:: options.step],
        "bands": estimate.bands,
        "smoothing": estimate.smoothing,
        "gcv": estimate.gcv,
        "spectrum": estimate.values[kept],
        "coherence": estimate.coherence()[kept],
    }
    if options.partial:
        answer["partial_coherence"] = estimate.partial_coherence()[kept]
    if not as_npz:
        return bodies.json_response({"sample_rate": options.sample_rate, **answer})
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **answer)
    return Response(file.getvalue(), media_type=NPZ)


def _check_spectrum(values: np.ndarray, options: SpectrumMembers, as_npz: bool) -> None:
    length, channels = values.shape
    if not 1 <= options.step <= MOST_SAMPLES:
        raise InputError(f"step must be from 1 to {MOST_SAMPLES:,}", "step")
    matrices = min(options.levels or length, length.bit_length() - 1) * channels**2
    too_many = length > MOST_SAMPLES or channels > MOST_SPECTRUM_CHANNELS
    if too_many or matrices * length > MOST_SPECTRUM_VALUES:
        raise TooLarge(
            f"{length:,} samples by {channels:,} channels is past the limits of {MOST_SAMPLES:,} "
            f"samples, {MOST_SPECTRUM_CHANNELS} channels and {MOST_SPECTRUM_VALUES:,} values "
            "(level × time × channel × channel): send fewer, ask for fewer levels, or use "
            "mvlsw.estimate_spectrum in Python",
            "samples",
        )
    if not as_npz and matrices * math.ceil(length / options.step) > MOST_AS_JSON:
        raise TooLarge(
            f"a JSON answer holds up to {MOST_AS_JSON:,} values: set step to "
            f"{math.ceil(length / (MOST_AS_JSON // matrices))} or more, or send Accept: {NPZ}",
            "step",
        )
