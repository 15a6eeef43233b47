"""What the commands that ask a running service share: options, the connection and tables."""

import re
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from daswatch.describe import iso_time, printable
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.answers.streams import Stream
    from daswatch.client import Client

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_TIME = "such as 2026-01-02T03:04:05Z, or an age such as 90s, 15m, 12h or 7d."
_PATIENCE_SECONDS = 10
_SILENT_SECONDS = 120
_PIPE_WIDTH = 400

StartTime = Annotated[
    str | None, typer.Option("--start-time", "--since", metavar="TIME", help=f"From a time {_TIME}")
]
StopTime = Annotated[
    str | None, typer.Option("--stop-time", "--until", metavar="TIME", help="Up to such a time.")
]
Start = Annotated[int | None, typer.Option(min=0, metavar="SAMPLE", help="From this sample.")]
Stop = Annotated[int | None, typer.Option(min=0, metavar="SAMPLE", help="Up to this sample.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def time_option(text: str | None, ahead: bool = False) -> str | None:
    """An age as the time that long ago, or ``ahead``. Anything else is left for the service."""
    if age := re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?) ?([smhd])", text or ""):
        span_ns = round(float(age[1]) * _SECONDS[age[2]] * 1e9)
        return iso_time(time.time_ns() + (span_ns if ahead else -span_ns))
    return text


def has_subcommand(context: typer.Context) -> bool:
    """Whether a subcommand follows. Options before its name would be lost, so they are refused."""
    name = context.invoked_subcommand
    sources = (context.get_parameter_source(option) for option in context.params)
    if name and any(source and source.name == "COMMANDLINE" for source in sources):
        raise InputError(f"give the options after `{name}`", "options")
    return name is not None


def note(text: str) -> None:
    print(f"note: {printable(text)}", file=sys.stderr)


@contextmanager
def connected(url: str, token: str | None) -> Iterator["Client"]:
    """A client whose warnings are printed as notes. A refused argument is bad input."""
    from daswatch.client import Client, ServiceError

    with warnings.catch_warnings(), Client(url, token, patience=_PATIENCE_SECONDS) as client:
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = lambda message, *_: note(str(message))
        try:
            yield client
        except ServiceError as error:
            if error.status == 422:
                raise InputError(error.detail, error.field) from None
            raise


def print_rows(rows: Sequence[dict[str, str]]) -> None:
    """Print a table, without the columns that are empty in every row."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in names:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*(printable(row[name]) for name in names))
    console.print(table)


def trouble(stream: "Stream") -> str | None:
    """Why a stream may be missing events now, if it may."""
    age = stream["last_frame_age"]
    if stream["error"]:
        return f"failing: {stream['error']}"
    if age is None:
        return "no frames yet"
    if age > _SILENT_SECONDS:
        return f"silent for {duration(age)}"
    if not stream["worker"]:
        return "no worker"
    return "warming up" if stream["warming_up"] else None


def duration(seconds: float) -> str:
    """A length of time in the unit that suits it.

    >>> duration(0.048), duration(600), duration(1e6)
    ('0.048 s', '10 min', '11.6 d')
    """
    for unit, size in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds:.3g} s"
