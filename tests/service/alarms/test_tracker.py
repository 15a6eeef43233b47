"""How a rule makes alarms of events and levels. The fibre has 1,000 channels at 1 Hz, 2 m apart."""

import json
import random

import numpy as np
import pytest
from pydantic import ValidationError

from daswatch.alarms.fibre import Fibre
from daswatch.alarms.rules import Rule
from daswatch.alarms.text import summary
from daswatch.alarms.tracker import MOST_UNACKNOWLEDGED, Tracker
from daswatch.alarms.triggers import BAND_LEVEL, loud_runs
from daswatch.describe import event_json
from mvlsw.results import Event, SeriesBlock, Zone

ZONES = (Zone("top", 0, 499), Zone("deep", 500, 999))
FIBRE = Fibre("w", 1000, 1.0, [2.0 * i for i in range(1000)], ZONES)


def event(start, stop=None, first=100, last=110, kind="leak", source="model", **members):
    zones = tuple(FIBRE.zones_of(first, last))
    extent = (start, stop or start + 1, first, last)
    made = Event(f"{start}.{first}", kind, source, *extent, 1.0, zones=zones, **members)
    return event_json(made, FIBRE.depths)


def tracker(*events, **rule):
    made = Tracker("r", Rule(**({} if "band" in rule else {"kinds": ["leak"]}) | rule), FIBRE)
    for one in events:
        made.take_event(one)
    return made


def raised(made):
    return [alarm for change, alarm in made.changes if change == "raised"]


@pytest.mark.parametrize(
    ("rule", "passes", "fails"),
    [
        ({}, {}, {"kind": "stripe"}),
        ({"source": "model"}, {}, {"source": "detector"}),
        ({"zones": ["deep"]}, {"last": 500}, {"last": 499}),
        ({"depths": [400, 220]}, {}, {"last": 109}),
        ({"depths": [0, 200]}, {}, {"first": 101}),
        ({"min_severity_db": 6}, {"severity_db": 6}, {"severity_db": 5.9}),
        ({"min_severity_db": -99}, {"severity_db": 0}, {}),
        ({"min_seconds": 30}, {"stop": 30}, {"stop": 29}),
        ({"detail": {"filled": False}}, {"detail": {"filled": False}}, {}),
    ],
)
def test_each_condition_lets_one_event_through_and_not_another(rule, passes, fails):
    assert len(raised(tracker(event(0, **passes), **rule))) == 1
    assert raised(tracker(event(0, **fails), **rule)) == []


def test_related_events_are_one_alarm_and_another_place_is_another():
    near = event(200, first=125, last=140, severity_db=-9)
    one, other = raised(tracker(event(0, severity_db=4), event(5, first=800, last=810), near))
    assert one["events"] == ["0.100", "200.125"]
    assert summary(one) == "Leak on w: zone top, 200 to 280 m, -9.0 dB, 2 events"
    assert (other["zone"], other["first_depth"]) == ("deep", 1600)


def test_an_alarm_lasts_while_an_event_is_open_and_clears_after_the_delay():
    made = tracker(event(0, open=True))
    made.advance(100_000)
    made.take_event(event(0, 100_000))
    made.advance(100_200, idle_seconds=99)
    assert [change for change, _ in made.changes] == ["raised"]
    made.advance(100_200, idle_seconds=100)
    assert [(change, alarm["state"]) for change, alarm in made.changes][1:] == [("cleared",) * 2]


def test_an_event_that_comes_and_goes_does_not_chatter():
    assert len(raised(tracker(*map(event, range(0, 10_000, 290))))) == 1
    assert len(raised(tracker(*map(event, range(0, 3100, 310))))) == 10


def test_an_open_event_that_is_not_reported_again_still_reaches_its_duration():
    made = tracker(event(0, open=True), min_seconds=60)
    made.advance(59)
    assert not made.alarms
    made.advance(65)
    assert len(made.alarms) == 1


def test_a_rate_counts_each_event_once_and_clears_when_it_falls():
    rule = {"min_events": 3, "within_seconds": 10, "clear_seconds": 20}
    growing = [event(0, stop, open=True) for stop in (1, 2, 3)]
    assert raised(tracker(*growing, event(0, 4), event(6), event(12), **rule)) == []
    made = tracker(*map(event, (0, 6, 12, 14, 15)), *map(event, range(30, 200, 15)), **rule)
    (alarm,) = raised(made)
    assert alarm["events"] == ["6.100", "12.100", "14.100", "15.100"]
    made.advance(200)
    assert not made.alarms


def test_ten_thousand_events_all_over_the_fibre_make_a_handful_of_alarms():
    rng = random.Random(1)
    firsts = (rng.randrange(995) for _ in range(10_000))
    made = tracker(*(event(i // 167, first=at, last=at + 4) for i, at in enumerate(firsts)))
    assert len(raised(made)) <= MOST_UNACKNOWLEDGED
    assert sum(alarm["event_count"] for alarm in raised(made)) == 10_000
    assert len(json.dumps([made.state(), raised(made)])) < 10_000


def test_a_new_place_never_joins_an_alarm_that_has_been_dealt_with():
    made = tracker(*(event(0, first=at, last=at) for at in range(0, 500, 100)))
    raised(made)[0]["acknowledged"] = True
    made.take_event(event(1, first=50, last=50))
    assert len(raised(made)) == MOST_UNACKNOWLEDGED + 1


def test_a_shelved_alarm_takes_in_what_returns_at_its_place():
    made = tracker(event(0))
    raised(made)[0]["state"] = "shelved"
    made.advance(5000)
    made.take_event(event(6000))
    assert [alarm["event_count"] for alarm in raised(made)] == [2]


def test_a_changed_rule_keeps_its_alarm_only_while_the_event_still_matches():
    leak = event(0, open=True, severity_db=5)
    made = tracker(leak)
    for least, alarms in ((3, 1), (9, 0)):
        made.rule = Rule(kinds=["leak"], min_severity_db=least, priority="critical")
        made.reconsider([leak])
        made.advance(1000)
        assert [alarm["priority"] for alarm in made.alarms.values()] == ["critical"] * alarms
    assert len(raised(made)) == 1


def test_stopping_and_resuming_at_every_event_changes_nothing():
    rng, rule = random.Random(2), {"min_events": 3, "within_seconds": 200, "min_seconds": 2}
    events = []
    for start in np.cumsum([rng.choice([5, 50, 400]) for _ in range(200)]).tolist():
        events += [event(start, open=True), event(start, start + rng.choice([1, 3]))]
    resumed, found = tracker(**rule), {}
    for one in events:
        alarms, state = json.loads(json.dumps([[*resumed.alarms.values()], resumed.state()]))
        resumed = Tracker("r", resumed.rule, FIBRE, alarms, state)
        resumed.take_event(one)
        found |= resumed.alarms
    expected = [alarm["events"] for alarm in raised(tracker(*events, **rule))]
    assert len(expected) > 3
    assert [alarm["events"] for alarm in found.values()] == expected


def test_a_band_must_stay_loud_in_the_rules_zone():
    values = np.ones((100, 2, 1000), np.float32)
    values[:, 0], values[:, :, 10], values[:, :, 700] = 1e6, 1e6, np.nan  # not watched, or unknown
    values[10:14, 1, 900] = values[40:60, 1, 600:605] = 1000
    made = tracker(band={"hz": 50, "above_db": 20}, zones=["deep"], min_seconds=5)
    for start in range(0, 100, 7):
        rows, bands = {"values": values[start : start + 7]}, {"bands": [[0, 50], [50, 100]]}
        block = SeriesBlock("band_energy", start, min(start + 7, 100), 1, rows, bands)
        for run in loud_runs(made.rule, FIBRE, block, made.open.get(BAND_LEVEL)):
            made.take(run)
    (alarm,) = raised(made)
    assert (alarm["start_sample"], alarm["stop_sample"], alarm["events"]) == (40, 60, [])
    assert summary(alarm) == "Band over its limit on w: zone deep, 1200 to 1208 m, +10.0 dB"


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({}, "one of kinds"),
        ({"kinds": ["a"], "silent_seconds": 5}, "one of kinds"),
        ({"silent_seconds": 5, "zones": ["a"]}, "zones means nothing"),
        ({"kinds": ["a"], "min_events": 5}, "together"),
        ({"kinds": ["a"], "min_second": 5}, "min_seconds"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(rule, words):
    with pytest.raises(ValidationError, match=words):
        Rule(**rule)
