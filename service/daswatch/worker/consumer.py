"""The thread that reads, processes and commits one leased stream."""

import logging
import threading
import time
from contextlib import suppress

from daswatch.errors import BrokerUnavailable, NotFound
from daswatch.settings import MIB
from daswatch.store import Store
from daswatch.store.entries import Fields, FromLaterRelease
from daswatch.store.leases import Lease, LeaseLost
from daswatch.worker.processor import EntryFailed, Processor
from mvlsw import InputError

log = logging.getLogger(__name__)

_BATCH_BYTES = 16 * MIB
_BATCH_ENTRIES = 256
_IDLE_SECONDS = 0.5
# Each commit writes a checkpoint, so a trickle of small frames is gathered for this long.
_COMMIT_SECONDS = 0.04
_RETRY_SECONDS = 5.0


class Consumer(threading.Thread):
    """Ends on any trouble. The next lease resumes from the last commit, so nothing is lost."""

    def __init__(self, store: Store, lease: Lease, threads: int) -> None:
        super().__init__(name=f"stream {lease.stream_id}", daemon=True)
        self.lease = lease
        self.stopping = threading.Event()
        self._store = store
        self._threads = threads
        self._about = {"stream": lease.stream_id}

    def run(self) -> None:
        try:
            self._consume(Processor(self._store, self.lease, self._threads))
        except (LeaseLost, NotFound):
            log.info("lost a stream's lease", extra=self._about)
        except BrokerUnavailable as error:
            log.warning("paused a stream: %s", error, extra=self._about)
            self.stopping.wait(_IDLE_SECONDS)
        except Exception as error:
            log.exception("cannot run a stream; its frames are kept", extra=self._about)
            with suppress(BrokerUnavailable):
                self._store.leases.report(self.lease, _reason(error))
            self.stopping.wait(_RETRY_SECONDS)
        with suppress(BrokerUnavailable):
            self._store.leases.release(self.lease)

    def _consume(self, processor: Processor) -> None:
        count, last_entry, released = 1, time.monotonic(), False
        patience = processor.pipeline.settings.wait_seconds
        while not self.stopping.is_set():
            read = self._store.leases.read(self.lease, count, _IDLE_SECONDS)
            began = time.monotonic()
            try:
                self._commit(processor, read)
            except EntryFailed as failure:
                if sound := read[: failure.position]:
                    self._commit(Processor(self._store, self.lease, self._threads), sound)
                raise
            if read:
                last_entry = time.monotonic()
                if len(read) < count:
                    self.stopping.wait(began + _COMMIT_SECONDS - last_entry)
                count = _batch_count(read)
                released = read[-1][1].get(b"control") == b"release"
            elif processor.pipeline.held_tokens and not released and began - last_entry > patience:
                # Giving up on a missing frame goes through the stream, so a replay does the same.
                self._store.streams.control(self.lease.stream_id, "release")

    def _commit(self, processor: Processor, read: list[tuple[str, Fields]]) -> None:
        if batch := processor.process(read):
            self._store.commits.commit(self.lease, batch)
            for entry_id, reason in batch.malformed.items():
                log.warning("set entry %s aside: %s", entry_id, reason, extra=self._about)


def _reason(error: BaseException) -> str:
    """Why a stream's frames wait, for its `error`."""
    what = "it"
    if isinstance(error, EntryFailed) and error.__cause__:
        what, error = f"entry {error.entry_id}", error.__cause__
    explained = isinstance(error, InputError | FromLaterRelease)
    cause = str(error) if explained else f"{type(error).__name__}: {error}".removesuffix(": ")
    return f"the worker cannot run {what}: {cause[:1000]}"


def _batch_count(read: list[tuple[str, Fields]]) -> int:
    """How many entries like these make a batch."""
    largest = max(len(fields.get(b"data", b"")) for _, fields in read)
    return max(1, min(_BATCH_ENTRIES, _BATCH_BYTES // largest)) if largest else 2
