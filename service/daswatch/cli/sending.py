"""What ``daswatch send`` does, apart from its options so that ``--help`` need not import it."""

import math
import signal
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from daswatch.cli.arguments import parse_channels
from daswatch.client import Client, ServiceError
from daswatch.client.answers import Settings
from daswatch.describe import printable
from daswatch.formats import ReadOptions, open_recording
from daswatch.formats.sequence.listing import is_folder
from daswatch.ingest.folder import FolderWatcher, WatchOptions
from daswatch.ingest.journal import default_folder
from daswatch.ingest.optodas import Address
from daswatch.ingest.relay import Relay
from daswatch.ingest.sender import Sender
from daswatch.ingest.target import Target
from mvlsw.errors import InputError

_FILE_PATIENCE = 300
_SECONDS_BETWEEN_LINES = 10


def stream_settings(channels: str | None, **flags: Any) -> Settings:
    """The settings that the user gave. ``channels`` are the model's."""
    settings: Any = {name: value for name, value in flags.items() if value is not None}
    if channels is not None:
        settings["model_channels"] = parse_channels(channels)
    return settings


class Terminal:
    """Messages and progress on standard error: a bar, or in a log a line now and then."""

    def __init__(self, quiet: bool) -> None:
        self._console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self.bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.completed:,} samples"),
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            disable=quiet or not self._console.is_terminal,
        )
        self._task = self.bar.add_task("", visible=False)
        self._shown = ""
        self._next_line = math.inf if quiet else time.monotonic() + _SECONDS_BETWEEN_LINES
        self._next_retry = 0.0

    def say(self, message: str) -> None:
        self._console.print(printable(message))

    def progress(self, task: str, done: int, total: int | None) -> None:
        if task != self._shown:
            self.bar.remove_task(self._task)
            self._task, self._shown = self.bar.add_task(printable(task), total=total), task
        self.bar.update(self._task, completed=done, visible=done != total)
        if self.bar.disable and time.monotonic() >= self._next_line:
            self.say(f"{task}: {done:,}{f' of {total:,}' if total else ''} samples")
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES

    def retrying(self, failure: ServiceError) -> None:
        if time.monotonic() >= self._next_retry:
            self.say(f"waiting to try again: {failure}")
            self._next_retry = time.monotonic() + _SECONDS_BETWEEN_LINES


@dataclass(frozen=True, kw_only=True)
class Job:
    source: str
    stream: str
    settings: Settings
    reading: ReadOptions
    watching: WatchOptions
    realtime: bool
    append: bool
    flush: bool
    duration: float | None
    state_dir: Path | None

    def run(self, url: str, token: str | None, patience: float | None, quiet: bool) -> None:
        if self.source.lower().startswith("optodas://"):
            send, endless = self._relay, self.duration is None
        elif "://" in self.source:
            raise InputError("the source must be a file, a folder or optodas://host:port", "source")
        elif is_folder(Path(self.source)):
            send, endless = self._watch, not self.watching.once
        elif Path(self.source).exists():
            send, endless = self._send_file, False
        else:
            raise InputError(f"there is no file or folder {self.source!r}", "source")
        if patience is None:
            patience = math.inf if endless else _FILE_PATIENCE
        terminal = Terminal(quiet)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with Client(url, token, patience=patience, on_retry=terminal.retrying) as client:
            try:
                with terminal.bar:
                    summary, stream = send(client, terminal)
            except KeyboardInterrupt:
                # No flush: results must be the same whether or not the sender was restarted.
                terminal.say("stopped: the same command goes on from here")
                raise SystemExit(0 if endless else 130) from None
            print(printable(summary), flush=True)
            if self.flush and stream is not None:
                self._flush(client, stream, patience)

    def _flush(self, client: Client, name: str, patience: float) -> None:
        stream = client.flush(name, wait=patience)
        if stream["error"]:
            raise ServiceError(f"stream {name!r} reports an error: {stream['error']}")

    def _sender(self, client: Client, terminal: Terminal) -> Sender:
        target = Target(client, self.stream, self.settings)
        return Sender(target, self.state_dir or default_folder(), terminal, realtime=self.realtime)

    def _send_file(self, client: Client, terminal: Terminal) -> tuple[str, str | None]:
        path = Path(self.source)
        with (
            open_recording(path, self.reading) as recording,
            self._sender(client, terminal) as sender,
        ):
            for note in recording.notes:
                terminal.say(f"note: {note}")
            try:
                start, stop = sender.send(path, recording, append=self.append)
            except InputError as error:
                raise InputError(f"{path.name}: {error}", error.field) from None
        if start == stop:
            return (
                f"{path.name} is already in stream {self.stream!r}; --append sends it again",
                self.stream,
            )
        rate = recording.sample_rate or client.stream(self.stream)["sample_rate"]
        return (
            f"sent {stop - start:,} samples of {recording.shape[1]:,} channels at {rate:g} Hz "
            f"to stream {self.stream!r}, from sample {start:,}"
        ), self.stream

    def _watch(self, client: Client, terminal: Terminal) -> tuple[str, str | None]:
        if self.append:
            raise InputError("--append is for one file, not a folder", "append")
        with self._sender(client, terminal) as sender:
            if stream := sender.target.find():
                sender.journal(stream)
            terminal.say(f"watching {self.source} for stream {self.stream!r}")
            watcher = FolderWatcher(
                Path(self.source), sender, self.reading, self.watching, terminal
            )
            watcher.run()
            exists = sender.target.find() is not None
        if not exists:
            raise InputError(f"{self.source} holds no recording that can be sent", "source")
        counts = f"{watcher.sent_files}; skipped: {watcher.skipped_files}"
        return f"files sent to stream {self.stream!r}: {counts}", self.stream

    def _relay(self, client: Client, terminal: Terminal) -> tuple[str, str | None]:
        relay = Relay(Address.parse(self.source), client, self.stream, self.settings, terminal)
        Target(
            client, self.stream
        ).find()  # a wrong URL or token shows now, not with the first header
        relay.run(self.duration)
        if relay.stream is None:
            raise OSError(f"nothing came from {self.source}: check its host and port")
        return f"sent {relay.rows:,} samples, the last to stream {relay.stream!r}", relay.stream
