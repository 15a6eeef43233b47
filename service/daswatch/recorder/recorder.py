"""The recorder's threads, which run beside a worker and record the streams that it has leased."""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Self

from daswatch.errors import BrokerUnavailable, NotFound
from daswatch.history.errors import HistoryUnavailable
from daswatch.recorder.schedule import Round
from daswatch.recorder.stream import StreamRecorder
from daswatch.records import Records
from daswatch.settings import Settings
from daswatch.store import Store
from mvlsw import FormatError

log = logging.getLogger(__name__)

_THREADS = 4  # they mostly wait for a disk or a server
_TICK_SECONDS, _SECONDS_A_STREAM = 0.2, 0.01  # a pass over the streams takes the longer of these
_TIDY_SECONDS = 5.0
_EXPIRY_SECONDS = 600.0
_SHUTDOWN_SECONDS = 5.0


class Recorder:
    """Records for as long as the ``with`` block lasts. ``leased`` gives the ids of the streams."""

    def __init__(
        self,
        store: Store,
        records: Records,
        settings: Settings,
        leased: Callable[[], Collection[str]],
    ) -> None:
        self._store, self._records, self._settings, self._leased = store, records, settings, leased
        self._history = records.require_history()
        self._streams: dict[str, StreamRecorder] = {}
        self._stopping = threading.Event()
        self._deadline = math.inf
        self._threads = [
            threading.Thread(target=self._dispatch, name="recorder", daemon=True),
            threading.Thread(target=self._tidy, name="retention", daemon=True),
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._deadline = time.monotonic() + _SHUTDOWN_SECONDS
        self._stopping.set()
        self._threads[0].join(_SHUTDOWN_SECONDS)

    def _dispatch(self) -> None:
        pool = ThreadPoolExecutor(_THREADS, "recorder")
        running: dict[str, Future[None]] = {}
        while not self._stopping.is_set():
            leased = set(self._leased())
            running = {stream_id: step for stream_id, step in running.items() if not step.done()}
            for stream_id in self._streams.keys() - leased - running.keys():
                del self._streams[stream_id]
            try:
                for stream_id, due in self._due(leased - running.keys()):
                    running[stream_id] = pool.submit(self._run, stream_id, due)
            except Exception:
                log.exception("the recorder failed")
                self._stopping.wait(_TIDY_SECONDS)
            self._stopping.wait(max(_TICK_SECONDS, _SECONDS_A_STREAM * len(leased)))
        wait(running.values())
        wait([pool.submit(self._run, *one) for one in self._due(self._streams, is_last=True)])

    def _due(self, stream_ids: Collection[str], is_last: bool = False) -> list[tuple[str, Round]]:
        """The rounds that are due. One question to the broker serves for all the streams."""
        try:
            found = self._store.recording.counters(list(stream_ids))
        except BrokerUnavailable:
            return []  # the worker reports it
        rounds = []
        for stream_id, counters in found.items():
            recorder = self._streams.get(stream_id)
            if recorder is None or recorder.created_ms != counters.created_ms:
                recorder = self._streams[stream_id] = StreamRecorder(
                    self._store, self._records, self._settings, stream_id, counters.created_ms
                )
            recorder.schedule.streams = len(self._streams)
            if due := recorder.next_round(counters, is_last):
                rounds.append((stream_id, due))
        return rounds

    def _run(self, stream_id: str, due: Round) -> None:
        if time.monotonic() > self._deadline:
            return  # the next worker records what is left
        try:
            self._streams[stream_id].run(due)
        except (BrokerUnavailable, NotFound, FormatError):
            pass  # the worker reports these
        except Exception:
            log.exception("the recorder failed", extra={"stream": stream_id})
            self._stopping.wait(_TIDY_SECONDS)

    def _tidy(self) -> None:
        """Apply retention to all streams. Several workers may do so at once."""
        retention, next_expiry = self._history.retention, 0.0
        while True:
            try:
                with suppress(BrokerUnavailable):
                    self._records.finish_deletions(_TIDY_SECONDS)
                if time.monotonic() >= next_expiry:
                    finished = [retention.expire(one.key) for one in self._history.streams.all()]
                    rest = min(_EXPIRY_SECONDS, retention.seconds / 100) if all(finished) else 0
                    next_expiry = time.monotonic() + rest
                self._history.budget.empty_trash()
                self._history.budget.make_room()
            except HistoryUnavailable as error:
                log.debug("retention must wait: %s", error)  # each stream's recorder reports it
            except Exception:
                log.exception("retention failed")
            if self._stopping.wait(_TIDY_SECONDS):
                return
