"""Active alarms and waiting notifications as metrics, read from the database at each scrape."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from daswatch.alarms.text import place, shown
from daswatch.api.alarms.destinations import statuses
from daswatch.errors import Refusal
from daswatch.settings import Settings

if TYPE_CHECKING:
    from daswatch.history.alarms.outbox import Status
    from daswatch.history.history import History

_LABELS = ("stream", "rule", "zone", "priority")


def alarm_metrics(history: "History", settings: Settings) -> Iterator[Metric]:
    up = "daswatch_database_up", "1 if the database answered this scrape."
    try:
        active = [
            shown(alarm, settings) for _, alarm in history.alarms.search(None, state="active")
        ]
        destinations = statuses(history)
    except Refusal:
        yield GaugeMetricFamily(*up, 0)
        return
    yield GaugeMetricFamily(*up, 1)
    yield from _alarms(active)
    yield from _notifications(destinations)


def _labels(alarm: dict[str, Any]) -> tuple[str, ...]:
    return tuple(alarm[name] or "" for name in _LABELS)


def _alarms(active: list[dict[str, Any]]) -> list[Metric]:
    count = GaugeMetricFamily("daswatch_alarms_active", "Alarms that are active.", labels=_LABELS)
    for labels, number in Counter(map(_labels, active)).items():
        count.add_metric(labels, number)
    info = GaugeMetricFamily(
        "daswatch_alarm_info",
        "One series for each active alarm.",
        labels=[*_LABELS, "alarm", "kind", "place", "link"],
    )
    for alarm in active:
        about = [alarm["id"], alarm["kinds"][0], place(alarm), alarm["link"]]
        info.add_metric([*_labels(alarm), *about], 1)
    return [count, info]


def _notifications(destinations: dict[str, "Status"]) -> list[Metric]:
    def family(kind: Any, name: str, meaning: str) -> Any:
        return kind(f"daswatch_{name}", meaning, labels=["destination"])

    waiting = family(
        GaugeMetricFamily, "notifications_waiting", "Messages that are not yet delivered."
    )
    delay = family(
        GaugeMetricFamily, "notification_delay_seconds", "The age of the oldest of them."
    )
    delivered = family(
        CounterMetricFamily, "notifications_delivered", "Messages that were delivered."
    )
    failures = family(CounterMetricFamily, "notification_failures", "Attempts that failed.")
    for name, status in destinations.items():
        waiting.add_metric([name], status.waiting)
        delay.add_metric([name], time.time() - status.oldest_ms / 1000 if status.oldest_ms else 0)
        delivered.add_metric([name], status.delivered)
        failures.add_metric([name], status.failures)
    return [waiting, delay, delivered, failures]
