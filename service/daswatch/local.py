"""The processes that ``daswatch serve`` keeps beside its API: the embedded broker and a worker."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

from daswatch.child_process import ending_with_parent
from daswatch.errors import BrokerUnavailable
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.broker.append_log import cut_trailing_zeros, drop_from_page_cache, why_it_ended
from daswatch.store.broker.embedded import embedded_command
from daswatch.tuning import ALLOCATOR_VARIABLES
from mvlsw import InputError

log = logging.getLogger(__name__)

_STOP_SECONDS = 30
_LOCK_SECONDS = 3
_LAST_LINES = 8


class _Child(threading.Thread):
    """Keeps a process running for as long as the ``with`` block lasts."""

    def __init__(self, name: str, command: list[str], **options: Any) -> None:
        super().__init__(name=name, daemon=True)
        self.ended_because: str | None = None
        self._command = ending_with_parent(command)
        self._options = options
        self._stopping = threading.Event()

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                process = self._launch()
            except OSError as error:
                self.ended_because = str(error)
            else:
                while process.poll() is None:
                    if self._stopping.wait(0.1):
                        _stop(process)
                        return
                    self._tend()
                self.ended_because = self._cause(process)
            log.error("the %s ended, and is started again: %s", self.name, self.ended_because)
            self._stopping.wait(0.5)

    def _launch(self) -> subprocess.Popen[bytes]:
        # A session of its own keeps Ctrl-C from it, so that the parent stops things in order.
        return subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, start_new_session=True, **self._options
        )

    def _tend(self) -> None:
        """Called ten times a second while the process runs."""

    def _cause(self, process: subprocess.Popen[bytes]) -> str:
        code = process.returncode
        return f"it was killed by signal {-code}" if code < 0 else f"its exit code was {code}"

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self.join()


class _EmbeddedBroker(_Child):
    """Its output comes through a pipe, since a full disk would keep the cause out of broker.log."""

    def __init__(self, settings: Settings, lock: int) -> None:
        command = embedded_command(settings)
        super().__init__(
            "broker",
            command,
            env=ALLOCATOR_VARIABLES | dict(os.environ),
            pass_fds=[lock],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self._binary, self._data_dir = command[0], settings.data_dir
        self._log_path = settings.data_dir / "broker.log"
        self._log_path.unlink(missing_ok=True)

    def _launch(self) -> subprocess.Popen[bytes]:
        cut_trailing_zeros(self._data_dir)
        process = super()._launch()
        self._last_lines: deque[bytes] = deque(maxlen=_LAST_LINES)
        self._copier = threading.Thread(target=self._copy, args=[process.stdout], daemon=True)
        self._copier.start()
        return process

    def _tend(self) -> None:
        drop_from_page_cache(self._data_dir)

    def _copy(self, output: IO[bytes]) -> None:
        with output:
            for line in output:
                self._last_lines.append(line)
                with suppress(OSError), self._log_path.open("ab") as file:
                    file.write(line)

    def _cause(self, process: subprocess.Popen[bytes]) -> str:
        if process.returncode < 0:
            return super()._cause(process)
        self._copier.join(1)  # a child that rewrites the log may still hold the pipe
        output = b"".join(self._last_lines.copy()).decode(errors="replace")
        return why_it_ended(self._data_dir, self._binary, output)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def _locked(data_dir: Path) -> Iterator[int]:
    """Hold the data folder. The broker inherits the lock, so two can never share its files."""
    import fcntl

    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (data_dir / "lock").open("w") as file:
        deadline = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"{data_dir} is in use by another daswatch: stop that one, or give this "
                        "one its own --data-dir"
                    ) from None
                time.sleep(0.1)
        yield file.fileno()


@contextmanager
def embedded_broker(settings: Settings) -> Iterator[None]:
    """Run the embedded broker, from when it answers."""
    with _locked(settings.data_dir) as lock, _EmbeddedBroker(settings, lock) as child:
        broker = Store(settings).broker
        while True:
            try:
                broker.ping()
                break
            except BrokerUnavailable:
                if reason := child.ended_because:
                    raise InputError(f"the embedded broker did not start: {reason}") from None
                time.sleep(0.05)
        broker.close()
        yield


def _environment(settings: Settings) -> dict[str, str]:
    """The environment that gives a worker the flags that concern it."""
    given = {"DASWATCH_DATA_DIR": str(settings.data_dir), "DASWATCH_THREADS": str(settings.threads)}
    given["DASWATCH_HISTORY"] = str(settings.keeps_history)
    given["DASWATCH_PUBLIC_URL"] = settings.public_url or ""
    if settings.redis_url:
        given["DASWATCH_REDIS_URL"] = settings.redis_url.get_secret_value()
    return {**os.environ, **given}


@contextmanager
def broker_and_worker(settings: Settings) -> Iterator[None]:
    """Run a worker, and the embedded broker unless ``redis_url`` names another."""
    with ExitStack() as stack:
        if settings.redis_url is None:
            stack.enter_context(embedded_broker(settings))
        command = [sys.executable, "-P", "-m", "daswatch", "worker"]
        stack.enter_context(_Child("worker", command, env=_environment(settings)))
        yield
