"""``daswatch rules``: list, change and try the rules that raise a running service's alarms."""

import json
from typing import Annotated, Any

import typer

from daswatch.cli import options, remote
from mvlsw import InputError

app = typer.Typer(help="List, change and try the rules that raise alarms.")

_EXAMPLE = '{"kinds": ["level_shift"], "priority": "high"}'
_NOT_CONDITIONS = ("name", "priority", "notify", "enabled", "author", "changed_time")

RuleName = Annotated[str, typer.Argument(metavar="NAME", help="The rule's name.")]


def _parsed(text: str) -> dict[str, Any]:
    try:
        rule = json.loads(text)
    except ValueError:
        rule = None
    if not isinstance(rule, dict) or "name" in rule:
        raise InputError(
            f"write the rule as a JSON object with no name, such as {_EXAMPLE}", "rule"
        )
    return rule


def _row(rule: Any) -> dict[str, str]:
    conditions = {name: value for name, value in rule.items() if name not in _NOT_CONDITIONS}
    conditions.pop("warnings", None)
    return {
        "rule": rule["name"],
        "priority": rule["priority"] if rule["enabled"] else "disabled",
        "notify": ", ".join(rule["notify"]) or "nobody",
        "when": json.dumps(conditions, ensure_ascii=False),
    }


@app.callback(invoke_without_command=True)
def list_rules(
    context: typer.Context,
    as_json: remote.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    if remote.has_subcommand(context):
        return
    with remote.connected(url, token) as client:
        rules = client.rules()
    if as_json:
        print(json.dumps(rules, indent=2))
    elif rules:
        remote.print_rows([_row(rule) for rule in rules])
    else:
        print("There are no rules, so no alarm is raised.")


@app.command()
def put(
    name: RuleName,
    rule: Annotated[str, typer.Argument(help="The rule, as JSON.")],
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Create or replace a rule."""
    members = _parsed(rule)
    with remote.connected(url, token) as client:
        remote.print_rows([_row(client.put_rule(name, **members))])


@app.command()
def delete(
    name: RuleName, url: options.Url = options.DEFAULT_URL, token: options.Token = None
) -> None:
    """Delete a rule. Its alarms clear, and are kept."""
    with remote.connected(url, token) as client:
        client.delete_rule(name)


@app.command("try")
def try_rule(
    rule: Annotated[str, typer.Argument(help="A stored rule's name, or a new rule as JSON.")],
    stream: Annotated[str | None, typer.Option(metavar="ID", help="Only on this stream.")] = None,
    start_time: remote.StartTime = None,
    stop_time: remote.StopTime = None,
    as_json: remote.AsJson = False,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Show how often a rule would have raised an alarm. Nothing is changed."""
    tried = _parsed(rule) if rule.lstrip().startswith("{") else rule
    since, until = remote.time_option(start_time), remote.time_option(stop_time)
    with remote.connected(url, token) as client:
        trial = client.try_rule(tried, stream, start_time=since, stop_time=until)
    if as_json:
        print(json.dumps(trial, indent=2))
        return
    rows = [
        {
            "start (UTC)": (alarm["start_time"] or "")[:19].replace("T", " "),
            "sample": "" if alarm["start_time"] else str(alarm["start_sample"]),
            "what": alarm["summary"],
        }
        for alarm in trial["alarms"]
    ]
    if rows:
        remote.print_rows(rows)
    rate = "" if trial["per_day"] is None else f", or {trial['per_day']:g} a day"
    print(f"Alarms: {trial['count']} in {remote.duration(3600 * trial['hours'])} of data{rate}.")
    for note in trial["notes"]:
        remote.note(note)
