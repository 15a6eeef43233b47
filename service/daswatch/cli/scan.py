"""``daswatch scan``: judge a file with no server."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daswatch.cli import options
from daswatch.cli.arguments import check_outputs, parse_channels, parse_zones
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.formats import ReadOptions


def _part(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Part of the recording", **more)


def _output(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Output", **more)


def _logs(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Logs", **more)


def _judging(flag: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel="Judging", **more)


@options.reads_files
def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE_OR_FOLDER...", help="Consecutive files are read as one recording."
        ),
    ],
    start: Annotated[
        str | None,
        _part("--start", "The first sample; or seconds, 2.5s; or a date and time.", metavar="WHEN"),
    ] = None,
    stop: Annotated[
        str | None, _part("--stop", "One past the last sample, in the same forms.", metavar="WHEN")
    ] = None,
    channels: Annotated[
        str | None, _part("--channels", "Columns, counted from 0: 100-399.", metavar="RANGE")
    ] = None,
    as_json: Annotated[bool, _output("--json", "Print JSON instead of a table.")] = False,
    plot: Annotated[
        Path | None, _output("--plot", "Draw a waterfall with the events on it.", metavar="PNG")
    ] = None,
    probabilities: Annotated[
        Path | None, _output("--probabilities", "Write every row of probabilities.", metavar="CSV")
    ] = None,
    band_energy: Annotated[
        Path | None, _logs("--band-energy", "Write band energy, as PRODML.", metavar="H5")
    ] = None,
    low_frequency: Annotated[
        Path | None, _logs("--low-frequency", "Write the low-frequency log.", metavar="H5")
    ] = None,
    plot_logs: Annotated[
        Path | None, _logs("--plot-logs", "Draw both logs, with level shifts.", metavar="PNG")
    ] = None,
    bands: Annotated[
        str | None, _logs("--bands", "Edges in Hz, 1,10,50, or ranges, 1-10,200-500. Else octaves.")
    ] = None,
    band_window: Annotated[
        float | None, _logs("--band-window", "Seconds in a row of band energy. By default 1.")
    ] = None,
    low_frequency_rate: Annotated[
        float | None, _logs("--low-frequency-rate", "That log's rows a second. By default 1.")
    ] = None,
    quiet: Annotated[bool, _output("--quiet", "No progress and no notes.")] = False,
    model: Annotated[
        Path | None, _judging("--model", "Also run a model from daswatch train.", metavar="FILE")
    ] = None,
    model_channels: Annotated[
        str | None,
        _judging("--model-channels", "The channels that the model reads: 10,150,300,450."),
    ] = None,
    detector: Annotated[
        bool, _judging("--detector/--no-detector", "Run the detector, which needs no labels.")
    ] = True,
    sensitivity: Annotated[
        float, _judging("--sensitivity", "Between 0 and 1. Higher finds more, true and false.")
    ] = 0.5,
    zones: Annotated[
        str | None,
        _judging("--zones", "A count, or channel ranges: casing=0-399,reservoir=400-959."),
    ] = None,
    differentiate: Annotated[
        bool | None,
        _judging(options.DIFFERENTIATE, options.DIFFERENTIATE_HELP, show_default=False),
    ] = None,
    wrap_period: Annotated[
        float | None, _judging("--wrap-period", options.WRAP_PERIOD_HELP, min=0)
    ] = None,
    find_dropouts: Annotated[
        bool, _judging(options.FIND_DROPOUTS, options.FIND_DROPOUTS_HELP, show_default=False)
    ] = True,
    hop: Annotated[int | None, _judging("--hop", "Samples in a row of probabilities.")] = None,
    warmup: Annotated[int | None, _judging("--warmup", "Samples to learn a baseline from.")] = None,
    max_gap: Annotated[int | None, _judging("--max-gap", "The most samples to fill.")] = None,
    threads: Annotated[int, _judging("--threads", "Threads for the detector.", min=1, max=256)] = 1,
    *,
    reading: "ReadOptions",
) -> None:
    """Find the stripes, disturbances, level shifts, dead channels and gaps. Needs no server."""
    from daswatch.compiling import on_two_cores
    from daswatch.describe import channel_spacing
    from daswatch.formats.band_energy import holds_band_energy
    from daswatch.formats.selection import parse_selection, select
    from daswatch.formats.sequence import list_files, open_sequence
    from daswatch.scanning import Scan, report
    from daswatch.scanning.logs import command as logs
    from daswatch.scanning.origin import Origin
    from mvlsw.pipeline import PipelineSettings

    if model is None and model_channels is not None:
        raise InputError("--model-channels goes with --model FILE", "model_channels")
    listed = list_files(files)
    check_outputs([plot, probabilities, band_energy, low_frequency, plot_logs], [*listed, model])
    if listed and holds_band_energy(listed[0], reading):
        logs.refuse_for_band_energy(
            {
                "--model": model,
                "--probabilities": probabilities,
                "--band-energy": band_energy,
                "--low-frequency": low_frequency,
                "--bands": bands,
                "--band-window": band_window,
                "--differentiate": differentiate,
                "--no-detector": not detector,
            }
        )
        part, figure = (start, stop, channels), plot_logs or plot
        named = parse_zones(zones)
        _print(
            logs.scan_band_energy(listed, reading, part, named, sensitivity, figure, quiet), as_json
        )
        return
    with ExitStack() as stack:
        stack.enter_context(on_two_cores())
        whole = stack.enter_context(open_sequence(files, reading))
        rows, columns = parse_selection(whole, start, stop, channels)
        recording, origin = select(whole, rows, columns), Origin(rows.start, columns.start)
        differentiate = options.choose_differentiate(recording, differentiate, model is not None)
        settings = PipelineSettings(
            channels=recording.shape[1],
            sample_rate=recording.require_rate(),
            start_time_ns=recording.start_time_ns,
            zones=origin.zones(parse_zones(zones), len(columns)),
            hop=hop,
            sensitivity=sensitivity,
            warmup=warmup,
            differentiate=differentiate,
            wrap_period=recording.wrap_period if wrap_period is None else wrap_period,
            find_dropouts=find_dropouts,
            max_gap=max_gap,
            detector=detector,
            waterfall=False,
            reorder_wait=0,
            bands=logs.parse_bands(bands),
            band_window=band_window,
            low_frequency_rate=low_frequency_rate,
            spacing=channel_spacing(recording.depths),
        )
        scan = Scan(files[0], recording, settings, threads, origin)
        if model is not None:
            scan.use_model(model, parse_channels(model_channels))
        if plot is not None:
            from daswatch.scanning.plot import Plot

            picture = Plot(scan, plot)
        log_picture = logs.plot_logs(scan, plot_logs)
        logs.write_logs(scan, stack, band_energy=band_energy, low_frequency=low_frequency)
        if probabilities is not None:
            scan.write_rows_to(
                stack.enter_context(probabilities.open("w", newline="", encoding="utf-8"))
            )
        with report.progress(scan, quiet) as advance:
            for piece in scan.run():
                if plot is not None:
                    picture.add(piece)
                advance(len(piece))
    for note in () if quiet else scan.findings():
        print(f"note: {note}", file=sys.stderr)
    _print(scan.result(), as_json)
    if plot is not None:
        picture.save()
    if log_picture:
        log_picture.save(scan.result())


def _print(result: dict[str, Any], as_json: bool) -> None:
    from daswatch.scanning import report

    if as_json:
        print(json.dumps(result, allow_nan=False, indent=2))
    else:
        report.print_table(result)
