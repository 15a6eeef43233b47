"""The reference that level shifts are measured from: showing it, and accepting a new one."""

from typing import Any

from fastapi import APIRouter, Response

from daswatch.answers.levels import AcceptedChannels, Reference
from daswatch.api.bodies import json_response
from daswatch.api.deps import OPERATE, READ, TheStore, TheStream, TheView
from daswatch.api.results.logs import bands_of, decibels
from daswatch.api.results.retained import channel_range
from daswatch.api.streams.state import pipeline_status, time_of
from daswatch.errors import Conflict
from daswatch.schemas import Index, Schema

router = APIRouter(prefix="/v1/streams", tags=["streams"])

# Of a stream that was last run by a release without this detector.
_NOT_STARTED = {"state": "learning", "reason": "it has no reference yet"}


class Channels(Schema):
    """A range of channels, ends included. An end that is left out is the fibre's."""

    first_channel: Index | None = None
    last_channel: Index | None = None


@router.get("/{id}/reference", dependencies=READ, response_model=Reference)
def get_reference(view: TheView, store: TheStore) -> Response:
    """The reference level of each band and channel, and the present level beside it."""
    status = pipeline_status(view.state).get("level_shift", _NOT_STARTED)
    answer = {"state": status["state"], "reason": status["reason"], "bands": bands_of(view)}
    ends = store.series.block_ends(view.state.stream.id, "reference")
    if ends is None or status["state"] == "learning":
        nothing: dict[str, Any] = {
            "sample": None,
            "time": None,
            "db": [],
            "floor_db": [],
            "learnt": [],
        }
        return json_response(answer | nothing)
    latest = ends[1]
    return json_response(
        {
            **answer,
            "sample": latest.stop,
            "time": time_of(view, latest.stop),
            "db": decibels(latest.arrays["values"][0]),
            "floor_db": decibels(latest.arrays["floor"][0]),
            "learnt": latest.arrays["learnt"][0],
        }
    )


@router.post(
    "/{id}/reference", dependencies=OPERATE, status_code=202, response_model=AcceptedChannels
)
def accept_reference(
    stream: TheStream, store: TheStore, wanted: Channels | None = None
) -> Response:
    """Take the present level as the reference, for every channel or for a range.

    It takes effect after the frames that are waiting. Level shifts that lie mostly on those
    channels close, with `closed_because` set to `accepted`.
    """
    if not (stream.settings.detector and stream.settings.logs):
        raise Conflict(f"stream {stream.id!r} has no reference: it needs the detector and the logs")
    wanted = wanted or Channels()
    channels = channel_range(stream, wanted.first_channel, wanted.last_channel)
    store.streams.control(stream.id, "reference", channels[0], channels[-1])
    return json_response({"first_channel": channels[0], "last_channel": channels[-1]}, 202)
