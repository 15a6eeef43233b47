"""Listing alarms, and what operators do with them."""

import time
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from pydantic import Field

from daswatch.alarms.messages import Message, messages, now_iso
from daswatch.alarms.text import shown
from daswatch.answers.alarms import Alarm, AlarmPage
from daswatch.api import bodies
from daswatch.api.deps import OPERATE, READ, TheRecords, TheSettings, TheStore
from daswatch.api.tokens import CallerName
from daswatch.describe import iso_time
from daswatch.errors import Conflict
from daswatch.records import Records
from daswatch.schemas import Name, Schema
from daswatch.settings import Settings
from daswatch.times import parse_time
from mvlsw import InputError

router = APIRouter(prefix="/v1/alarms", tags=["alarms"])

AlarmId = Annotated[str, Path(max_length=64, pattern=r"^[^\x00-\x1f\x7f]+$")]
_LONGEST_SHELF_DAYS = 90
_MOST_ACTIONS = 1000


class Remark(Schema):
    comment: str | None = Field(None, max_length=4000, pattern=r"^[^\x00]*$")


class Shelving(Remark):
    until: str = Field(
        max_length=64,
        description="The end, in ISO 8601 with an offset.",
        json_schema_extra={"format": "date-time"},
    )


@router.get("", dependencies=READ, response_model=AlarmPage)
def list_alarms(
    records: TheRecords,
    store: TheStore,
    settings: TheSettings,
    stream: Annotated[Name | Literal[""] | None, Query()] = None,
    state: Annotated[Literal["active", "cleared", "shelved", ""] | None, Query()] = None,
    rule: Annotated[Name | None, Query()] = None,
    acknowledged: bool | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{0,18}$")] = None,
) -> Response:
    """Alarms, the newest first."""
    history = records.require_history()
    found = history.alarms.search(
        limit + 1,
        int(cursor) if cursor else None,
        stream or None,
        state=state or None,
        rule=rule,
        acknowledged=acknowledged,
    )
    if stream and not found:
        store.streams.state(stream)  # a mistyped id must not pass for a quiet stream
    return bodies.json_response(
        {
            "alarms": [shown(alarm, settings) for _, alarm in found[:limit]],
            "next": str(found[limit - 1][0]) if len(found) > limit else None,
        }
    )


@router.get("/{alarm_id}", dependencies=READ, response_model=Alarm)
def get_alarm(alarm_id: AlarmId, records: TheRecords, settings: TheSettings) -> Response:
    """One alarm, with who did what in `actions`."""
    return bodies.json_response(shown(records.require_history().alarms.get(alarm_id), settings))


@router.post("/{alarm_id}/acknowledge", dependencies=OPERATE, response_model=Alarm)
def acknowledge_alarm(
    alarm_id: AlarmId,
    records: TheRecords,
    settings: TheSettings,
    who: CallerName,
    body: Remark | None = None,
) -> Response:
    """Say that the alarm has been seen. It stays active for as long as its cause lasts."""
    return _act(records, settings, alarm_id, _action("acknowledged", who, body))


@router.post("/{alarm_id}/shelve", dependencies=OPERATE, response_model=Alarm)
def shelve_alarm(
    alarm_id: AlarmId, body: Shelving, records: TheRecords, settings: TheSettings, who: CallerName
) -> Response:
    """Silence the alarm, and new events at its place, until a time."""
    until = parse_time(body.until, "until")
    if not 0 < until - time.time_ns() <= _LONGEST_SHELF_DAYS * 86_400 * 10**9:
        raise InputError(f"until must lie within the next {_LONGEST_SHELF_DAYS} days", "until")
    return _act(records, settings, alarm_id, _action("shelved", who, body, iso_time(until)))


@router.post("/{alarm_id}/unshelve", dependencies=OPERATE, response_model=Alarm)
def unshelve_alarm(
    alarm_id: AlarmId,
    records: TheRecords,
    settings: TheSettings,
    who: CallerName,
    body: Remark | None = None,
) -> Response:
    """End a shelving early."""
    return _act(records, settings, alarm_id, _action("unshelved", who, body))


def _action(
    name: str, who: str | None, body: Remark | None, until: str | None = None
) -> dict[str, Any]:
    return {"action": name, "author": who, "comment": body and body.comment, "until": until}


def _act(records: Records, settings: Settings, alarm_id: str, action: dict[str, Any]) -> Response:
    def edit(alarm: dict[str, Any]) -> list[Message]:
        before = alarm["state"], alarm["acknowledged"]
        if action["action"] == "acknowledged":
            alarm["acknowledged"] = True
        elif alarm["state"] == "cleared":
            raise Conflict("the alarm has cleared: to silence what comes later, change its rule")
        else:
            state = "shelved" if action["until"] else "active"
            alarm.update(state=state, shelved_until=action["until"])
        repeats = alarm["actions"] and action.items() <= alarm["actions"][-1].items()
        if repeats and before == (alarm["state"], alarm["acknowledged"]):
            return []  # as after an answer that was lost
        if len(alarm["actions"]) >= _MOST_ACTIONS:
            raise Conflict(f"the alarm has reached its limit of {_MOST_ACTIONS} actions")
        alarm["actions"].append(action | {"time": now_iso()})
        return messages(action["action"], alarm, settings, notify=False)

    changed = records.require_history().alarms.change(alarm_id, edit)
    return bodies.json_response(shown(changed, settings))
