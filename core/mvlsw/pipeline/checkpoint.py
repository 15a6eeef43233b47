"""The stored form of a pipeline: its version, its migrations, and the settings that it ties down.

The checkpoint's own version covers its layout and the ordering of frames. The conditioner and each
stage version their own parts.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, ClassVar, Protocol

from mvlsw._state import State, pack, renamed, unpack_versioned
from mvlsw.errors import FormatError
from mvlsw.pipeline.settings import PipelineSettings

_KIND = "pipeline checkpoint"
_VERSION = 2
# Stored state makes sense under any value of these. A resume must repeat every other setting.
_FREE = {"start_time_ns", "sensitivity", "warmup", "reorder_wait", "spacing"}


class Part(Protocol):
    """Something with a versioned state of its own."""

    name: ClassVar[str]
    version: ClassVar[int]

    def state(self) -> State: ...
    def restore(self, state: State) -> None: ...
    def migrate(self, state: State, version: int) -> State: ...


def stored_part(part: Part) -> State:
    return {"version": part.version, "state": part.state()}


def restore_part(part: Part, stored: State) -> None:
    state = stored["state"]
    if stored["version"] > part.version:
        raise FormatError(
            f"the state of the {part.name} stage has version {stored['version']}, and this release "
            f"reads up to version {part.version}: upgrade daswatch"
        )
    for version in range(stored["version"], part.version):
        state = part.migrate(state, version)
    part.restore(state)


def write(state: State) -> bytes:
    return pack(_KIND, _VERSION, state)


@contextmanager
def reading(data: bytes) -> Iterator[State]:
    """Lend a checkpoint's state in the present layout. A part that it lacks is a FormatError."""
    version, state = unpack_versioned(_KIND, _VERSION, data)
    try:
        yield _from_version_1(state) if version == 1 else state
    except (KeyError, IndexError, TypeError) as error:
        raise FormatError(f"the stored {_KIND} is damaged: {error!r}") from error


def stored_settings(data: bytes) -> dict[str, Any]:
    """The settings that a checkpoint was made with, as JSON values. Version 1 has only a few."""
    with reading(data) as state:
        return state["settings"]


def check_settings(
    state: State, settings: PipelineSettings, resolve: Callable[[], dict[str, Any]]
) -> None:
    """Refuse settings that differ from the stored ones, unless they come to the same.

    ``resolve()`` gives the values that ``settings`` have with today's defaults.
    """
    given, stages = settings.as_json(), state["stages"]["running"].values()
    resolved = [state["resolved"], *(stage["resolved"] for stage in stages)]
    for name in (field.name for field in fields(settings) if field.name not in _FREE):
        was, now = state["settings"].get(name, given[name]), given[name]
        if was == now:
            continue
        in_force = [values[name] for values in resolved if name in values]
        meant = resolve().get(name, now)
        if not in_force or any(value != meant for value in in_force):
            raise FormatError(
                f"the checkpoint was made with {name} = {was!s:.200}, not {now!s:.200}: "
                "resume with the same settings, or start a new stream",
                name,
            )


def _from_version_1(old: State) -> State:
    """Version 1 stored no defaults. They are those of release c584d22, and a test holds them."""
    parts, model = old["stages"], old["model"]
    sequencer = renamed(
        old["sequencer"], ledger="timeline", rewinds="overlaps", floating="provisional"
    )
    sequencer["timeline"] = renamed(sequencer["timeline"], memory="index")
    index = sequencer["timeline"]["index"]
    sequencer["timeline"]["index"] = renamed(index, prints="fingerprints")
    sequencer["overlaps"] = renamed(sequencer["overlaps"], suspects="undecided", echo="replay_next")
    conditioner = {name: old[name] for name in ("origin", "position")}
    conditioner |= {name: parts[name] for name in ("filler", "gaps")}
    names = {"detector": "transient", "monitor": "model", "waterfall": "waterfall"}
    return {
        "settings": {**old["layout"], "sensitivity": old["sensitivity"]},
        "resolved": {"max_gap": 32, "reorder_wait": 2.0},
        "model": model and {"file": model["file"], "channels": model["channels"]},
        "sequencer": sequencer,
        "timestamps": parts["stamper"],
        "conditioner": {"version": 1, "state": conditioner},
        "stages": {
            "restarts": {"model": old["models_taken"]},
            "running": {
                name: {"version": 1, "state": parts[was], "resolved": {}}
                for was, name in names.items()
                if was in parts
            },
        },
    }
