"""One event: its members, its clip and its review."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field

from daswatch.answers.events import ClipParts, Event
from daswatch.api import bodies
from daswatch.api.deps import OPERATE, READ, TheRecords, compute
from daswatch.api.events.members import completed
from daswatch.api.tokens import CallerName
from daswatch.schemas import MAX_NAME, Schema
from daswatch.spelling import file_name

router = APIRouter(prefix="/v1/events", tags=["events"])

EventId = Annotated[str, Path(max_length=512, pattern=r"^[^\x00-\x1f\x7f]+$")]


class ReviewRequest(Schema):
    """What an operator makes of an event."""

    verdict: Literal["real", "false"]
    label: str | None = Field(
        None, max_length=MAX_NAME, pattern=r"^[^\x00-\x1f\x7f]*$", description="What it was."
    )
    comment: str | None = Field(None, max_length=4000, pattern=r"^[^\x00]*$")


@router.get("/{event_id}", dependencies=READ, response_model=Event)
def get_event(event_id: EventId, records: TheRecords) -> Response:
    """One event, with the evidence for it in `detail`."""
    return bodies.json_response(completed(records.events.get(event_id)))


@router.get("/{event_id}/clip-parts", dependencies=READ, response_model=ClipParts)
def get_clip_parts(event_id: EventId, records: TheRecords) -> Response:
    """The samples and channels that an event's clip holds. There are none if it has no clip."""
    return bodies.json_response({"parts": records.events.clip_parts(event_id)})


@router.get(
    "/{event_id}/clip",
    dependencies=READ,
    response_class=Response,
    responses=bodies.also(bodies.HDF5),
)
async def get_clip(
    event_id: EventId,
    records: TheRecords,
    request: Request,
    part: Annotated[
        str | None, Query(max_length=32, description="Of a long event's clip: onset or peak.")
    ] = None,
) -> Response:
    """The raw samples around an event, as PRODML HDF5 in the type that they were sent in."""
    clip = await compute(request, lambda: records.events.clip(event_id, part))
    return bodies.file_response(clip, bodies.HDF5, f"{file_name(event_id)}.h5")


@router.put("/{event_id}/review", dependencies=OPERATE, response_model=Event)
def review_event(
    event_id: EventId, review: ReviewRequest, records: TheRecords, author: CallerName
) -> Response:
    """Mark an event as real or false, in place of any earlier review. Its clip is then kept."""
    label, comment = review.label or None, review.comment or None
    event = records.events.review(event_id, review.verdict, label, comment, author)
    return bodies.json_response(completed(event))


@router.delete("/{event_id}/review", dependencies=OPERATE, status_code=204)
def withdraw_review(event_id: EventId, records: TheRecords, author: CallerName) -> None:
    """Make an event unreviewed again."""
    records.events.review(event_id, None, author=author)
