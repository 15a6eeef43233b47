"""``daswatch impute``: fill the gaps in a file."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daswatch.cli import options
from daswatch.cli.arguments import check_outputs
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.formats import ReadOptions

MOST_VALUES = 250_000_000
_MOST_NAMED = 20


class Method(StrEnum):
    CONDITIONAL = "conditional"
    FORWARD = "forward"
    FORWARD_BACKWARD = "forward-backward"


@options.reads_files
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
    fill_empty: Annotated[
        bool,
        typer.Option(
            "--fill-empty", help="Also fill empty and dead channels, from those beside them."
        ),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace outputs that exist.")] = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Fill the gaps in a file, and write a copy in the same format."""
    import mvlsw
    from daswatch.formats import open_recording
    from daswatch.formats.rewrite import Rewriter

    with open_recording(file, reading) as recording:
        _check_size(file, *recording.shape)
        samples = recording.read()
    rewriter = Rewriter(file, recording, samples, reading)
    if output is None:
        output = file.with_name(f"{file.stem}.filled{rewriter.suffix}")
        if rewriter.suffix != file.suffix:
            _warn(f"this {recording.format} file cannot be written back, so the copy is .npz")
    paths = [output, std] if std else [output]
    check_outputs(paths, inputs=[file])
    _check_replaceable(paths, force)
    writers = [rewriter.writer(path) for path in paths]
    for note in recording.notes:
        _warn(note)

    result = mvlsw.impute(samples, method.value, fill_empty=fill_empty)
    arrays = (result.values if result.mask.any() else samples, result.std)
    for write, path, values in zip(writers, paths, arrays, strict=False):
        write(path, values)
    if empty := result.empty_channels:
        names = [repr(recording.names[c]) if recording.names else str(c) for c in empty]
        listing = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
        remedy = "" if fill_empty else " (--fill-empty fills them from their neighbours)"
        _warn(f"channels with no data at all are left empty: {listing}{remedy}")
    print(f"Filled {result.mask.sum():,} of {samples.size:,} values, and wrote {output}")


def _check_size(file: Path, rows: int, channels: int) -> None:
    if rows * channels > MOST_VALUES:
        raise InputError(
            f"{file.name} has {rows * channels:,} values and the limit is {MOST_VALUES:,}: "
            "split it, or send it to a stream, which fills short gaps as it goes",
            "file",
        )


def _check_replaceable(paths: list[Path], force: bool) -> None:
    for path in filter(Path.exists, paths):
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file: name one", "output")
        if not force:
            raise InputError(f"{path} exists: choose another name, or give --force", "output")


def _warn(message: str) -> None:
    print(f"daswatch: {message}", file=sys.stderr)
