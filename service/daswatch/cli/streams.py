"""``daswatch streams``: list, show, configure and delete the streams of a running service."""

import json
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daswatch.cli import options, remote
from daswatch.cli.arguments import parse_channels, parse_zones
from daswatch.describe import printable
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.answers.streams import Stream

app = typer.Typer(help="List, show, configure and delete the streams of a running service.")

Id = Annotated[str, typer.Argument(metavar="ID", help="The stream.")]
_METRES = r"(-?[0-9]+(?:\.[0-9]+)?)"


@app.callback(invoke_without_command=True)
def list_streams(
    context: typer.Context,
    as_json: remote.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    if remote.has_subcommand(context):
        return
    with remote.connected(url, token) as client:
        streams = client.streams()
    if as_json:
        print(json.dumps(streams, indent=2))
    elif streams:
        remote.print_rows([_summary(stream) for stream in streams])
    else:
        print("No streams.")


def _summary(stream: "Stream") -> dict[str, str]:
    age = stream["last_frame_age"]
    return {
        "stream": stream["id"],
        "channels": f"{stream['channels']:,}",
        "rate (Hz)": f"{stream['sample_rate']:g}",
        "state": remote.trouble(stream) or "running",
        "last frame": "" if age is None else f"{remote.duration(age)} ago",
        "open events": str(stream["open_events"]),
        "model": stream["model"] or "",
        "history": stream["history"]["state"] if "history" in stream else "",
    }


def _plainly(series: str) -> str:
    if series == "tiles":
        return "waterfall"
    return re.sub("_rows$", " probabilities", series).replace("_", " ")


def _show(stream: "Stream") -> None:
    remote.print_rows([_summary(stream)])
    differenced = "on" if stream["differentiate"] else "off"
    print(f"\nsensitivity {stream['sensitivity']:g}, differentiate {differenced}\n")
    remote.print_rows(
        [
            {"zone": zone["name"], "channels": f"{zone['first_channel']}-{zone['last_channel']}"}
            for zone in stream["zones"]
        ]
    )
    history: Any = stream.get("history", {})
    if kept := history.get("reach"):
        print()
        remote.print_rows(
            [
                {
                    "kept": _plainly(name),
                    "for": remote.duration(reach["seconds"]),
                    "since": reach["start_time"] or f"sample {reach['start']}",
                }
                for name, reach in kept.items()
            ]
        )
    if history.get("error"):
        remote.note(history["error"])


@app.command()
def show(
    stream: Id,
    as_json: remote.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Show a stream's state, its zones, and how far back its results reach."""
    with remote.connected(url, token) as client:
        state = client.stream(stream)
    if as_json:
        print(json.dumps(state, indent=2))
    else:
        _show(state)


@app.command("set")
def configure(
    stream: Id,
    sensitivity: Annotated[
        float | None, typer.Option(help="From 0 to 1; higher finds weaker events.")
    ] = None,
    zones: Annotated[
        str | None,
        typer.Option(
            help="auto, a count, or a list in channels or metres: casing=0-99,perfs=2100-2150m."
        ),
    ] = None,
    differentiate: Annotated[
        bool | None, typer.Option(help="Difference along the fibre, for velocity data.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="A model to run; '' for none.")
    ] = None,
    model_channels: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The channels that the model reads.")
    ] = None,
    first_depth: Annotated[float | None, typer.Option(help="Of channel 0, in metres.")] = None,
    spacing: Annotated[float | None, typer.Option(help="Metres between channels.")] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Change settings of a running stream. Its history stays."""
    changes: dict[str, Any] = _given(
        sensitivity=sensitivity,
        differentiate=differentiate,
        model_channels=parse_channels(model_channels),
    )
    if zones is not None:
        changes["zones"] = _zones(zones)
    if model is not None:
        changes["model"] = model or None
    geometry = _given(first_depth=first_depth, spacing=spacing)
    if not (changes or geometry):
        raise InputError("give a setting to change: --help lists them", "settings")
    with remote.connected(url, token) as client:
        if geometry:
            was: Any = client.stream(stream)["geometry"] or {}
            changes["geometry"] = {**was, "depths": None, **geometry}
        _show(client.update_stream(stream, **changes))


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _zones(text: str) -> int | list[dict[str, Any]] | None:
    if text.strip() == "auto":
        return None
    if text.strip().isdecimal():
        return int(text)
    return [_zone(part.strip()) for part in text.split(",")]


def _zone(text: str) -> dict[str, Any]:
    if match := re.fullmatch(rf"(?:(.+)=)?\s*{_METRES}\s*m?\s*-\s*{_METRES}\s*m", text):
        name, first, last = match.groups()
        name = (name or f"{first}-{last} m").strip()
        return {"name": name, "first_depth": float(first), "last_depth": float(last)}
    zones = parse_zones(text)
    if not isinstance(zones, list):
        raise InputError(f"cannot read the zone {text!r}: write NAME=FIRST-LAST", "zones")
    return vars(zones[0])


@app.command()
def delete(
    stream: Id,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Delete a stream, with its events, reviews, clips, logs and labels."""
    if not yes:
        typer.confirm(f"Delete {printable(stream)} and all its history, for good?", abort=True)
    with remote.connected(url, token) as client:
        client.delete_stream(stream)
    print(f"Deleted {printable(stream)}.")
