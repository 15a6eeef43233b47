"""A scan as a person reads it: progress on stderr, and a table on stdout."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from rich.table import Table

from daswatch.describe import printable
from daswatch.scanning.logs.coverage import blind_spots
from daswatch.scanning.logs.scan import BandEnergyScan
from daswatch.scanning.scan import Scan

_LOG_SECONDS = 5
_PIPE_WIDTH = 200


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    return console


@contextmanager
def progress(scan: Scan | BandEnergyScan, quiet: bool) -> Iterator[Callable[[int], None]]:
    """Show a bar on a terminal, and a line now and then in a log. Call it with the rows done."""
    console, total = _console(stderr=True), scan.recording.shape[0]
    console.quiet = quiet
    for note in scan.recording.notes:
        console.print(f"note: {printable(note)}", soft_wrap=True)
    columns = ("scanning", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    hidden = quiet or not console.is_terminal
    done, logged = 0, time.monotonic()
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("", total=total)

        def advance(rows: int) -> None:
            nonlocal done, logged
            done += rows
            bar.update(task, completed=done)
            if hidden and time.monotonic() - logged > _LOG_SECONDS:
                logged = time.monotonic()
                console.print(f"scanning: {done / total:.0%}")

        yield advance


def print_table(result: dict[str, Any]) -> None:
    """Print what :meth:`Scan.result` gives."""
    console, events = _console(), distinct(result["events"])
    console.print(printable(result["file"]), style="bold", soft_wrap=True)
    console.print(extent(result), soft_wrap=True)
    if events:
        console.print(_events_table(events, result["sample_rate"]))
    for line in blind_spots(result):
        console.print(line, soft_wrap=True)
    console.print(tally(events), soft_wrap=True)
    if model := result["probabilities"].get("model"):
        shares = zip(model["classes"], model["share"], strict=True)
        listed = ", ".join(f"{printable(name)} {share:.1%}" for name, share in shares)
        console.print(f"The model's verdicts: {listed}", soft_wrap=True)


def extent(result: dict[str, Any]) -> str:
    """The size of the recording, in one line."""
    samples, rate, start = result["samples"], result["sample_rate"], result["start_time"]
    unit = "rows of band energy" if "bands" in result else "samples"
    text = f"{result['channels']:,} channels, {samples:,} {unit} at {rate:.6g} Hz"
    text += f" ({samples / rate:,.6g} s)" + (f", from {start}" if start else "")
    origin = [
        f"{name} {at:,}" for name in ("sample", "channel") if (at := result.get(f"first_{name}"))
    ]
    return text + f", beginning at {' and '.join(origin)}" * bool(origin)


def distinct(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The events without those that were merged into another, which would count twice."""
    return [event for event in events if event["closed_because"] != "merged"]


def tally(events: list[dict[str, Any]]) -> str:
    if not (events := distinct(events)):
        return "No events."
    kinds = Counter(event["kind"] for event in events)
    listed = ", ".join(f"{count} {printable(kind)}" for kind, count in kinds.most_common())
    return f"{len(events)} event{'s' * (len(events) > 1)}: {listed}"


def _events_table(events: list[dict[str, Any]], rate: float) -> Table:
    digits = max(math.ceil(math.log10(rate)), 0)
    by_model = any(event["source"] == "model" for event in events)
    cells: dict[str, Callable[[dict[str, Any]], str]] = {
        "kind": _kind,
        "by": lambda e: e["source"] if by_model else "",
        "at (s)": lambda e: f"{e['start_sample'] / rate:.{digits}f}",
        "for (s)": lambda e: f"{(e['stop_sample'] - e['start_sample']) / rate:.{digits}f}",
        "samples": lambda e: f"{e['start_sample']}:{e['stop_sample']}",
        "channels": lambda e: _range(e["first_channel"], e["last_channel"], "", "-"),
        "file channels": _file_channels,
        "depth (m)": lambda e: _range(e["first_depth"], e["last_depth"], ".0f", " to "),
        "dB": lambda e: "" if e["severity_db"] is None else f"{e['severity_db']:+.0f}",
        "peak at": lambda e: (
            "" if e["peak_sample"] is None else f"{e['peak_sample']}, {e['peak_channel']}"
        ),
        "speed": _speed,
        "closed": lambda e: (
            "" if e["closed_because"] == "ended" else e["closed_because"].replace("_", " ")
        ),
        "score": lambda e: f"{e['score']:.2f}",
    }
    columns = {name: [cell(event) for event in events] for name, cell in cells.items()}
    columns = {name: column for name, column in columns.items() if any(column)}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in columns:
        table.add_column(
            name, justify="left" if name in ("kind", "by", "closed") else "right", overflow="fold"
        )
    for row in zip(*columns.values(), strict=True):
        table.add_row(*row)
    return table


def _kind(event: dict[str, Any]) -> str:
    if event["source"] != "gaps":
        faults = event["detail"].get("faults", 1)
        return printable(event["kind"]) + f" ×{faults}" * (faults > 1)
    count = event["detail"]["gaps"]
    return "gap" + (f" ×{count}" if count > 1 else "") + ", filled" * event["detail"]["filled"]


def _file_channels(event: dict[str, Any]) -> str:
    """The file's own numbers for the event's channels, where they are not the columns'."""
    first, last = event.get("first_channel_number"), event.get("last_channel_number")
    same = (first, last) == (event["first_channel"], event["last_channel"])
    return "" if same else _range(first, last, "", "-")


def _speed(event: dict[str, Any]) -> str:
    for member, unit in (("metres_per_second", "m/s"), ("channels_per_second", "ch/s")):
        if (speed := event[member]) is not None:
            return f"{float(f'{speed:.3g}'):+g} {unit}"
    return ""


def _range(first: float | None, last: float | None, form: str, between: str) -> str:
    if first is None or last is None:
        return ""
    return f"{first:{form}}" if first == last else f"{first:{form}}{between}{last:{form}}"
