"""The parts of ``daswatch scan`` that deal with logs."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daswatch.formats.band_energy import open_band_energy
from daswatch.formats.options import ReadOptions
from daswatch.formats.selection import parse_selection, select
from daswatch.scanning import report
from daswatch.scanning.logs.files import LogFile
from daswatch.scanning.logs.scan import BandEnergyScan
from daswatch.scanning.origin import Origin
from daswatch.scanning.scan import Scan
from mvlsw import InputError
from mvlsw.products.cascade.design import Design
from mvlsw.results import Zone

if TYPE_CHECKING:
    from daswatch.scanning.logs.plot import LogPlot


def parse_bands(text: str | None) -> list[float] | list[list[float]] | None:
    """Ascending edges, or ranges.

    >>> parse_bands("1,10,50"), parse_bands("1-10, 200-500")
    ([1.0, 10.0, 50.0], [[1.0, 10.0], [200.0, 500.0]])
    """
    if text is None:
        return None
    try:
        parts = [[float(edge) for edge in part.split("-")] for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--bands takes edges in Hz, as 1,10,50, or ranges, as 1-10,200-500, not {text!r:.40}",
            "bands",
        ) from None
    return [part[0] for part in parts] if all(len(part) == 1 for part in parts) else parts


def write_logs(scan: Scan, stack: ExitStack, **paths: Path | None) -> None:
    """Have a scan write the logs that are named, until ``stack`` closes."""
    for name, path in paths.items():
        if path is not None:
            file = LogFile(name, path, scan.recording, Design.of(scan.settings), stack)
            scan.series_listeners.append(file.add)


def plot_logs(scan: Scan | BandEnergyScan, path: Path | None) -> "LogPlot | None":
    """Have a scan feed a figure of its logs, if one is asked for."""
    if path is None:
        return None
    from daswatch.scanning.logs.plot import LogPlot

    plot = LogPlot(path, scan.recording.shape[0])
    scan.series_listeners.append(plot.add)
    return plot


def refuse_for_band_energy(given: dict[str, object]) -> None:
    """Refuse those of some flags that are set, since they need raw samples."""
    for flag, value in given.items():
        if value:
            raise InputError(f"{flag} needs raw samples, and this file holds band energy")


def scan_band_energy(
    files: list[Path],
    reading: ReadOptions,
    selection: tuple[str | None, str | None, str | None],
    zones: int | list[Zone] | None,
    sensitivity: float,
    plot_path: Path | None,
    quiet: bool,
) -> dict[str, Any]:
    """Judge files of band energy. ``selection`` holds --start, --stop and --channels."""
    with ExitStack() as stack:
        log = open_band_energy(files, reading, stack)
        rows, columns = parse_selection(log.recordings[0], *selection)
        log.recordings = [select(each, rows, columns) for each in log.recordings]
        origin = Origin(rows.start, columns.start)
        scan = BandEnergyScan(files[0], log, origin.zones(zones, len(columns)), sensitivity, origin)
        plot = plot_logs(scan, plot_path)
        with report.progress(scan, quiet) as advance:
            for piece in scan.run():
                advance(len(piece))
    if plot:
        plot.save(scan.result())
    return scan.result()
