"""``daswatch diagnose``: explain a stretch of a file."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daswatch.cli import options
from daswatch.cli.arguments import check_outputs
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.formats import ReadOptions

_PLOT_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@options.reads_files
def command(
    file: Annotated[Path, typer.Argument(help="A vendor file, HDF5, .npy, .npz, CSV or TSV.")],
    channels: Annotated[
        str | None, typer.Option(metavar="LIST", help="Which, counted from 0: 3,10-20.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="WHEN", help="The first sample, or seconds: 2.5s.")
    ] = None,
    stop: Annotated[
        str | None, typer.Option(metavar="WHEN", help="One past the last sample, or seconds.")
    ] = None,
    differentiate: Annotated[
        bool | None,
        typer.Option(options.DIFFERENTIATE, help=options.DIFFERENTIATE_HELP, show_default=False),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
    table: Annotated[
        bool, typer.Option("--table", help="List every channel, even if there are over 32.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(metavar="PNG", help="Draw the findings.")] = None,
    *,
    reading: "ReadOptions",
) -> None:
    """Say whether a stretch is steady, where it changes, and which channels are only noise."""
    from rich.console import Console
    from rich.progress import track

    from daswatch.describe import printable
    from daswatch.diagnosis import Limits, Source, diagnose, read_excerpt
    from daswatch.diagnosis.text import as_text
    from daswatch.formats import open_recording

    if plot is not None:
        _check_plot(plot, file)
        from daswatch.diagnosis.plot import draw

    limits = Limits(samples=2**18, values=2**23, channels=8192)
    with open_recording(file, reading) as recording:
        differentiate = options.choose_differentiate(recording, differentiate)
        source = Source(
            recording.read,
            recording.shape,
            recording.sample_rate,
            recording.start_time_ns,
            recording.depths,
            recording.names,
        )
        excerpt = read_excerpt(
            source, limits, channels=channels, start=start, stop=stop, differentiate=differentiate
        )
    for note in recording.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    console = Console(stderr=True)
    bar = partial(track, description="diagnosing", console=console, transient=True)
    report = diagnose(excerpt, bar if console.is_terminal else iter)
    if as_json:
        print(json.dumps({"file": str(file), **report}, allow_nan=False, indent=2))
    else:
        print(printable(str(file)), as_text(report, every_channel=table), sep="\n", end="")
    if plot is not None:
        draw(report, printable(file.name)).savefig(plot)


def _check_plot(plot: Path, file: Path) -> None:
    if plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"end the name of the plot in one of {', '.join(_PLOT_FORMATS)}", "plot")
    check_outputs([plot], inputs=[file])
