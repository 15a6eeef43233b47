"""Options that several commands share."""

from typing import Annotated

import typer

DEFAULT_URL = "http://127.0.0.1:8000"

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
        help="The array to read, in an HDF5 or .npz file that has several.",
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
