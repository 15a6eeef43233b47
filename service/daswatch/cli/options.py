"""Options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from daswatch.formats import Recording

DEFAULT_URL = "http://127.0.0.1:8000"
DIFFERENTIATE = "--differentiate/--no-differentiate"
DIFFERENTIATE_HELP = "Subtract neighbouring channels. The default for a file of velocity."

_READING = "Reading files"
_TABLES = "Reading CSV and TSV"

Url = Annotated[str, typer.Option("--url", envvar="DASWATCH_URL", help="The service's address.")]
Token = Annotated[
    str | None,
    typer.Option("--token", envvar="DASWATCH_TOKEN", help="Bearer token, if the service has any."),
]
Rate = Annotated[
    float | None,
    typer.Option(
        "--rate",
        metavar="HZ",
        help="Samples a second. Needed if the file does not say; overrides it if it does.",
        rich_help_panel=_READING,
    ),
]
Dataset = Annotated[
    str | None,
    typer.Option(
        "--dataset",
        metavar="NAME",
        help="The array to read, or the TDMS group, in a file that has several.",
        rich_help_panel=_READING,
    ),
]
Axes = Annotated[
    str | None,
    typer.Option(
        "--axes",
        metavar="ORDER",
        help="time,channel (the default) or channel,time, if the file does not say.",
        rich_help_panel=_READING,
    ),
]
Delimiter = Annotated[
    str | None,
    typer.Option(
        "--delimiter",
        metavar="CHAR",
        help="What separates cells: a character, tab or space.",
        rich_help_panel=_TABLES,
    ),
]
DecimalMark = Annotated[
    str | None,
    typer.Option("--decimal", metavar="MARK", help="point or comma.", rich_help_panel=_TABLES),
]
Header = Annotated[
    bool | None,
    typer.Option(
        "--header/--no-header",
        help="Whether a first row of numbers names the columns.",
        show_default=False,
        rich_help_panel=_TABLES,
    ),
]
TimeColumn = Annotated[
    str | None,
    typer.Option(
        "--time-column",
        metavar="COLUMN",
        help="The time column's name, its number from 1, or none.",
        rich_help_panel=_TABLES,
    ),
]
DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="ORDER",
        help="dmy, mdy or ymd, for dates such as 01/02/2024.",
        rich_help_panel=_TABLES,
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="The code page of a file that is not Unicode, such as cp1252.",
        rich_help_panel=_TABLES,
    ),
]

WRAP_PERIOD_HELP = "The range at which phase wraps, if not that of its integer type. 0: never."
FIND_DROPOUTS = "--find-dropouts/--no-find-dropouts"
FIND_DROPOUTS_HELP = "Take rows that are zero or repeated on every channel for gaps. On by default."

_READ_OPTIONS = {
    "rate": Rate,
    "dataset": Dataset,
    "axes": Axes,
    "delimiter": Delimiter,
    "decimal": DecimalMark,
    "header": Header,
    "time_column": TimeColumn,
    "date_order": DateOrder,
    "encoding": Encoding,
}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the readers' flags, which reach it together as ``reading``.

    The command also says when it has to wait for kernels to be compiled.
    """

    @wraps(command)
    def with_flags(**given: Any) -> None:
        from daswatch.compiling import announced
        from daswatch.formats import ReadOptions

        reading = ReadOptions(**{name: given.pop(name) for name in _READ_OPTIONS})
        with announced(given.get("quiet", False)):
            command(**given, reading=reading)

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _READ_OPTIONS.items()
    ]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def choose_differentiate(
    recording: "Recording", asked: bool | None, has_model: bool = False
) -> bool:
    """What the user asked for, or else whether the file holds velocity, which gets a note."""
    from daswatch.formats.recording import VELOCITY_NOTE, VELOCITY_NOTE_FOR_MODEL

    if asked is not None or not recording.velocity:
        return bool(asked)
    recording.notes.append(VELOCITY_NOTE_FOR_MODEL if has_model else VELOCITY_NOTE)
    return not has_model
