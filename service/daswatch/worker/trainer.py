"""The thread that runs training jobs, each in a process of its own so that no stream waits."""

import logging
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from daswatch.child_process import ending_with_parent
from daswatch.errors import BrokerUnavailable
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.models import Job
from mvlsw import Model

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_MOST_ATTEMPTS = 5


class Trainer(threading.Thread):
    def __init__(self, store: Store, settings: Settings) -> None:
        super().__init__(name="trainer", daemon=True)
        self._models = store.models
        self._limit = settings.max_training_seconds
        self.stopping = threading.Event()

    def run(self) -> None:
        while not self.stopping.wait(_POLL_SECONDS):
            try:
                if job := self._models.claim():
                    self._train(job)
            except BrokerUnavailable:
                continue  # the claim runs out, and the job is taken again
            except Exception:
                log.exception("a training job broke off")

    def _train(self, job: Job) -> None:
        if job.attempts > _MOST_ATTEMPTS:
            self._fail(job, f"training broke off {_MOST_ATTEMPTS} times: see the worker's log")
            return
        log.info("training started", extra={"model": job.name})
        with tempfile.TemporaryDirectory(prefix="daswatch-training-") as name:
            folder = Path(name)
            (folder / "job").write_bytes(job.data)
            command = ending_with_parent([sys.executable, "-P", "-m", "daswatch.worker.fit", name])
            with subprocess.Popen(command, start_new_session=True) as process:
                try:
                    if self._watch(job, process):
                        self._collect(job, folder, process.returncode)
                finally:
                    process.kill()

    def _watch(self, job: Job, process: subprocess.Popen[bytes]) -> bool:
        """Keep the claim until the process ends. False if its result is no longer wanted."""
        deadline = time.monotonic() + self._limit
        while process.poll() is None:
            if self.stopping.wait(_POLL_SECONDS):
                self._models.hand_back(job)
                return False
            if not self._models.extend(job):
                return False
            if time.monotonic() > deadline:
                self._fail(
                    job,
                    f"training passed its limit of {self._limit:g} s: use less data, or raise "
                    "DASWATCH_MAX_TRAINING_SECONDS",
                )
                return False
        return True

    def _collect(self, job: Job, folder: Path, exit_code: int) -> None:
        if exit_code == 0:
            file = (folder / "model").read_bytes()
            self._models.finish(job, file, Model.from_bytes(file).describe())
            log.info("training finished", extra={"model": job.name})
        elif (folder / "error").exists():
            self._fail(job, (folder / "error").read_text(encoding="utf-8"))
        else:
            self._fail(job, f"the training process ended with code {exit_code}: out of memory?")

    def _fail(self, job: Job, reason: str) -> None:
        log.warning("training failed: %s", reason, extra={"model": job.name})
        self._models.fail(job, reason)
