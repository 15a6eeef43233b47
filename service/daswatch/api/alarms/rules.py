"""Rules: listing, changing and deleting them, and trying one on history."""

import json
import time
from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from daswatch.alarms.destinations import destination_urls
from daswatch.alarms.fibre import Fibre
from daswatch.alarms.rules import EVERY_DESTINATION, Rule
from daswatch.alarms.text import summary
from daswatch.alarms.trial import replay
from daswatch.answers.alarms import RuleList, StoredRule, Trial, TrialAlarm
from daswatch.api import bodies
from daswatch.api.alarms.destinations import no_such_destination
from daswatch.api.deps import ADMIN, READ, Id, TheRecords, TheStore, check_new_id, compute
from daswatch.api.metrics import BUILT_IN_KINDS
from daswatch.api.spans import Span, TheSpan
from daswatch.api.tokens import CallerName
from daswatch.describe import iso_time
from daswatch.records import Records
from daswatch.schemas import Name
from daswatch.spelling import near_miss
from daswatch.store import Store
from daswatch.store.streams import StreamState
from mvlsw import InputError

router = APIRouter(prefix="/v1/rules", tags=["alarms"])

_TRIAL_SECONDS = 30
_TRIAL_ALARMS = 100


def _shown(row: Any) -> dict[str, Any]:
    changed = iso_time(row.written_ms * 1_000_000)
    return {"name": row.name, **json.loads(row.body), "author": row.author, "changed_time": changed}


def _warnings(rule: Rule, store: Store) -> Iterator[str]:
    """What a rule names that does not exist yet. A slip there would silently raise no alarm."""
    states = store.streams.states()
    fibres = [Fibre.of(state) for state in states if rule.covers(state.stream.id)]
    models = ((state.status or {}).get("model") for state in states)
    classes = {str(name) for model in models if model for name in [*model["classes"], "unknown"]}
    for what, named, known in (
        ("kind of event", rule.kinds, {kind for _, kind in BUILT_IN_KINDS} | classes),
        ("stream", rule.streams, {state.stream.id for state in states}),
        ("zone", rule.zones, {zone.name for fibre in fibres for zone in fibre.zones}),
    ):
        for name in (name for name in named or () if name not in known):
            meant = near_miss(name, known)
            yield f"there is no {what} {name!r} now" + (
                f": did you mean {meant!r}?" if meant else ""
            )
    for fibre in fibres:
        if rule.depths and fibre.depths is None:
            yield f"stream {fibre.stream_id!r} has no geometry, so nothing in it has a depth"
        if rule.band and rule.band.hz > fibre.sample_rate / 2:
            yield f"stream {fibre.stream_id!r} has no band at {rule.band.hz:g} Hz"


@router.get("", dependencies=READ, response_model=RuleList)
def list_rules(records: TheRecords) -> Response:
    """Every rule, by name."""
    rows = records.require_history().alarms.rules.rows()
    return bodies.json_response({"rules": [_shown(row) for row in rows.values()]})


@router.get("/{name}", dependencies=READ, response_model=StoredRule)
def get_rule(name: Id, records: TheRecords) -> Response:
    """One rule."""
    return bodies.json_response(_shown(records.require_history().alarms.rules.row(name)))


@router.put(
    "/{name}",
    dependencies=ADMIN,
    response_model=StoredRule,
    responses={201: {"description": "Created", "model": StoredRule}},
)
def put_rule(
    name: Id, rule: Rule, records: TheRecords, store: TheStore, who: CallerName
) -> Response:
    """Create or replace a rule. It applies to open events, and to those that follow."""
    rules = records.require_history().alarms.rules
    check_new_id(name, "name")
    if unknown := set(rule.notify) - destination_urls().keys() - {EVERY_DESTINATION}:
        raise InputError(no_such_destination(min(unknown)), "notify")
    warnings = list(_warnings(rule, store))
    is_new = rules.put(name, rule, who)
    answer = _shown(rules.row(name)) | {"warnings": warnings}
    return bodies.json_response(answer, 201 if is_new else 200)


@router.delete("/{name}", dependencies=ADMIN, status_code=204)
def delete_rule(name: Id, records: TheRecords, who: CallerName) -> None:
    """Delete a rule. Its alarms clear, and are kept."""
    records.require_history().alarms.rules.delete(name, who)


@router.post("/{name}/try", dependencies=READ, response_model=Trial)
async def try_rule(
    name: Id,
    span: TheSpan,
    records: TheRecords,
    store: TheStore,
    request: Request,
    stream: Annotated[Name | None, Query()] = None,
    rule: Rule | None = None,
) -> Response:
    """Count the alarms that the stored rule, or the one in the body, would have raised."""

    def run() -> dict[str, Any]:
        rules = records.require_history().alarms.rules
        stored = rules.row(name).body if rule is None else rule.model_dump_json()
        tried = Rule.model_validate_json(stored).model_copy(update={"enabled": True})
        states = [store.streams.state(stream)] if stream else store.streams.states()
        covered = [state for state in states if tried.covers(state.stream.id)]
        answer = _trial(records, tried, covered, span)
        answer["notes"] += _warnings(tried, store)
        return answer

    return bodies.json_response(await compute(request, run))


def _trial(records: Records, rule: Rule, states: list[StreamState], span: Span) -> dict[str, Any]:
    deadline = time.monotonic() + _TRIAL_SECONDS
    alarms, seconds, notes = [], 0.0, []
    for state in states:
        view, name = records.stream(state), state.stream.id
        if not view.clock and (span.start_time_ns, span.stop_time_ns) != (None, None):
            notes.append(f"stream {name!r} has no clock, so it is left out")
            continue
        found = replay(records, view, rule, *span.samples(view), deadline)
        alarms += found.alarms
        seconds += found.seconds
        if found.cut_short:
            notes.append(f"the trial stopped in stream {name!r}, after {_TRIAL_SECONDS} s")
            break
    listed = (alarm | {"summary": summary(alarm)} for alarm in alarms[:_TRIAL_ALARMS])
    return {
        "count": len(alarms),
        "hours": round(seconds / 3600, 4),
        "per_day": round(len(alarms) * 86_400 / seconds, 2) if seconds else None,
        "alarms": [{name: alarm[name] for name in TrialAlarm.__annotations__} for alarm in listed],
        "notes": notes,
    }
