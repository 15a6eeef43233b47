"""``daswatch export``: write what a service has kept of a stretch of a stream into a folder."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from daswatch.cli import options, remote
from daswatch.describe import printable
from daswatch.event_table import HEADER, csv_rows
from daswatch.spelling import file_name
from daswatch.times import first_sample_from, parse_time, stop_sample_before
from mvlsw import InputError

if TYPE_CHECKING:
    from daswatch.client import Client

_VALUES_A_FILE = 1 << 24  # the most that the samples route gives at once


class Part(StrEnum):
    samples = "samples"
    events = "events"
    clips = "clips"
    band_energy = "band-energy"
    low_frequency = "low-frequency"


def command(
    stream: Annotated[str, typer.Argument(metavar="ID", help="The stream.")],
    folder: Annotated[Path, typer.Argument(help="A folder that is new or empty.")],
    start_time: remote.StartTime = None,
    stop_time: remote.StopTime = None,
    start: remote.Start = None,
    stop: remote.Stop = None,
    only: Annotated[
        list[Part] | None, typer.Option(help="What to write. May be given more than once.")
    ] = None,
    url: options.Url = options.DEFAULT_URL,
    token: options.Token = None,
) -> None:
    """Write a stretch of a stream into a folder: events as CSV, and the rest as PRODML."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use: name a folder that is new or empty", "folder")
    times = {
        "start_time": remote.time_option(start_time),
        "stop_time": remote.time_option(stop_time),
    }
    with remote.connected(url, token) as client:
        export = _Export(client, stream, folder, {"start": start, "stop": stop, **times})
        export.check()
        # The samples come first, since the broker drops them soonest.
        for part in (part for part in Part if part in (only or Part)):
            files = list(getattr(export, part.name)())
            megabytes = sum(file.stat().st_size for file in files) / 1e6
            written = f"{len(files):,} file{'s' * (len(files) > 1)}, {megabytes:,.1f} MB"
            print(f"{part}: {written if files else 'none kept in this range'}")
    print(f"Wrote {printable(str(folder))}.")


@dataclass(frozen=True)
class _Export:
    """One method for each :class:`Part`, which writes its files and yields their paths."""

    client: "Client"
    stream: str
    folder: Path
    span: dict[str, Any]

    def check(self) -> None:
        """Have the service refuse a bad stream or range before anything is written."""
        if self.client.waterfall(self.stream, columns=1, **self.span)["partial"]:
            raise OSError("the export would lack what history holds: try again later")
        self.folder.mkdir(parents=True, exist_ok=True)

    def samples(self) -> Iterator[Path]:
        """What the broker still holds, in files that `daswatch scan` reads as one recording."""
        state = self.client.stream(self.stream)
        if (held := state["retained"]) is None:
            return
        start, stop, clock = self.span["start"], self.span["stop"], state["clock"]
        if text := self.span["start_time"]:
            start = first_sample_from(clock, state["sample_rate"], parse_time(text, "start_time"))
        if text := self.span["stop_time"]:
            stop = stop_sample_before(clock, state["sample_rate"], parse_time(text, "stop_time"))
        start = max(start or 0, held["start"])
        stop = held["stop"] if stop is None else min(stop, held["stop"])
        rows = max(1, _VALUES_A_FILE // state["channels"])
        for first in range(start, stop, rows):
            piece: dict[str, Any] = {"start": first, "stop": min(first + rows, stop)}
            name = f"samples/{first:016}.h5"
            yield from self._save(name, self.client.samples_file, self.stream, **piece)

    def events(self) -> Iterator[Path]:
        path = self.folder / "events.csv"
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(HEADER)
            file.writelines(csv_rows([e]) for e in self.client.events(self.stream, **self.span))
        yield path

    def clips(self) -> Iterator[Path]:
        for event in self.client.events(self.stream, **self.span):
            if event["clip"]:
                name = f"clips/{file_name(event['id'])}.h5"
                yield from self._save(name, self.client.clip, event["id"])

    def band_energy(self) -> Iterator[Path]:
        return self._log("band-energy", self.client.band_energy)

    def low_frequency(self) -> Iterator[Path]:
        return self._log("low-frequency", self.client.low_frequency)

    def _log(
        self, log: Literal["band-energy", "low-frequency"], read: Callable[..., dict[str, Any]]
    ) -> Iterator[Path]:
        """A log at the finest resolution that is kept. A range too long for one file is halved."""
        from daswatch.client import ServiceError

        waiting = [self.span] if self.client.stream(self.stream)["logs"] else []
        while waiting:
            span = waiting.pop()
            starts = read(self.stream, last_channel=0, columns=4, **span)["samples"]
            if not starts:
                continue
            name = f"{log}/{max(starts[0], span['start'] or 0):016}.h5"
            try:
                yield from self._save(name, self.client.log_file, self.stream, log, **span)
            except ServiceError as error:
                if error.status != 413 or len(starts) < 2:
                    raise
                middle = starts[len(starts) // 2]
                waiting.append(span | {"start": middle, "start_time": None})
                waiting.append(span | {"stop": middle, "stop_time": None})

    def _save(
        self, name: str, fetch: Callable[..., bytes], *arguments: str, **keywords: Any
    ) -> Iterator[Path]:
        from daswatch.client import ServiceError

        try:
            data = fetch(*arguments, **keywords)
        except ServiceError as error:
            if error.status != 404:
                raise
            remote.note(f"{name} is left out: {error}")
            return
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        yield path
