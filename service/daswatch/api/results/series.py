"""Any stage's series, by name, as the worker stored it."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Path, Query, Response

from daswatch.answers.results import SeriesPage
from daswatch.api.bodies import json_response
from daswatch.api.deps import READ, TheView
from daswatch.api.results.probabilities import END
from daswatch.api.spans import TheSpan
from daswatch.describe import iso_time
from daswatch.errors import NotFound
from daswatch.store.series import logs_among

router = APIRouter(prefix="/v1/streams", tags=["results"], dependencies=READ)

_PAGE_VALUES = 1_000_000


@router.get("/{id}/series/{name}", response_model=SeriesPage)
def get_series(
    view: TheView,
    name: Annotated[str, Path(max_length=128)],
    span: TheSpan,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{0,17}$")] = None,
) -> Response:
    """The blocks of a series that overlap `start` to `stop`. Pass `next` as `cursor` for more.

    The stream's state lists the names in `series`. Row `i` of each array in a block covers `step`
    samples from `start + i * step`.
    """
    names, (start, stop) = logs_among(view.state.series_names), span.samples(view)
    if name not in names:
        raise NotFound(
            f"stream {view.state.stream.id!r} has no series {name!r}: it has {names}", "name"
        )
    begin, end = max(start or 0, int(cursor or 0)), END if stop is None else stop
    blocks: list[dict[str, Any]] = []
    values, following = 0, None
    for block in view.series.blocks(name, begin, end):
        if values >= _PAGE_VALUES:
            following = str(blocks[-1]["stop"])
            break
        values += sum(array.size for array in block.arrays.values())
        blocks.append(
            {
                "start": block.start,
                "stop": block.stop,
                "step": block.step,
                "time": None if block.start_time_ns is None else iso_time(block.start_time_ns),
                "attributes": block.attributes,
                "arrays": {key: _finite(array) for key, array in block.arrays.items()},
            }
        )
    return json_response(
        {"name": name, "blocks": blocks, "next": following, "partial": view.partial}
    )


def _finite(array: np.ndarray) -> list[Any]:
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
