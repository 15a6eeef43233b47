"""``daswatch impute``: fill the gaps in a file."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daswatch.cli import options
from mvlsw import InputError

MOST_VALUES = 250_000_000
_MOST_NAMED = 20


class Method(StrEnum):
    CONDITIONAL = "conditional"
    FORWARD = "forward"
    FORWARD_BACKWARD = "forward-backward"


def command(
    file: Annotated[Path, typer.Argument(help="A table, an array or a vendor's file.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Where to write; by default NAME.filled.EXT beside the file. "
            "End it in .npy, .npz, .csv or .tsv to convert.",
        ),
    ] = None,
    method: Annotated[Method, typer.Option(help="How to fill.")] = Method.CONDITIONAL,
    std: Annotated[
        Path | None,
        typer.Option(help="Also write each value's standard deviation, 0 where it was observed."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace outputs that exist.")] = False,
    rate: options.Rate = None,
    dataset: options.Dataset = None,
    axes: options.Axes = None,
    delimiter: options.Delimiter = None,
    decimal: options.DecimalMark = None,
    header: options.Header = None,
    time_column: options.TimeColumn = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
) -> None:
    """Fill the gaps in a file, and write a copy in the same format."""
    import mvlsw
    from daswatch.rewrite import Rewriter
    from daswatch.sources import ReadOptions, open_recording

    reading = ReadOptions(
        rate=rate,
        dataset=dataset,
        axes=axes,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        time_column=time_column,
        date_order=date_order,
        encoding=encoding,
    )
    with open_recording(file, reading) as recording:
        _check_size(file, *recording.shape)
        samples = recording.read()
    for note in recording.notes:
        _warn(note)
    rewriter = Rewriter(file, recording, samples, reading)
    if output is None:
        output = file.with_name(f"{file.stem}.filled{rewriter.suffix}")
        if rewriter.suffix != file.suffix:
            _warn(f"this {recording.format} file cannot be written back, so the copy is .npz")
    paths = [output, std] if std else [output]
    _check_outputs(file, paths, force)
    writers = [rewriter.writer(path) for path in paths]

    result = mvlsw.impute(samples, method.value)
    arrays = (result.values if result.mask.any() else samples, result.std)
    for write, path, values in zip(writers, paths, arrays, strict=False):
        write(path, values)
    if empty := result.empty_channels:
        names = [repr(recording.names[c]) if recording.names else str(c) for c in empty]
        listing = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
        _warn(f"channels with no data at all are left empty: {listing}")
    print(f"Filled {result.mask.sum():,} of {samples.size:,} values, and wrote {output}")


def _check_size(file: Path, rows: int, channels: int) -> None:
    if rows * channels > MOST_VALUES:
        raise InputError(
            f"{file.name} has {rows * channels:,} values and the limit is {MOST_VALUES:,}: "
            "split it, or send it to a stream, which fills short gaps as it goes",
            "file",
        )


def _check_outputs(file: Path, paths: list[Path], force: bool) -> None:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("the output and --std are one file: give each its own name", "std")
    for path in paths:
        if not path.parent.is_dir():
            raise InputError(f"there is no folder {path.parent}: create it first", "output")
        if not path.exists():
            continue
        if path.samefile(file):
            raise InputError(f"{path} is the input, which is kept: choose another name", "output")
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file: name one", "output")
        if not force:
            raise InputError(f"{path} exists: choose another name, or give --force", "output")


def _warn(message: str) -> None:
    print(f"daswatch: {message}", file=sys.stderr)
