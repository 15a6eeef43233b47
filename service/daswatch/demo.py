"""A small simulated field that feeds the service, as its interrogators would.

One well is sent in real time at full size. The others are small and slow, so that their last
hours pass through the pipeline quickly before they go on in real time.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from daswatch.client import Client, ServiceError
from daswatch.settings import Settings
from mvlsw.detectors.model.examples import examples_from
from mvlsw.simulate import Fading, Leak, Well
from mvlsw.zones import Zone

log = logging.getLogger(__name__)

STREAM = "demo-well"
LEAKING, WIRELINE, CLASSIFIED = "north-1", "north-2", "south-1"
MODEL = "knocks"

_FAST_CHANNELS, _FAST_RATE, _FAST_SPACING, _FAST_FRAME = 512, 1000.0, 4.0, 100
_CHANNELS, _RATE, _SPACING = 64, 40.0, 40.0
_HOUR = 3600.0
_PAST = 3 * _HOUR
_LOG_SECONDS = 5.0  # in a row of the logs, whose cost goes by their rows
_FRAME_SECONDS, _LONGEST_FRAME = 2.0, 300.0  # the second, while a well catches up
_ZONES = (
    Zone("wellhead", 0, 7),
    Zone("casing", 8, 35),
    Zone("packer", 36, 49),
    Zone("reservoir", 50, 63),
)

Read = Callable[[int], np.ndarray]  # gives a well's next rows


def _leaking_well(now: float) -> Read:
    """A leak at the packer, which began two hours before ``now`` and is still growing."""
    leak = Leak(now - 2 * _HOUR, 39, 45, db=24, growth=3 * _HOUR)
    changes = (leak, Fading(db=1.5, period=2 * _HOUR))
    return Well(_CHANNELS, _RATE, seed=2, quiet=900, interval=900, changes=changes).read


def _wireline_well(now: float) -> Read:
    """A tool that was run to the bottom and back in the last hour."""
    well = Well(_CHANNELS, _RATE, seed=3, quiet=600, interval=1200)
    random = np.random.default_rng(3)
    runs = [(now - 3300, 600.0, 0, _CHANNELS), (now - 1800, 420.0, _CHANNELS, 0)]

    def read(rows: int) -> np.ndarray:
        seconds = (well.position + np.arange(rows))[:, None] / _RATE
        x = well.read(rows)
        for start, length, first, last in runs:
            progress = (seconds - start) / length
            if (running := (progress >= 0) & (progress < 1)).any():
                away = np.arange(_CHANNELS) - (first + (last - first) * progress)
                loudness = 6 * running * np.exp(-((away / 2) ** 2))
                x += loudness * well.levels * random.standard_normal(x.shape)
        return x

    return read


def _classified_well(now: float) -> Read:
    """Knocks on the cable among other faults, which the model picks out."""
    return Well(_CHANNELS, _RATE, seed=4, quiet=300, interval=240).read


def _train(client: Client) -> None:
    """Train the coherence model on another simulated well, whose stripes are known."""
    well, random = Well(_CHANNELS, _RATE, seed=5, faults=False), np.random.default_rng(5)
    signals, labels = [], []
    for strength in np.linspace(1.5, 4, 12):
        lengths = random.integers(60, 160, 3)
        names = np.repeat(["normal", "knock", "normal"], lengths)
        x = well.read(len(names))
        x[names == "knock"] += strength * well.levels * random.standard_normal((lengths[1], 1))
        stacks, classes = examples_from(x, _ZONES, names)
        signals += stacks
        labels += classes
    client.train(MODEL, signals, labels, method="coherence", reads="stacks")


def _feed_small(
    name: str, simulate: Callable[[float], Read], client: Client, stopping: threading.Event
) -> None:
    settings: dict[str, Any] = {
        "geometry": {"spacing": _SPACING},
        "zones": [vars(zone) for zone in _ZONES],
        "band_window": _LOG_SECONDS,
        "low_frequency_rate": 1 / _LOG_SECONDS,
    }
    if name == CLASSIFIED:
        _train(client)
        settings["model"] = MODEL
    # A data folder from an earlier run has the past already.
    past = 0 if client.create_stream(name, _CHANNELS, _RATE, **settings)["next_sample"] else _PAST
    read, start_ns, sent = simulate(past), time.time_ns() - round(past * 1e9), 0
    while not stopping.is_set():
        due = int((time.time_ns() - start_ns) / 1e9 * _RATE) - sent
        rows = min(due, round(_LONGEST_FRAME * _RATE))
        client.send(name, read(rows), start_time_ns=start_ns + round(sent * 1e9 / _RATE))
        sent += rows
        if rows == due:
            stopping.wait(_FRAME_SECONDS)


def _feed_fast(client: Client, stopping: threading.Event) -> None:
    geometry: Any = {"first_depth": 0.0, "spacing": _FAST_SPACING}
    client.create_stream(STREAM, _FAST_CHANNELS, _FAST_RATE, geometry=geometry)
    print(
        f"\nWatch the simulated field at {client.url}/ (the API is at /docs). Ctrl-C stops it.\n"
        f"Its last {_PAST / _HOUR:g} hours fill in while you watch. A first run takes longer, as "
        f"it compiles kernels.\nThe events of {STREAM} follow here.\n",
        flush=True,
    )
    threading.Thread(target=_print_events, args=(client,), daemon=True).start()
    well = Well(_FAST_CHANNELS, _FAST_RATE, seed=1, quiet=4.0)
    began, start_ns = time.monotonic(), time.time_ns()
    while not stopping.wait(began + (well.position + _FAST_FRAME) / _FAST_RATE - time.monotonic()):
        time_ns = start_ns + round(well.position * 1e9 / _FAST_RATE)
        client.send(STREAM, well.read(_FAST_FRAME), start_time_ns=time_ns)


def _announce_past(client: Client, stopping: threading.Event) -> None:
    """Say when the small wells' past has been judged."""
    began, waiting = time.monotonic(), {LEAKING, WIRELINE, CLASSIFIED}
    while waiting:
        if stopping.wait(1):
            return
        waiting -= {s["id"] for s in client.streams() if s["processed_samples"] >= _PAST * _RATE}
    seconds = time.monotonic() - began
    print(f"\nThe past is complete, after {seconds:.0f} s: see {client.url}/\n", flush=True)


def _print_events(client: Client) -> None:
    seen = set()
    with suppress(ServiceError):
        for update in client.live(STREAM, only="events"):
            event = update.data
            if update.type != "event":
                continue
            if event["id"] not in seen:
                # A dead channel's level falls without end, so its figure says nothing.
                severity = None if event["kind"] == "dead_channel" else event["severity_db"]
                print(
                    f"{event['start_time'][11:23]}  {event['kind']:<13}  "
                    f"{event['first_depth']:4.0f} to {event['last_depth']:4.0f} m"
                    + ("" if severity is None else f"  {severity:+5.1f} dB"),
                    flush=True,
                )
            seen.add(event["id"])
            if not event["open"]:
                seen.remove(event["id"])


@contextmanager
def simulated_field(settings: Settings, url: str) -> Iterator[None]:
    """Send the wells' frames to ``url`` for as long as the block lasts."""
    stopping = threading.Event()
    token = settings.token[0].get_secret_value() if settings.token else None
    feeds: dict[str, Callable[[Client, threading.Event], None]] = {
        STREAM: _feed_fast,
        LEAKING: partial(_feed_small, LEAKING, _leaking_well),
        WIRELINE: partial(_feed_small, WIRELINE, _wireline_well),
        CLASSIFIED: partial(_feed_small, CLASSIFIED, _classified_well),
        "progress": _announce_past,
    }

    def run(name: str) -> None:
        try:
            feeds[name](Client(url, token, patience=600), stopping)
        except ServiceError as error:
            if not stopping.is_set():
                log.error("the demo's %s has stopped: %s", name, error)

    for name in feeds:
        threading.Thread(target=run, args=(name,), name=name, daemon=True).start()
    try:
        yield
    finally:
        stopping.set()
