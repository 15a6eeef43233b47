"""Alarms in the database: what each release stored opens, and two writers cannot both win.

``python -m tests.service.alarms.test_stored`` writes the fixture of a new revision. Those of
released revisions are never written again.
"""

import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from daswatch.alarms.messages import payload
from daswatch.alarms.rules import Rule
from daswatch.alarms.text import shown
from daswatch.alarms.tracker import Tracker
from daswatch.history.history import History
from daswatch.history.migrations import revisions
from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from daswatch.store.streams import Stream
from tests.service.alarms.test_tracker import FIBRE, event, tracker

FIXTURES = Path(__file__).resolve().parents[2] / "fixtures"
STREAM = Stream("w", StreamSettings(channels=1000, sample_rate=1), "1700000000000", b"")
RULE = {"min_events": 2, "within_seconds": 60}


def raise_alarm(history, was):
    made = tracker(event(0), event(10, open=True), **RULE)
    (alarm,) = made.alarms.values()
    alarm["raised_time"] = "2026-01-02T03:04:05.000000Z"
    states = {"r": made.state() | {"revision": 1, "read_to": None}}
    return history.alarms.save(was, 2, states, [alarm], [("ops", payload("alarm.raised", alarm))])


def test_of_two_workers_that_read_the_same_events_one_raises_the_alarm(tmp_path):
    one, other = (History(Settings(data_dir=tmp_path)) for _ in range(2))
    read = [history.alarms.load(STREAM) for history in (one, other)]
    assert [raise_alarm(one, read[0]), raise_alarm(other, read[1])] == [True, False]
    ((_, alarm),) = other.alarms.search(None)
    assert one.alarms.outbox.claim("ops", 60).alarm == alarm["id"]
    assert other.alarms.outbox.claim("ops", 60) is None

    before = one.alarms.load(STREAM)
    other.alarms.change(alarm["id"], lambda alarm: alarm.update(acknowledged=True) or [])
    assert not one.alarms.save(before, 3, before.states, before.alarms(), [])
    assert one.alarms.get(alarm["id"])["acknowledged"]


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("alarms-*.sql")), ids=lambda f: f.stem)
def test_stored_alarms_open_and_go_on(tmp_path, fixture):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        database.executescript(fixture.read_text())
    settings = Settings(data_dir=tmp_path)
    alarms = History(settings).alarms
    rules, stored = alarms.rules.current(), alarms.load(STREAM)
    assert ("level-shift" in rules, "lost-data" in rules) == (True, False)
    assert alarms.rules.row("r").author == "ana"
    resumed = Tracker("r", rules["r"][1], FIBRE, stored.alarms(), stored.states["r"])
    resumed.take_event(event(10, 20))
    resumed.take_event(event(30))
    resumed.advance(400)
    ((change, alarm),) = resumed.changes
    assert (change, alarm["events"]) == ("cleared", ["0.100", "10.100", "30.100"])
    assert shown(alarm, settings)["summary"] == "Leak on w: zone top, 200 to 220 m, 3 events"
    assert json.loads(alarms.outbox.claim("ops", 1).payload)["data"]["id"] == alarm["id"]


def write_fixture(folder):
    history = History(Settings(data_dir=folder))
    history.alarms.rules.put("r", Rule(kinds=["leak"], **RULE), "ana")
    history.alarms.rules.delete("lost-data", "ana")
    raise_alarm(history, history.alarms.load(STREAM))
    with closing(sqlite3.connect(folder / "history.sqlite")) as database:
        database.execute("UPDATE outbox SET due_ms = 0")
        (FIXTURES / f"alarms-{revisions()[-1]}.sql").write_text("\n".join(database.iterdump()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_fixture(Path(scratch))
