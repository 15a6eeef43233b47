"""Alarms, their rules, and the destinations of notifications."""

import warnings
from collections.abc import Iterator
from typing import Any, Literal

from daswatch.answers.alarms import Alarm, DeliveryTest, Destination, StoredRule, Trial
from daswatch.client.base import Calls, Time, span, time_text
from daswatch.client.encoding import json_body
from daswatch.client.transport import segment


def _path(collection: str, name: str, *more: str) -> str:
    return "/".join(("/v1", collection, segment(name), *more))


class AlarmCalls(Calls):
    def alarms(
        self,
        stream: str | None = None,
        *,
        state: Literal["active", "cleared", "shelved"] | None = None,
        rule: str | None = None,
        acknowledged: bool | None = None,
    ) -> Iterator[Alarm]:
        """The alarms that pass every filter given, the newest first."""
        query = {"stream": stream, "state": state, "rule": rule, "acknowledged": acknowledged}
        for page in self._pages("/v1/alarms", query):
            yield from page["alarms"]

    def alarm(self, alarm_id: str) -> Alarm:
        return self._json("GET", _path("alarms", alarm_id))

    def acknowledge(self, alarm_id: str, comment: str | None = None) -> Alarm:
        return self._act(alarm_id, "acknowledge", comment=comment)

    def shelve(self, alarm_id: str, until: Time, comment: str | None = None) -> Alarm:
        """Silence an alarm, and new events at its place, until a time."""
        return self._act(alarm_id, "shelve", until=time_text(until), comment=comment)

    def unshelve(self, alarm_id: str, comment: str | None = None) -> Alarm:
        return self._act(alarm_id, "unshelve", comment=comment)

    def _act(self, alarm_id: str, action: str, **members: str | None) -> Alarm:
        return self._json("POST", _path("alarms", alarm_id, action), **json_body(members))

    def rules(self) -> list[StoredRule]:
        return self._json("GET", "/v1/rules")["rules"]

    def put_rule(self, name: str, **rule: Any) -> StoredRule:
        """Create or replace a rule. A ``RuntimeWarning`` tells of a name in it that nothing has."""
        stored = self._json("PUT", _path("rules", name), **json_body(rule))
        for warning in stored["warnings"]:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        return stored

    def delete_rule(self, name: str) -> None:
        self._transport.request("DELETE", _path("rules", name))

    def try_rule(
        self,
        rule: str | dict[str, Any],
        stream: str | None = None,
        *,
        start: int | None = None,
        stop: int | None = None,
        start_time: Time | None = None,
        stop_time: Time | None = None,
    ) -> Trial:
        """What a stored rule, given by name, or a new one would have raised. Nothing is changed."""
        name, body = (rule, {}) if isinstance(rule, str) else ("trial", json_body(rule))
        query = {"stream": stream, **span(start, stop, start_time, stop_time)}
        return self._json("POST", _path("rules", name, "try"), query, **body)

    def destinations(self) -> list[Destination]:
        return self._json("GET", "/v1/destinations")["destinations"]

    def test_destination(self, name: str) -> DeliveryTest:
        """Have a worker send a test message, and wait up to 30 s for the outcome."""
        return self._json("POST", _path("destinations", name, "test"), repeatable=False)

    def discard_messages(self, destination: str) -> None:
        """Give up the messages that wait for a destination."""
        self._transport.request("DELETE", _path("destinations", destination, "messages"))
