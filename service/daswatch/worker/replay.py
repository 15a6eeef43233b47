"""Making the stored events agree with a replay that went otherwise than the first run.

That can happen on a later release or another kind of processor. The results that are stored stay,
but an event must be open in the broker if and only if the pipeline will close it.
"""

from collections.abc import Collection, Mapping
from typing import Any

from daswatch.store import Store

Event = dict[str, Any]


def corrections(
    store: Store, stream_id: str, replayed: Mapping[str, Event], new_events: Collection[str]
) -> list[Event]:
    """``replayed`` has the latest versions. ``new_events`` came after the checkpoint."""
    stored = store.events.fetch(stream_id, sorted({*replayed, *new_events}))
    still_open = {event["id"]: event for event in stored if event["open"]}
    changed = [event for id, event in replayed.items() if event["open"] != (id in still_open)]
    forgotten = [event for id, event in still_open.items() if id not in replayed]
    return changed + [event | {"open": False, "closed_because": "reset"} for event in forgotten]
