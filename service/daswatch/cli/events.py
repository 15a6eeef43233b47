"""``daswatch events``: query the events of a running service, review them and save their clips."""

import json
import sys
from collections.abc import Iterable
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daswatch.cli import options, remote
from daswatch.cli.arguments import check_outputs
from daswatch.describe import printable
from daswatch.event_table import HEADER, csv_rows
from daswatch.times import parse_time
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.answers.events import Event

app = typer.Typer(help="List the events of a running service, review them and save their clips.")

EventId = Annotated[str, typer.Argument(metavar="EVENT", help="The event's id.")]
_TABLE_ROWS = 50


class Verdict(StrEnum):
    real = "real"
    false = "false"
    none = "none"


class Order(StrEnum):
    asc = "asc"
    desc = "desc"
    severity = "severity"


@app.callback(invoke_without_command=True)
def list_events(
    context: typer.Context,
    stream: Annotated[str | None, typer.Option(metavar="ID", help="Only this stream's.")] = None,
    kind: Annotated[list[str] | None, typer.Option(help="May be given more than once.")] = None,
    source: Annotated[str | None, typer.Option(help="detector, model or gaps.")] = None,
    is_open: Annotated[bool | None, typer.Option("--open/--closed", help="Still going on?")] = None,
    start_time: remote.StartTime = None,
    stop_time: remote.StopTime = None,
    start: remote.Start = None,
    stop: remote.Stop = None,
    zone: Annotated[str | None, typer.Option(help="Only those in this zone.")] = None,
    min_depth: Annotated[float | None, typer.Option(help="In metres.")] = None,
    max_depth: Annotated[float | None, typer.Option(help="In metres.")] = None,
    min_severity_db: Annotated[float | None, typer.Option(help="The least severity.")] = None,
    verdict: Annotated[Verdict | None, typer.Option(help="none: not reviewed yet.")] = None,
    order: Annotated[Order, typer.Option(help="By stream and start, or severity.")] = Order.desc,
    limit: Annotated[
        int | None, typer.Option(min=1, help=f"The most to list: {_TABLE_ROWS} in a table.")
    ] = None,
    as_json: remote.AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    if remote.has_subcommand(context):
        return
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both", "format")
    if not (as_json or as_csv):
        limit = limit or _TABLE_ROWS
    choices: dict[str, Any] = {"verdict": verdict and verdict.value, "order": order.value}
    with remote.connected(url, token) as client:
        found = client.events(
            stream,
            kind=kind,
            source=source,
            open=is_open,
            start=start,
            stop=stop,
            start_time=remote.time_option(start_time),
            stop_time=remote.time_option(stop_time),
            zone=zone,
            min_depth=min_depth,
            max_depth=max_depth,
            min_severity_db=min_severity_db,
            page_size=limit and min(limit + 1, 1000),
            **choices,
        )
        (_print_json if as_json else _print_csv if as_csv else _print_table)(islice(found, limit))
        if not (as_json or as_csv):
            for state in [client.stream(stream)] if stream else client.streams():
                if trouble := remote.trouble(state):
                    remote.note(f"stream {state['id']!r} is not being watched now: {trouble}")
        if next(found, None):
            remote.note(f"there are more than these {limit}: raise --limit, or add a filter")


def _print_json(events: Iterable["Event"]) -> None:
    """One array, with an event a line, so that a long listing is never held whole."""
    opening = "["
    for event in events:
        print(opening, json.dumps(event), sep="\n", end="")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _print_csv(events: Iterable["Event"]) -> None:
    header = HEADER  # held back until the service has answered
    for event in events:
        sys.stdout.write(header + csv_rows([event]))
        header = ""
    sys.stdout.write(header)


def _print_table(events: Iterable["Event"]) -> None:
    if rows := [_row(event) for event in events]:
        remote.print_rows(rows)
    else:
        print("No events match.")


def _row(event: "Event") -> dict[str, str]:
    start, stop = event["start_time"], event["stop_time"]
    length = f"{event['stop_sample'] - event['start_sample']:,} samples"
    if start and stop:
        length = remote.duration((parse_time(stop, "stop") - parse_time(start, "start")) / 1e9)
    depths = event["first_depth"], event["last_depth"]
    review, severity = event["review"], event["severity_db"]
    return {
        "event": event["id"],
        "kind": event["kind"] + " (merged)" * (event["closed_because"] == "merged"),
        "start (UTC)": start[:19].replace("T", " ") if start else "",
        "sample": "" if start else str(event["start_sample"]),
        "for": length + ", open" * event["open"],
        "depth (m)": "" if None in depths else "{:.0f} to {:.0f}".format(*depths),
        "channels": f"{event['first_channel']}-{event['last_channel']}" if None in depths else "",
        "dB": "" if severity is None else f"{severity:.1f}",
        "clip": "yes" * event["clip"],
        "review": ", ".join(filter(None, (review["verdict"], review["label"]))) if review else "",
    }


@app.command()
def review(
    event: EventId,
    verdict: Annotated[Verdict, typer.Argument(help="none withdraws a review.")],
    label: Annotated[str | None, typer.Option(help="What it was.")] = None,
    comment: Annotated[str | None, typer.Option(help="Anything else worth keeping.")] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Mark an event as real or false."""
    with remote.connected(url, token) as client:
        if verdict is Verdict.none:
            client.withdraw_review(event)
        else:
            client.review(
                event, "real" if verdict is Verdict.real else "false", label=label, comment=comment
            )
        _print_table([client.event(event)])


@app.command()
def clip(
    event: EventId,
    output: Annotated[Path, typer.Argument(help="The PRODML HDF5 file to write.")],
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Save the raw samples around an event."""
    check_outputs([output], [])
    with remote.connected(url, token) as client:
        output.write_bytes(client.clip(event))
    print(f"Wrote {printable(str(output))}.")
