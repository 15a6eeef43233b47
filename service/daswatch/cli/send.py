"""``daswatch send``: feed a stream from a file, a watched folder or a live interrogator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daswatch.cli import options

if TYPE_CHECKING:
    from daswatch.formats import ReadOptions

_STREAM = "The stream"
_FOLDERS = "Folders and feeds"


@options.reads_files
def command(
    source: Annotated[
        str, typer.Argument(help="A file, a folder to watch, or optodas://host:port.")
    ],
    stream: Annotated[
        str,
        typer.Option(
            metavar="ID", envvar="DASWATCH_STREAM", help="The stream, which is created if need be."
        ),
    ],
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Replay files at the speed they were recorded.")
    ] = False,
    append: Annotated[
        bool,
        typer.Option(
            "--append", help="Put a file at the stream's end, even if it is old or was sent."
        ),
    ] = False,
    flush: Annotated[
        bool, typer.Option(help="End the run when the source ends, and wait for its results.")
    ] = True,
    patience: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="How long to retry: 300 for a file, without end for a watch or a feed.",
        ),
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(envvar="DASWATCH_STATE_DIR", help="Where to note which files were sent."),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress bar.")] = False,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A model in the service, to run on it.", rich_help_panel=_STREAM
        ),
    ] = None,
    model_channels: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="The channels that the model reads.", rich_help_panel=_STREAM
        ),
    ] = None,
    sensitivity: Annotated[
        float | None,
        typer.Option(help="From 0 to 1; higher finds weaker events.", rich_help_panel=_STREAM),
    ] = None,
    differentiate: Annotated[
        bool | None,
        typer.Option(
            options.DIFFERENTIATE,
            help=options.DIFFERENTIATE_HELP,
            show_default=False,
            rich_help_panel=_STREAM,
        ),
    ] = None,
    wrap_period: Annotated[
        float | None, typer.Option(min=0, help=options.WRAP_PERIOD_HELP, rich_help_panel=_STREAM)
    ] = None,
    find_dropouts: Annotated[
        bool | None,
        typer.Option(
            options.FIND_DROPOUTS,
            help=options.FIND_DROPOUTS_HELP,
            show_default=False,
            rich_help_panel=_STREAM,
        ),
    ] = None,
    pattern: Annotated[
        str,
        typer.Option(
            metavar="GLOB", help="Take only files with such names.", rich_help_panel=_FOLDERS
        ),
    ] = "*",
    once: Annotated[
        bool,
        typer.Option(
            "--once", help="Send what is in the folder, and stop.", rich_help_panel=_FOLDERS
        ),
    ] = False,
    settle: Annotated[
        float,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="How long a file must stay unchanged.",
            rich_help_panel=_FOLDERS,
        ),
    ] = 2.0,
    wait: Annotated[
        float,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="How long to wait for a half-written or missing file.",
            rich_help_panel=_FOLDERS,
        ),
    ] = 10.0,
    flush_after: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="End the run when no file comes for this long.",
            rich_help_panel=_FOLDERS,
        ),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="Stop a live feed after this long.",
            rich_help_panel=_FOLDERS,
        ),
    ] = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Send a file, a watched folder or a live OptoDAS feed to a running service."""
    from daswatch.cli.sending import Job, stream_settings
    from daswatch.ingest.folder import WatchOptions

    Job(
        source=source,
        stream=stream,
        settings=stream_settings(
            model_channels,
            model=model,
            sensitivity=sensitivity,
            differentiate=differentiate,
            wrap_period=wrap_period,
            find_dropouts=find_dropouts,
        ),
        reading=reading,
        watching=WatchOptions(
            pattern=pattern, settle=settle, wait=wait, flush_after=flush_after, once=once
        ),
        realtime=realtime,
        append=append,
        flush=flush,
        duration=duration,
        state_dir=state_dir,
    ).run(url, token, patience, quiet)
