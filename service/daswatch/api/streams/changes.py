"""What a PATCH, or a repeated PUT, does to a stream's settings.

A sender puts its stream each time it starts. That must neither fail nor undo what an operator has
set since, so a PATCH leaves a digest of each value that it replaces.
"""

import hashlib
from typing import Any

from daswatch.errors import Conflict
from daswatch.schemas import StreamChanges, StreamSettings

# Changing these restarts the detectors, so a PUT never does it.
_PATCH_ONLY = ("zones", "differentiate")
# A sender that leaves these out has no opinion on them.
_OPTIONAL = ("logs", "bands", "band_window", "low_frequency_rate")
_MOST_DIGESTS = 64


def patched(settings: StreamSettings, changes: StreamChanges) -> StreamSettings:
    """``settings`` with the changes that are given."""
    new = _with(settings, {name: getattr(changes, name) for name in changes.model_fields_set})
    names = (*_PATCH_ONLY, "geometry")
    gone = [_digest(settings, n) for n in names if getattr(settings, n) != getattr(new, n)]
    digests = list(dict.fromkeys(settings.replaced + gone))
    del digests[_MOST_DIGESTS // 2 : -_MOST_DIGESTS // 2]
    return new.model_copy(update={"replaced": digests})


def put_again(stream_id: str, settings: StreamSettings, wanted: StreamSettings) -> StreamSettings:
    """``settings`` after a repeated PUT. Refuses one that describes another stream."""

    def conflict(name: str, remedy: str) -> Conflict:
        value = settings.model_dump(include={name})[name]
        return Conflict(f"stream {stream_id!r} exists with {name} = {value!r:.200}, {remedy}", name)

    def was_replaced(name: str) -> bool:
        return _digest(wanted, name) in settings.replaced

    given = wanted.model_fields_set
    for name, value in wanted.fixed().items():
        if value != getattr(settings, name) and (name in given or name not in _OPTIONAL):
            raise conflict(name, "which cannot change: delete it first, or use another id")
    for name in _PATCH_ONLY:
        if getattr(wanted, name) != getattr(settings, name) and not was_replaced(name):
            raise conflict(name, "which PUT cannot change: use PATCH")
    live = given & StreamChanges.model_fields.keys() - set(_PATCH_ONLY)
    if _has_zones_in_metres(settings) and (wanted.geometry is None or was_replaced("geometry")):
        live.discard("geometry")  # it would move the zones
    if wanted.differentiate != settings.differentiate:
        live -= {"model", "model_channels"}  # the sender's model was trained on the other input
    return _with(settings, {name: getattr(wanted, name) for name in live})


def first_differentiate(settings: StreamSettings) -> bool:
    """Whether the stream was created with ``differentiate``."""
    values = {
        _digest(settings.model_copy(update={"differentiate": value}), "differentiate"): value
        for value in (False, True)
    }
    return next((values[d] for d in settings.replaced if d in values), settings.differentiate)


def _with(settings: StreamSettings, changes: dict[str, Any]) -> StreamSettings:
    if changes.get("model", settings.model) != settings.model:
        changes = {"model_channels": None} | changes
    return StreamSettings.model_validate(settings.model_dump() | changes)


def _digest(settings: StreamSettings, name: str) -> str:
    return hashlib.sha256(settings.model_dump_json(include={name}).encode()).hexdigest()[:16]


def _has_zones_in_metres(settings: StreamSettings) -> bool:
    zones = settings.zones
    return isinstance(zones, list) and any(zone.first_depth is not None for zone in zones)
