"""The thread in each worker that evaluates the rules on its streams and starts deliveries."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from daswatch.alarms.delivery import Deliveries
from daswatch.alarms.evaluation import Evaluation
from daswatch.errors import NotFound, Refusal
from daswatch.settings import Settings
from daswatch.store import Store

if TYPE_CHECKING:
    from daswatch.history.history import History

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
_RETRY_SECONDS = 5.0
_STOP_SECONDS = 5.0


@dataclass
class _Watched:
    evaluation: Evaluation
    seen: object = None  # what the database said of the stream and the rules at the last run
    due: float = 0.0


class AlarmMonitor(threading.Thread):
    """Watches the streams that ``leased()`` names, for as long as the ``with`` block lasts."""

    def __init__(
        self, store: Store, history: "History", settings: Settings, leased: Callable[[], list[str]]
    ) -> None:
        super().__init__(name="alarms", daemon=True)
        self.stopping = threading.Event()
        self._settings, self._history, self._leased = settings, history, leased
        self._store = store
        self._deliveries = Deliveries(self._store, history, settings, self.stopping)
        self._watched: dict[str, _Watched] = {}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stopping.set()
        self.join(_STOP_SECONDS)

    def run(self) -> None:
        pause, reported = _TICK_SECONDS, None
        while not self.stopping.wait(pause):
            try:
                behind = self._evaluate()
                self._deliveries.start_due()
                pause, reported = 0.01 if behind else _TICK_SECONDS, None
            except Exception as error:
                if str(error) != reported:
                    log.warning("alarms wait: %s", error, exc_info=not isinstance(error, Refusal))
                pause, reported = _RETRY_SECONDS, str(error)

    def _evaluate(self) -> bool:
        """Run each stream that has news, or whose time has come. True if one has more to do."""
        self._watched = {
            name: self._watched.get(name) or self._watch(name) for name in self._leased()
        }
        if not self._watched:
            return False
        rules, news = self._history.alarms.rules.current(), self._history.alarms.news()
        revisions, behind = [revision for revision, _ in rules.values()], False
        for stream_id, watched in self._watched.items():
            seen = (news.get(stream_id), revisions)
            if seen == watched.seen and time.monotonic() < watched.due:
                continue
            try:
                wait = watched.evaluation.run(rules)
            except NotFound:
                wait = _RETRY_SECONDS  # it is being deleted
            except Refusal as error:
                log.warning("alarms wait: %s", error, extra={"stream": stream_id})
                wait = _RETRY_SECONDS
            except Exception:
                # The other streams must still be watched.
                log.exception("cannot apply the rules", extra={"stream": stream_id})
                wait = _RETRY_SECONDS
            watched.seen, watched.due = seen, time.monotonic() + wait
            behind |= not wait
        return behind

    def _watch(self, stream_id: str) -> _Watched:
        return _Watched(Evaluation(self._store, self._history, self._settings, stream_id))
