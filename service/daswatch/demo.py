"""A simulated well that feeds the service in real time, as an interrogator would."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from daswatch.client import Client, ServiceError
from daswatch.settings import Settings
from mvlsw.simulate import Well

log = logging.getLogger(__name__)

STREAM = "demo-well"
_CHANNELS, _RATE, _FRAME = 512, 1000.0, 100
_GEOMETRY: Any = {"first_depth": 0.0, "spacing": 4.0}


def _feed(client: Client, stopping: threading.Event) -> None:
    client.create_stream(STREAM, _CHANNELS, _RATE, geometry=_GEOMETRY)
    print(
        f"\nWatch the simulated well at {client.url}/ (the API is at /docs). Ctrl-C stops it.\n"
        "Its first fault comes after 4 s. A first run takes half a minute to compile.\n",
        flush=True,
    )
    threading.Thread(target=_print_events, args=(client,), daemon=True).start()
    well = Well(_CHANNELS, _RATE, seed=1, quiet=4.0)
    began, start_ns = time.monotonic(), time.time_ns()
    while not stopping.wait(began + (well.position + _FRAME) / _RATE - time.monotonic()):
        time_ns = start_ns + round(well.position * 1e9 / _RATE)
        client.send(STREAM, well.read(_FRAME), start_time_ns=time_ns)


def _print_events(client: Client) -> None:
    seen = set()
    with suppress(ServiceError):
        for update in client.live(STREAM, only="events"):
            event = update.data
            if update.type != "event":
                continue
            if event["id"] not in seen:
                print(
                    f"{event['start_time'][11:23]}  {event['kind']:<12}  "
                    f"{event['first_depth']:4.0f} to {event['last_depth']:4.0f} m  "
                    f"score {event['score']:.2f}",
                    flush=True,
                )
            seen.add(event["id"])
            if not event["open"]:
                seen.remove(event["id"])


@contextmanager
def simulated_well(settings: Settings, url: str) -> Iterator[None]:
    """Send the well's frames to ``url`` for as long as the block lasts."""
    stopping = threading.Event()
    token = settings.token[0].get_secret_value() if settings.token else None

    def run() -> None:
        try:
            _feed(Client(url, token, patience=600), stopping)
        except ServiceError as error:
            if not stopping.is_set():
                log.error("the simulated well has stopped: %s", error)

    threading.Thread(target=run, name="simulated well", daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
