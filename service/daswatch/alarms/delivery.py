"""Emptying the outbox. Each destination has its own thread, so a slow one delays no other."""

import json
import logging
import threading
from typing import TYPE_CHECKING

from daswatch.alarms.destinations import PREFIX, TIMEOUT_SECONDS, DeliveryFailed, Gone, senders
from daswatch.alarms.messages import LIVE_FEED
from daswatch.errors import Refusal
from daswatch.settings import Settings
from daswatch.store import Store

if TYPE_CHECKING:
    from daswatch.history.alarms.outbox import Delivery
    from daswatch.history.history import History

log = logging.getLogger(__name__)

_CLAIM_SECONDS = 2 * TIMEOUT_SECONDS  # after this, a killed worker's message is sent again
_LONGEST_PAUSE_SECONDS = 60.0


class Deliveries:
    def __init__(
        self, store: Store, history: "History", settings: Settings, stopping: threading.Event
    ) -> None:
        self._store, self._outbox, self._stopping = store, history.alarms.outbox, stopping
        self._senders = senders(settings) | {LIVE_FEED: self._announce}
        self._threads: dict[str, threading.Thread] = {}

    def start_due(self) -> None:
        for name in self._outbox.due():
            if name not in self._threads or not self._threads[name].is_alive():
                self._threads[name] = threading.Thread(
                    target=self._empty, args=[name], name=f"notify {name}", daemon=True
                )
                self._threads[name].start()

    def _empty(self, name: str) -> None:
        try:
            while not self._stopping.is_set():
                delivery = self._outbox.claim(name, _CLAIM_SECONDS)
                if not (delivery and self._send(delivery)):
                    return
        except Refusal as error:
            log.warning("notifications wait: %s", error)

    def _send(self, delivery: "Delivery") -> bool:
        name = delivery.destination
        try:
            if name not in self._senders:
                raise DeliveryFailed(f"a worker has no {PREFIX}{name.upper()}: set it on each")
            self._senders[name](delivery.id, delivery.payload)
        except Exception as error:
            # Any other error's text might quote the URL.
            known = isinstance(error, DeliveryFailed | Refusal)
            reason = str(error) if known else f"sending failed with {type(error).__name__}"
            pause = min(2.0 ** min(delivery.attempts, 10), _LONGEST_PAUSE_SECONDS)
            self._outbox.failed(delivery, reason, pause, disable=isinstance(error, Gone))
            log.warning("cannot notify %s: %s", name, reason, extra={"delivery": delivery.id})
            return False
        self._outbox.delivered(delivery)
        return True

    def _announce(self, message_id: str, body: str) -> None:
        alarm = json.loads(body)["data"]
        self._store.streams.announce(alarm["stream"], "alarm", json.dumps(alarm))
