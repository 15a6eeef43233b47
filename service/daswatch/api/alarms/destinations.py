"""How notifications fare, and sending a test. No route takes or gives a URL."""

import time
from typing import TYPE_CHECKING, Annotated, Any

import anyio
from fastapi import APIRouter, Path, Query, Response
from starlette.concurrency import run_in_threadpool

from daswatch.alarms.destinations import PREFIX, destination_urls, kind_of
from daswatch.alarms.messages import LIVE_FEED, payload
from daswatch.answers.alarms import DeliveryTest, DestinationList
from daswatch.api import bodies
from daswatch.api.deps import ADMIN, READ, TheRecords
from daswatch.describe import iso_time
from daswatch.errors import NotFound

if TYPE_CHECKING:
    from daswatch.history.alarms.outbox import Status
    from daswatch.history.history import History

router = APIRouter(prefix="/v1/destinations", tags=["alarms"])

DestinationName = Annotated[str, Path(max_length=128, pattern=r"^[^\x00-\x1f\x7f]+$")]


def statuses(history: "History") -> dict[str, "Status"]:
    """Of the destinations that are set, and of any others for which messages still wait."""
    from daswatch.history.alarms.outbox import Status

    known = history.alarms.outbox.statuses()
    names = destination_urls().keys() | {name for name in known if known[name].waiting}
    return {name: known.get(name, Status()) for name in sorted(names - {LIVE_FEED})}


def no_such_destination(name: str) -> str:
    known = ", ".join(destination_urls()) or "none"
    variable = PREFIX + name.upper()
    return f"there is no destination {name!r} (there are: {known}): set {variable} and restart"


def _time(milliseconds: int | None) -> str | None:
    return None if milliseconds is None else iso_time(milliseconds * 1_000_000)


def _shown(name: str, status: "Status") -> dict[str, Any]:
    url = destination_urls().get(name)
    plain = ("waiting", "delivered", "failures", "error", "disabled")
    return {
        "name": name,
        "kind": url and kind_of(url),
        **{member: getattr(status, member) for member in plain},
        "waiting_since": _time(status.oldest_ms),
        "delivered_time": _time(status.delivered_ms),
    }


@router.get("", dependencies=READ, response_model=DestinationList)
def list_destinations(records: TheRecords) -> Response:
    """The destinations that the configuration names, with what waits and what went wrong."""
    found = statuses(records.require_history())
    return bodies.json_response({"destinations": [_shown(*one) for one in found.items()]})


@router.post(
    "/{name}/test",
    dependencies=ADMIN,
    response_model=DeliveryTest,
    responses={202: {"description": "No worker has tried it within `wait`", "model": DeliveryTest}},
)
async def test_destination(
    name: DestinationName,
    records: TheRecords,
    wait: Annotated[float, Query(ge=0, le=120, description="Seconds to wait for it.")] = 30,
) -> Response:
    """Have a worker send one test message, by the path that alarms take."""
    outbox = records.require_history().alarms.outbox
    if name not in destination_urls():
        raise NotFound(no_such_destination(name), "name")
    message_id = await run_in_threadpool(outbox.add, (name, payload("test", {})))
    deadline = time.monotonic() + wait
    while time.monotonic() < deadline:
        await anyio.sleep(0.2)
        status = (await run_in_threadpool(outbox.statuses)).get(name)
        if status and status.test == message_id:
            error = status.test_error
            return bodies.json_response({"id": message_id, "delivered": not error, "error": error})
    waiting = {"id": message_id, "delivered": False, "error": "no worker has tried it yet"}
    return bodies.json_response(waiting, 202)


@router.delete("/{name}/messages", dependencies=ADMIN, status_code=204)
def discard_messages(name: DestinationName, records: TheRecords) -> None:
    """Give up the messages that wait for a destination."""
    history = records.require_history()
    if name not in statuses(history):
        raise NotFound(no_such_destination(name), "name")
    history.alarms.outbox.discard(name)
