"""The worker's main loop: stay alive in the broker's eyes, and hold a fair share of the streams."""

import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from daswatch.compiling import load_usual_kernels
from daswatch.errors import BrokerUnavailable
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.registry import restore_registries
from daswatch.worker.balance import assign
from daswatch.worker.bursts import Bursts
from daswatch.worker.consumer import Consumer
from daswatch.worker.trainer import Trainer

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.1
_SHUTDOWN_SECONDS = 20.0
_SCAN_SECONDS = 60.0
# Past these shares of the broker's memory, retained samples and then results give way to frames.
_MEMORY_TIGHT, _MEMORY_FULL = 0.8, 0.9


class Worker:
    def __init__(self, settings: Settings, health_file: Path | None = None) -> None:
        self.id = f"{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex[:6]}"
        self._stopped = False
        self._settings = settings
        self._health_file = health_file
        if health_file:
            # Fail now if it cannot be written, and leave no earlier run's sign of health.
            health_file.touch()
            os.utime(health_file, (0, 0))
        self._store = Store(settings)
        self._consumers: dict[str, Consumer] = {}
        self._bursts = Bursts()
        self._workers: list[str] = []
        self._loads: dict[str, float] = {}
        self._planned_for: object = None
        self._next_warning = 0.0
        self._share: set[str] = set()

    @property
    def streams(self) -> list[str]:
        """The ids of the streams that it has leased. Any thread may ask."""
        return list(self._consumers)

    def stop(self) -> None:
        """Ask ``run`` to end. It takes no lock, so a signal handler may call it."""
        self._stopped = True

    def run(self) -> None:
        """Work until stopped; then commit what is in hand and give up the leases."""
        log.info("worker started", extra={"worker": self.id})
        trainer = Trainer(self._store, self._settings)
        trainer.start()
        threading.Thread(target=load_usual_kernels, name="kernels", daemon=True).start()
        connected: bool | None = None
        next_beat = next_scan = 0.0
        while not self._stopped:
            try:
                if time.monotonic() >= next_beat:
                    self._beat()
                    next_beat = time.monotonic() + min(1.0, self._settings.lease_seconds / 4)
                if not connected or time.monotonic() >= next_scan:
                    with suppress(BrokerUnavailable):  # one node of a cluster may be away
                        restore_registries(self._store)
                    next_scan = time.monotonic() + _SCAN_SECONDS
                self._rebalance()
                if not connected:
                    self._check_broker()
                connected = True
            except BrokerUnavailable as error:
                if connected is not False:
                    log.warning("waiting: %s", error)
                connected = False
            time.sleep(_TICK_SECONDS if connected else 3 * _TICK_SECONDS)
        self._shut_down(trainer)

    def _check_broker(self) -> None:
        log.info("connected to the broker")
        for risk in self._store.broker.risks():
            log.warning("the broker can lose data: %s", risk)

    def _beat(self) -> None:
        self._workers = self._store.leases.heartbeat(self.id)
        if self._health_file:
            with suppress(OSError):  # a failed probe is the right outcome, and a crash is not
                self._health_file.touch()
        leases = [consumer.lease for consumer in self._consumers.values() if consumer.is_alive()]
        self._stop([self._consumers[lost.stream_id] for lost in self._store.leases.renew(leases)])
        with suppress(BrokerUnavailable):
            self._make_room()

    def _make_room(self) -> None:
        share = self._store.broker.memory_share()
        if share <= _MEMORY_TIGHT:
            return
        if time.monotonic() >= self._next_warning:
            self._next_warning = time.monotonic() + 60
            log.warning("the broker's memory is %.0f%% full: cutting retention short", 100 * share)
        for consumer in self._consumers.values():
            consumer.wants_checkpoint = True
        self._store.leases.wake([consumer.lease for consumer in self._consumers.values()])
        for stream_id in self._consumers:
            self._store.streams.shed(stream_id, results_too=share > _MEMORY_FULL)

    def _rebalance(self) -> None:
        loads = self._store.streams.loads()
        if gone := self._loads.keys() - loads.keys():
            # They have been deleted, or else the registry has lost them.
            for stream_id in gone:
                self._store.streams.reconcile(stream_id)
            loads = self._store.streams.loads()
        self._loads = loads
        if (loads, self._workers) != self._planned_for:
            self._planned_for = (loads, self._workers)
            plan = assign(loads, self._workers)
            self._share = {stream_id for stream_id, worker in plan.items() if worker == self.id}
        ended = {name: one for name, one in self._consumers.items() if not one.is_alive()}
        for stream_id in ended:
            del self._consumers[stream_id]
        self._stop([self._consumers[name] for name in self._consumers.keys() - self._share])
        for stream_id in self._share - self._consumers.keys():
            with suppress(BrokerUnavailable):
                self._take(stream_id, ended[stream_id].pause if stream_id in ended else 0.0)

    def _take(self, stream_id: str, pause: float) -> None:
        if lease := self._store.leases.acquire(stream_id, self.id):
            log.info("took a stream", extra={"stream": stream_id, "worker": self.id})
            consumer = Consumer(self._store, lease, self._settings.threads, self._bursts, pause)
            self._consumers[stream_id] = consumer
            consumer.start()

    def _stop(self, consumers: list[Consumer]) -> None:
        running = [consumer for consumer in consumers if not consumer.stopping.is_set()]
        for consumer in running:
            consumer.stopping.set()
        with suppress(BrokerUnavailable):
            self._store.leases.wake([consumer.lease for consumer in running])

    def _shut_down(self, trainer: Trainer) -> None:
        trainer.stopping.set()
        self._stop(list(self._consumers.values()))
        with suppress(BrokerUnavailable):
            self._store.leases.retire(self.id)
        deadline = time.monotonic() + _SHUTDOWN_SECONDS
        for thread in (*self._consumers.values(), trainer):
            thread.join(max(0.0, deadline - time.monotonic()))
        log.info("worker stopped", extra={"worker": self.id})
