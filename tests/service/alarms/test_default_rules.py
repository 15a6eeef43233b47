"""The default rules on a busy street, with and without a leak, and on a simulated fibre."""

import numpy as np

from daswatch.alarms.fibre import Fibre
from daswatch.alarms.rules import DEFAULT_RULES
from daswatch.alarms.tracker import Tracker
from daswatch.describe import event_json
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from tests.service.alarms.steps import with_leak
from tests.service.calls import noise, with_stripes


def changes(x, sample_rate):
    """What the default rules make of a recording, as (change, alarm)."""
    pipeline = Pipeline(PipelineSettings(x.shape[1], float(sample_rate), waterfall=False))
    fibre = Fibre("w", x.shape[1], sample_rate, None, pipeline.zones)
    trackers = [Tracker(name, rule, fibre) for name, rule in DEFAULT_RULES.items()]
    for start in range(0, len(x), 10 * sample_rate):
        output = pipeline.push(Frame(x[start : start + 10 * sample_rate], start))
        for tracker in trackers:
            for event in output.events:
                tracker.take_event(event_json(event))
            tracker.advance(pipeline.status()["processed_samples"])
    return [change for tracker in trackers for change in tracker.changes]


def test_a_busy_street_is_quiet_and_a_leak_on_it_is_one_alarm(shared):
    street = np.load(shared / "das" / "poznan_street_15min.npy")
    assert changes(street, 625) == []
    ((change, alarm),) = changes(with_leak(street, 625, start=360, growth=300), 625)
    assert (change, alarm["rule"], alarm["state"]) == ("raised", "level-shift", "active")
    assert alarm["first_channel"] <= 25 <= alarm["last_channel"]


def test_stripes_raise_an_alarm_only_if_they_last_or_are_frequent():
    x = noise(60_000, 32)
    for starts, length, rules in (
        (range(5000, 60_000, 10_000), 100, []),
        (range(5000, 60_000, 2000), 100, ["frequent-stripes"]),
        ([5000], 20_000, ["lasting-stripe"]),
    ):
        found = changes(with_stripes(x, starts, length), 1000)
        assert [alarm["rule"] for _, alarm in found] == rules
