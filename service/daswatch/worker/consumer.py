"""The thread that reads, processes and commits one leased stream."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress

from daswatch.errors import BrokerUnavailable, NotFound
from daswatch.settings import MIB
from daswatch.store import Store
from daswatch.store.commits import Batch
from daswatch.store.entries import Fields, FromLaterRelease
from daswatch.store.leases import Lease, LeaseLost
from daswatch.worker.bursts import Bursts
from daswatch.worker.processor import EntryFailed, Processor
from mvlsw import InputError

log = logging.getLogger(__name__)

Entries = list[tuple[str, Fields]]

_BATCH_BYTES, _BATCH_BYTES_OF_SMALL = 16 * MIB, 4 * MIB
_BATCH_ENTRIES = 256
_SMALL_BYTES = MIB  # of a frame that costs more in Python than in kernels
# How long a read waits: the first where a held frame or a new version of a model must be noticed.
_WATCHFUL_SECONDS, _IDLE_SECONDS = 0.5, 4.0
# Each commit is a write to the broker's disk, so a trickle of small frames is gathered this long.
_COMMIT_SECONDS = 0.04
_RETRY_SECONDS = (0.5, 5.0)  # the pause after a failure doubles from the first to the second


class Consumer(threading.Thread):
    """Ends on any trouble. The next lease resumes from the last commit, so nothing is lost."""

    def __init__(
        self, store: Store, lease: Lease, threads: int, bursts: Bursts, pause: float
    ) -> None:
        super().__init__(name=f"stream {lease.stream_id}", daemon=True)
        self.lease = lease
        self.stopping = threading.Event()
        self.wants_checkpoint = False  # so that the frames kept for a replay can go
        self.pause = pause  # after the last failure in a row; 0 once a batch is committed
        self._store = store
        self._threads = threads
        self._bursts = bursts
        self._about = {"stream": lease.stream_id}

    def run(self) -> None:
        try:
            self._consume(Processor(self._store, self.lease, self._threads))
        except (LeaseLost, NotFound):
            log.info("lost a stream's lease", extra=self._about)
        except BrokerUnavailable as error:
            log.warning("paused a stream: %s", error, extra=self._about)
            self.stopping.wait(_WATCHFUL_SECONDS)
        except Exception as error:
            log.exception("cannot run a stream; its frames are kept", extra=self._about)
            with suppress(BrokerUnavailable):
                self._store.leases.report(self.lease, _reason(error))
            self.pause = min(max(2 * self.pause, _RETRY_SECONDS[0]), _RETRY_SECONDS[1])
            self.stopping.wait(self.pause)
        with suppress(BrokerUnavailable):
            self._store.leases.release(self.lease)

    def _consume(self, processor: Processor) -> None:
        count, last_entry, released = 1, time.monotonic(), False
        patience = processor.pipeline.settings.wait_seconds
        is_first = True  # the settings may have changed while the stream had no owner
        while not self.stopping.is_set():
            is_watchful = processor.pipeline.held_tokens or processor.stream.settings.model
            wait = _WATCHFUL_SECONDS if is_watchful else _IDLE_SECONDS
            read = self._store.leases.read(self.lease, count, None if is_first else wait)
            is_first = False
            began = time.monotonic()
            try:
                if len(read) == count and not _are_small(read) and self.lease.cursor != "0-0":
                    read = self._catch_up(processor, read)
                else:
                    self._commit(self._process(processor, read))
            except EntryFailed as failure:
                if failure.earlier:
                    fresh = Processor(self._store, self.lease, self._threads)
                    self._commit(self._process(fresh, failure.earlier))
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
        self.wants_checkpoint = True
        self._commit(self._process(processor, []))

    def _catch_up(self, processor: Processor, read: Entries) -> Entries:
        """Work off a backlog, and return the last entries that were in it.

        While each batch is run, a second thread commits the one before and reads the one after.
        """

        def exchange(batch: Batch | None, count: int) -> Entries:
            self._commit(batch)
            return self._store.leases.read(self.lease, count, None)

        batch = None
        with ThreadPoolExecutor(1, self.name) as helper:
            while True:
                exchanging = helper.submit(exchange, batch, _batch_count(read))
                try:
                    batch = self._process(processor, read)
                finally:
                    following = exchanging.result()
                if not following or self.stopping.is_set():
                    self._commit(batch)
                    return read
                read = following

    def _process(self, processor: Processor, read: Entries) -> Batch | None:
        checkpoint, self.wants_checkpoint = self.wants_checkpoint, False
        with self._bursts.turn() if read and _are_small(read) else nullcontext():
            return processor.process(read, checkpoint)

    def _commit(self, batch: Batch | None) -> None:
        if batch:
            self._store.commits.commit(self.lease, batch)
            self.pause = 0.0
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


def _data_bytes(entry: tuple[str, Fields]) -> int:
    return len(entry[1].get(b"data", b""))


def _are_small(read: Entries) -> bool:
    return max(map(_data_bytes, read)) < _SMALL_BYTES


def _batch_count(read: Entries) -> int:
    """How many entries like these make a batch."""
    largest = max(map(_data_bytes, read))
    most = _BATCH_BYTES_OF_SMALL if _are_small(read) else _BATCH_BYTES
    return max(1, min(_BATCH_ENTRIES, most // largest)) if largest else 2
