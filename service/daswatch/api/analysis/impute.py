"""Filling the gaps in samples that a caller sends."""

import io
from typing import Annotated, Any, Literal, get_args

import numpy as np
from fastapi import APIRouter, Query, Request, Response

import mvlsw
from daswatch.answers.analysis import Imputation
from daswatch.api import bodies
from daswatch.api.bodies import CSV, JSON, NPY, NPZ, Body, TheBody
from daswatch.api.deps import READ, compute
from daswatch.errors import TooLarge
from daswatch.formats.arrays import load_npy

router = APIRouter(tags=["impute"])

MOST_VALUES = 2_000_000
MOST_CHANNELS = 8192
_MOST_IN_HEADER = 500

Method = Literal["conditional", "forward", "forward-backward"]
Part = Literal["samples", "std"]


@router.post(
    "/v1/impute",
    dependencies=READ,
    openapi_extra=bodies.takes(
        NPY,
        CSV,
        samples=bodies.ROWS_SCHEMA,
        method={"type": "string", "enum": list(get_args(Method))},
        fill_empty={"type": "boolean"},
    ),
    response_model=Imputation,
    responses=bodies.also(NPY, CSV, NPZ),
)
async def impute(
    body: TheBody,
    request: Request,
    method: Annotated[Method, Query(description="A JSON body may say it instead")] = "conditional",
    part: Annotated[Part, Query(description="What a .npy or CSV answer holds")] = "samples",
    fill_empty: Annotated[
        bool, Query(description="Also fill empty and dead channels; a JSON body may say it instead")
    ] = False,
) -> Response:
    """Fill gaps, and answer in the format given.

    JSON gets `samples`, `std`, `mask` and `empty_channels`. So does any format under
    `Accept: application/x-npz` or `application/json`. The limits are 2,000,000 values and 8,192
    channels.
    """
    accept = request.headers.get("accept", "").strip().lower()
    media_type = accept if accept in (JSON, NPZ) else body.media_type
    return await compute(request, lambda: _answer(body, method, fill_empty, part, media_type))


def _answer(body: Body, method: str, fill_empty: bool, part: Part, media_type: str) -> Response:
    samples = body.samples(extra=("method", "fill_empty"))
    _check_size(*samples.values.shape)
    options: dict[str, Any] = {"method": method, "fill_empty": fill_empty} | samples.extra
    result = mvlsw.impute(samples.values, **options)
    # With nothing to fill, the samples keep even an integer type.
    values = result.values.astype(samples.values.dtype) if result.mask.any() else samples.values
    arrays = {"samples": values, "std": result.std, "mask": result.mask}
    if media_type == CSV and samples.table:
        response = _text(samples.table.write(arrays[part]))
    else:
        if samples.values.shape[1] == 1 and _is_vector(body):
            arrays = {name: array[:, 0] for name, array in arrays.items()}
        elif body.options.channels_first:
            arrays = {name: array.T for name, array in arrays.items()}
        everything = arrays | {"empty_channels": np.array(result.empty_channels, int)}
        response = _encode(everything, part, media_type)
    response.headers["X-Filled-Values"] = str(result.mask.sum())
    if empty := result.empty_channels:
        more = ",..." * (len(empty) > _MOST_IN_HEADER)
        response.headers["X-Empty-Channels"] = ",".join(map(str, empty[:_MOST_IN_HEADER])) + more
    return response


def _check_size(rows: int, channels: int) -> None:
    if channels > MOST_CHANNELS or rows * channels > MOST_VALUES:
        raise TooLarge(
            f"{rows:,} rows of {channels:,} channels pass the limits of {MOST_VALUES:,} values and "
            f"{MOST_CHANNELS:,} channels: send less at a time, or use `daswatch impute`",
            "samples",
        )


def _is_vector(body: Body) -> bool:
    if body.media_type == JSON:
        return not isinstance(body.json()["samples"][0], list)
    return body.media_type == NPY and load_npy(body.data).ndim == 1


def _encode(arrays: dict[str, np.ndarray], part: Part, media_type: str) -> Response:
    if media_type == JSON:
        return bodies.json_response(arrays)
    file = io.BytesIO()
    if media_type == NPZ:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    else:
        np.save(file, arrays[part])
    return Response(file.getvalue(), media_type=media_type)


def _text(data: bytes) -> Response:
    """A table keeps the encoding that it came in, so it is called UTF-8 only if it is."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return Response(data, headers={"Content-Type": CSV})
    return Response(data, media_type=CSV)
