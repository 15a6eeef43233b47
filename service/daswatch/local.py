"""The processes that ``daswatch serve`` keeps beside its API: the embedded broker and a worker."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from daswatch.child_process import ending_with_parent
from daswatch.errors import BrokerUnavailable
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.embedded import embedded_command
from mvlsw import InputError

log = logging.getLogger(__name__)

_STOP_SECONDS = 30
_LOCK_SECONDS = 3


class _Child(threading.Thread):
    """Keeps a process running for as long as the ``with`` block lasts."""

    def __init__(self, name: str, command: list[str], **options: Any) -> None:
        super().__init__(name=name, daemon=True)
        self.exits = 0
        self._command = ending_with_parent(command)
        self._options = options
        self._stopping = threading.Event()

    def run(self) -> None:
        while not self._stopping.is_set():
            # A session of its own keeps Ctrl-C from it, so that the parent stops things in order.
            process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, start_new_session=True, **self._options
            )
            while process.poll() is None:
                if self._stopping.wait(0.1):
                    _stop(process)
                    return
            self.exits += 1
            log.error("the %s ended with code %d: starting it again", self.name, process.returncode)
            self._stopping.wait(0.5)

    def __enter__(self) -> "_Child":
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self.join()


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
def _embedded_broker(settings: Settings) -> Iterator[None]:
    command = embedded_command(settings)
    log_path = settings.data_dir / "broker.log"
    with (
        _locked(settings.data_dir) as lock,
        log_path.open("wb") as output,
        _Child("broker", command, pass_fds=[lock], stdout=output, stderr=output) as child,
    ):
        broker = Store(settings).broker
        while True:
            try:
                broker.ping()
                break
            except BrokerUnavailable:
                if child.exits:
                    reason = log_path.read_text(errors="replace")[-1000:].strip()
                    raise InputError(f"the embedded broker did not start: {reason}") from None
                time.sleep(0.05)
        broker.close()
        yield


def _environment(settings: Settings) -> dict[str, str]:
    """The environment that gives a worker the flags that concern it."""
    given = {"DASWATCH_DATA_DIR": str(settings.data_dir), "DASWATCH_THREADS": str(settings.threads)}
    if settings.redis_url:
        given["DASWATCH_REDIS_URL"] = settings.redis_url.get_secret_value()
    return {**os.environ, **given}


@contextmanager
def broker_and_worker(settings: Settings) -> Iterator[None]:
    """Run a worker, and the embedded broker unless ``redis_url`` names another."""
    with ExitStack() as stack:
        if settings.redis_url is None:
            stack.enter_context(_embedded_broker(settings))
        command = [sys.executable, "-P", "-m", "daswatch", "worker"]
        stack.enter_context(_Child("worker", command, env=_environment(settings)))
        yield
