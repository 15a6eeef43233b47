import random

import pytest

from daswatch.errors import NotFound
from daswatch.history.events import search
from daswatch.records import EventQuery
from mvlsw import InputError
from tests.service.history.rig import START_NS, event

STREAMS = ("a", "B:%/'", "é")
ZONES = ("top", "Top", "to", "100%_", "o'clock")


def random_events(rng, stream, count):
    for number in range(count):
        first = rng.randrange(64)
        yield event(
            stream,
            number,
            rng.randrange(300) * 1000,
            rng.choice([0, 1, 255, 256, 5000, 70_000, 2**40]),
            kind=rng.choice(["stripe"] * 5 + ["disturbance", "rare"]),
            source=rng.choice(["detector", "model"]),
            open=rng.random() < 0.05,
            first_channel=first,
            last_channel=min(63, first + rng.choice([0, 3, 60])),
            zones=rng.sample(ZONES, rng.randrange(3)),
            severity_db=rng.choice([None, -6.0, 10.0, round(rng.uniform(0, 30), 2)]),
        )


def random_query(rng):
    start, depth = rng.randrange(300_000), rng.uniform(95, 230)
    choices = {
        "stream": rng.choice(STREAMS),
        "kinds": rng.choice([["rare"], ["stripe", "rare"], ["no\0such"]]),
        "source": "model",
        "is_open": rng.random() < 0.3,
        "start": start,
        "stop": start + rng.choice([1, 50_000]),
        "start_time_ns": START_NS + start // 2 * 10**6,
        "zone": rng.choice(ZONES),
        "min_depth": depth,
        "max_depth": depth + rng.choice([0.1, 30]),
        "min_severity_db": rng.choice([-10, 10, 24.5]),
        "verdict": rng.choice(["real", "false", "none"]),
    }
    chosen = dict(rng.sample(sorted(choices.items()), rng.randrange(4)))
    return chosen | {"order": rng.choice(["asc", "desc", "severity", "oldest", "newest"])}


def expected(events, verdicts, order, stream=None, kinds=(), verdict=None, **query):
    tests = {
        "source": lambda e, source: e["source"] == source,
        "is_open": lambda e, is_open: e["open"] == is_open,
        "start": lambda e, start: e["open"] or e["stop_sample"] > start,
        "stop": lambda e, stop: e["start_sample"] < stop,
        "start_time_ns": lambda e, ns: e["open"] or e["stop_sample"] > (ns - START_NS) // 10**6,
        "zone": lambda e, zone: zone in e["zones"],
        "min_depth": lambda e, depth: 100.3 + 2 * e["last_channel"] >= depth,
        "max_depth": lambda e, depth: 100.3 + 2 * e["first_channel"] <= depth,
        "min_severity_db": lambda e, db: e["severity_db"] is not None and e["severity_db"] >= db,
    }
    found = [
        e
        for e in events
        if stream in (None, e["stream"])
        and (not kinds or e["kind"] in kinds)
        and verdict in (None, verdicts.get(e["id"], "none"))
        and all(tests[name](e, value) for name, value in query.items())
    ]
    found.sort(key=lambda e: (e["stream"], e["start_sample"], e["id"]), reverse=order == "desc")
    if order == "severity":
        found.sort(key=lambda e: 99 if e["severity_db"] is None else -e["severity_db"])
    if order in ("oldest", "newest"):  # the streams have one clock
        found.sort(
            key=lambda e: (e["start_sample"], e["stream"], e["id"]), reverse=order == "newest"
        )
    return [e["id"] for e in found]


def test_every_filter_pages_through_history_and_the_broker(rig, monkeypatch):
    one, rng, events, verdicts = rig(retain_events=30), random.Random(0), {}, {}
    for stream in STREAMS:
        well, recorded = one.well(stream, 64), list(random_events(rng, stream, 150))
        well.commit(recorded).record()
        still_open = [e for e in recorded if e["open"]]
        waiting = [e | {"open": False, "severity_db": 29.0} for e in still_open[:3]]
        waiting += [event(stream, 1000 + i, i * 60_000) for i in range(5)]
        well.commit(waiting)
        events |= {e["id"]: e for e in recorded + waiting}
        for reviewed in [*rng.sample(recorded, 6), *waiting[::3]]:
            verdicts[reviewed["id"]] = rng.choice(["real", "false"])
            one.records.events.review(reviewed["id"], verdicts[reviewed["id"]])
    assert [{k: e[k] for k in events[e["id"]]} for e in one.events()] == [
        events[name] for name in expected(events.values(), {}, "asc")
    ]
    for trial in range(50):
        # With so few events, every filter would be served by sorting.
        monkeypatch.setattr(search._Search, "_are_few", lambda *_, few=trial % 2: few)
        query = random_query(rng)
        found = [e["id"] for e in one.events(limit=131, **query)]
        assert found == expected(events.values(), verdicts, **query), query


def test_the_broker_alone_gives_the_same_answers(local_rig):
    one, rng, events = local_rig(history=False), random.Random(1), []
    for stream in STREAMS:
        events += (new := list(random_events(rng, stream, 60)))
        one.well(stream, 64).commit(new)
    for _ in range(40):
        query = random_query(rng) | {"verdict": None}
        assert [e["id"] for e in one.events(41, **query)] == expected(events, {}, **query), query


def test_streams_that_a_filter_cannot_judge_are_named(local_rig):
    one = local_rig()
    one.well("bare", start_time_ns=None, geometry=None).commit([event("bare", 1, 0)])
    one.well("full").commit([event("full", 1, 0)])
    for query in ({"start_time_ns": 0}, {"min_depth": 0}):
        page = one.records.events.search(EventQuery(**query))
        assert ([e["id"] for e in page.events], page.skipped) == (["full:e1"], ["bare"])
        with pytest.raises(InputError, match="'bare' has no"):
            one.events(stream="bare", **query)
    with pytest.raises(InputError, match="cursor"):
        one.records.events.search(EventQuery(order="severity"), "WyJhIiwgMSwgImE6YiJd")


def test_by_time_each_stream_goes_by_its_own_clock_and_those_with_none_come_last(local_rig):
    one = local_rig(history=False)
    clocks = {"bare": None, "early": START_NS, "late": START_NS + 1_500_000_000}
    for stream, start in clocks.items():
        one.well(stream, start_time_ns=start).commit([event(stream, n, 2000 * n) for n in (0, 1)])
    timed, bare = ["early:e0", "late:e0", "early:e1", "late:e1"], ["bare:e0", "bare:e1"]
    assert [e["id"] for e in one.events(1, order="oldest")] == timed + bare
    assert [e["id"] for e in one.events(1, order="newest")] == timed[::-1] + bare[::-1]


def test_a_review_survives_changes_to_its_event_and_consumers_see_those_in_order(rig):
    one = rig()
    well, events = one.well(), one.records.events
    well.commit([event("well", 1, 0, open=True), event("well", 2, 100)])
    given = events.review("well:e1", "real", "leak", "'); DROP TABLE events; --", "Ann")
    assert given["review"] | {"time": None} == {
        "verdict": "real",
        "label": "leak",
        "comment": "'); DROP TABLE events; --",
        "author": "Ann",
        "time": None,
    }
    key = one.history.streams.find(well.stream).key
    assert one.history.events.changed(key, 0) == []
    well.record().commit([event("well", 1, 0, 900)]).record().record()
    assert [(n, e["id"]) for n, e in one.history.events.changed(key, 0)] == [
        (2, "well:e2"),
        (3, "well:e1"),
    ]
    assert events.get("well:e1") == given | {"open": False, "stop_sample": 900}
    assert events.review("well:e1", None)["review"] is None
    assert one.events(verdict="real") == []
    for unknown in ("well:e3", "other:e1", "well:\0"):
        with pytest.raises(NotFound):
            events.review(unknown, "real")
