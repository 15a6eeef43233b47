"""What the client's groups of methods share."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from daswatch.client.transport import Transport, segment

AS_NPZ = {"Accept": "application/x-npz"}
AS_HDF5 = {"Accept": "application/x-hdf5"}

# ISO 8601 with an offset, a datetime with a timezone, or a datetime64, which is taken as UTC.
Time = str | datetime | np.datetime64


def stream_path(stream: str, *more: str) -> str:
    return "/".join(("/v1/streams", segment(stream), *more))


def time_text(time: Time | None) -> str | None:
    if isinstance(time, np.datetime64):
        return f"{time.astype('datetime64[ns]')}Z"
    return time.isoformat() if isinstance(time, datetime) else time


def span(
    start: int | None, stop: int | None, start_time: Time | None, stop_time: Time | None
) -> dict[str, Any]:
    """A stretch of a stream, as query parameters."""
    times = {"start_time": time_text(start_time), "stop_time": time_text(stop_time)}
    return {"start": start, "stop": stop, **times}


class Calls:
    """The base of each group of methods. :class:`Client` joins the groups."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._json = transport.json

    def _read(self, path: str, query: dict[str, Any]) -> dict[str, Any]:
        """Get an answer, and warn if it says that something is missing from it."""
        answer = self._json("GET", path, query)
        partial = ["history cannot be reached, so older results are missing"]
        for note in answer.get("notes") or partial * answer.get("partial", False):
            warnings.warn(note, RuntimeWarning, stacklevel=2)
        return answer

    def _pages(self, path: str, query: dict[str, Any]) -> Iterator[dict[str, Any]]:
        cursor = None
        while True:
            page = self._read(path, query | {"cursor": cursor})
            yield page
            if (cursor := page["next"]) is None:
                return
