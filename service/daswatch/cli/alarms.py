"""``daswatch alarms``: list the alarms of a running service, act on them, and test destinations."""

import json
from collections.abc import Iterable
from enum import StrEnum
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daswatch.cli import options, remote
from daswatch.describe import printable

if TYPE_CHECKING:
    from daswatch.answers.alarms import Alarm

app = typer.Typer(help="List the alarms of a running service, acknowledge them and shelve them.")

AlarmId = Annotated[str, typer.Argument(metavar="ALARM", help="The alarm's id.")]
Comment = Annotated[str | None, typer.Option(help="Kept with your token's name.")]


class State(StrEnum):
    active = "active"
    cleared = "cleared"
    shelved = "shelved"


@app.callback(invoke_without_command=True)
def list_alarms(
    context: typer.Context,
    stream: Annotated[str | None, typer.Option(metavar="ID", help="Only this stream's.")] = None,
    state: Annotated[State | None, typer.Option(help="Only those in this state.")] = None,
    rule: Annotated[str | None, typer.Option(help="Only this rule's.")] = None,
    acknowledged: Annotated[bool | None, typer.Option("--acknowledged/--unacknowledged")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most to list, newest first.")] = 50,
    as_json: remote.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    if remote.has_subcommand(context):
        return
    with remote.connected(url, token) as client:
        wanted: Any = state.value if state else None
        found = client.alarms(stream, state=wanted, rule=rule, acknowledged=acknowledged)
        listed = list(islice(found, limit))
        if as_json:
            print(json.dumps(listed, indent=2))
        else:
            _print_table(listed)
        if next(found, None):
            remote.note(f"there are more than these {limit}: raise --limit, or add a filter")


def _minute(time: str | None) -> str:
    return (time or "")[:16].replace("T", " ")


def _print_table(alarms: Iterable["Alarm"]) -> None:
    if rows := [_row(alarm) for alarm in alarms]:
        remote.print_rows(rows)
    else:
        print("No alarms match.")


def _row(alarm: "Alarm") -> dict[str, str]:
    authors = [one["author"] for one in alarm["actions"] if one["action"] == "acknowledged"]
    return {
        "alarm": alarm["id"],
        "raised (UTC)": _minute(alarm["raised_time"]),
        "priority": alarm["priority"],
        "state": alarm["state"],
        "until (UTC)": _minute(alarm["shelved_until"]),
        "acknowledged": (authors[0] or "yes") if authors else "no",
        "what": alarm["summary"],
    }


@app.command()
def acknowledge(
    alarm: AlarmId,
    comment: Comment = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Say that an alarm has been seen."""
    with remote.connected(url, token) as client:
        _print_table([client.acknowledge(alarm, comment)])


@app.command()
def shelve(
    alarm: AlarmId,
    until: Annotated[str, typer.Argument(help="A time in ISO 8601, or a wait such as 8h or 2d.")],
    comment: Comment = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Silence an alarm, and new events at its place, until a time."""
    with remote.connected(url, token) as client:
        _print_table([client.shelve(alarm, remote.time_option(until, ahead=True) or "", comment)])


@app.command()
def unshelve(
    alarm: AlarmId,
    comment: Comment = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """End a shelving early."""
    with remote.connected(url, token) as client:
        _print_table([client.unshelve(alarm, comment)])


@app.command()
def destinations(url: options.Url = options.DEFAULT_URL, token: options.Token = None) -> None:
    """Show where notifications go, what waits, and what went wrong."""
    with remote.connected(url, token) as client:
        rows = [
            {
                "name": one["name"],
                "kind": one["kind"] or "not set",
                "delivered": str(one["delivered"]),
                "waiting": str(one["waiting"]),
                "since (UTC)": _minute(one["waiting_since"]),
                "error": one["error"] or "",
            }
            for one in client.destinations()
        ]
    if rows:
        remote.print_rows(rows)
    else:
        print("Nobody is notified: set DASWATCH_NOTIFY_<NAME> for the service.")


@app.command()
def test(
    destination: Annotated[str, typer.Argument(help="Its name, in lower case.")],
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Send a test message to a destination."""
    with remote.connected(url, token) as client:
        result = client.test_destination(destination)
    print("Delivered." if result["delivered"] else printable(f"Not delivered: {result['error']}."))
    raise typer.Exit(0 if result["delivered"] else 1)
