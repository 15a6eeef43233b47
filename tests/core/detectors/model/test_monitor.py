from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mvlsw
from mvlsw._state import pack, unpack
from mvlsw.detectors.model.examples import examples_from
from mvlsw.detectors.model.monitor import ModelMonitor
from mvlsw.simulate import Well
from mvlsw.zones import make_zones
from tests.core.classify.striped import QUICK

CHANNELS, ZONES = 128, make_zones(128, 4)
PICKED = [20, 50, 80, 110]


def fibre(seed, stripes, length=3000):
    """A quiet well with stripes of (start, stop, channels)."""
    well, rng = Well(CHANNELS, seed=seed, faults=False), np.random.default_rng(seed)
    x = well.read(length)
    for start, stop, width in stripes:
        x[start:stop, :width] += 2 * rng.normal(size=(stop - start, 1)) * well.levels[:width]
    return x


@cache
def train(reads, method):
    x = fibre(0, [(500, 700, CHANNELS), (1500, 1700, CHANNELS), (2500, 2700, CHANNELS)])
    labels = np.where((np.arange(3000) - 500) % 1000 < 200, "stripe", "normal")
    examples = examples_from(x, ZONES, labels) if reads == "stacks" else ([x[:, PICKED]], [labels])
    options = QUICK[method] | {"features": "coherence"} if method == "spectrum" else {}
    return mvlsw.train(*examples, method, reads=reads, **options)


@pytest.fixture(scope="module")
def stacks():
    return train("stacks", "coherence")


@pytest.fixture(scope="module")
def channels():
    return train("channels", "coherence")


def collect(verdicts):
    rows = [row for each in verdicts for row in each.rows]
    return rows, list({event.id: event for each in verdicts for event in each.events}.values())


def judge(model, x, zones=ZONES, **options):
    monitor = ModelMonitor(model, x.shape[1], zones=zones, **options)
    return collect([monitor.update(x), monitor.flush()])


def assert_events(events, expected, slack=25):
    found = sorted(events, key=lambda event: event.start_sample)
    assert [(e.kind, e.first_channel, e.last_channel) for e in found] == [e[:3] for e in expected]
    times = [(event.start_sample, event.stop_sample) for event in found]
    np.testing.assert_allclose(times, [each[3:] for each in expected], atol=slack)


@pytest.mark.parametrize("method", ["coherence", "likelihood", "spectrum"])
def test_a_model_of_stacks_places_stripes_in_time_and_along_the_fibre(method):
    rows, events = judge(train("stacks", method), fibre(0, [(400, 550, 128), (2000, 2300, 64)]))
    assert_events(events, [("stripe", 0, 127, 400, 550), ("stripe", 0, 63, 2000, 2300)])
    judged = (3000 - train("stacks", method).delay) // 64 * 64
    assert [(row.start, row.stop, row.hop) for row in rows] == [
        (0, judged, 64),
        (judged, 2944, 64),
        (2944, 3000, 64),
    ]
    assert rows[0].values[2100 // 64].argmax(axis=1).tolist() == [1, 1, 0, 0]


def test_a_model_of_stacks_serves_another_fibre_with_dead_channels(stacks):
    x = fibre(5, [(1000, 1200, 128)]) * 1e-7
    x[:, 3], x[:, 32:40], x[500:, 70:90], x[1100, 100] = 0.0, np.nan, x[500, 70:90], np.inf
    rows, events = judge(stacks, x)
    assert_events(events, [("stripe", 0, 127, 1000, 1200)])
    np.testing.assert_allclose(np.concatenate([row.values for row in rows]).sum(axis=2), 1, 1e-6)


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_fibre_that_goes_dark_ends_its_event_and_raises_no_other(stacks, value):
    x = fibre(0, [(400, 600, 128)], length=8000)
    x[600:] = value
    _, events = judge(stacks, x)
    assert [event.kind for event in events] == ["stripe"]
    assert events[0].stop_sample < 1600


def test_an_untaught_pattern_is_an_unknown_event(stacks):
    x = fibre(0, [])
    wave = np.sin(0.9 * np.arange(500)[:, None] + 0.3 * np.arange(32))
    x[1000:1500, 64:96] += 10 * wave * x[:, 64:96].std(axis=0)
    assert_events(judge(stacks, x)[1], [("unknown", 64, 95, 1000, 1500)], slack=40)


def test_a_model_of_channels_gives_the_library_s_rows(channels):
    x = fibre(1, [(1000, 1200, 128)])
    rows, events = judge(channels, x, model_channels=PICKED, start=50, id_prefix="a")
    assert_events(events, [("stripe", 20, 110, 1050, 1250)])
    assert (rows[0].zones, rows[0].start, rows[-1].stop, events[0].id) == (("all",), 50, 3050, "a1")
    found = np.concatenate([row.values[:, 0] for row in rows])
    np.testing.assert_array_equal(found, channels.predict_proba(x[:, PICKED]).astype(np.float32))


@pytest.mark.parametrize("method", ["coherence", "spectrum"])
@settings(max_examples=10)
@given(st.lists(st.integers(0, 3000), max_size=10).map(sorted), st.sampled_from([1, 7, 500]))
def test_cuts_and_restarts_change_nothing(method, cuts, hop):
    stacks, x = train("stacks", method), fibre(2, [(400, 550, 128), (900, 2300, 64)])
    monitor, verdicts, seen = ModelMonitor(stacks, CHANNELS, zones=ZONES, hop=hop), [], 0
    for frame in np.split(x, cuts):
        verdicts.append(monitor.update(frame))
        seen += len(frame)
        assert 0 <= seen - monitor.position <= monitor.delay
        state = unpack("state", 1, pack("state", 1, monitor.state()))
        monitor = ModelMonitor(stacks, CHANNELS, zones=ZONES, hop=hop)
        monitor.restore(state)
    rows, events = collect([*verdicts, monitor.flush()])
    whole_rows, whole_events = judge(stacks, x, hop=hop)
    assert events == whole_events
    np.testing.assert_array_equal(
        *(np.concatenate([row.values for row in each]) for each in (rows, whole_rows))
    )


def test_a_gap_closes_events_and_gets_no_rows(stacks):
    x, gap = fibre(0, [(900, 1000, 128), (2000, 2200, 128)]), 10**12
    monitor = ModelMonitor(stacks, CHANNELS, zones=ZONES)
    steps = [monitor.update(x[:1000]), monitor.skip(gap), monitor.update(x[1000:] + 1e3)]
    rows, events = collect([*steps, monitor.flush()])
    assert_events(
        events, [("stripe", 0, 127, 900, 1000), ("stripe", 0, 127, gap + 2000, gap + 2200)]
    )
    assert sum(row.stop - row.start for row in rows) == 3000
    assert monitor.position == gap + 3000


def test_starting_afresh_raises_no_event(channels):
    monitor = ModelMonitor(channels, CHANNELS, zones=ZONES, model_channels=PICKED)
    frames = np.split(fibre(3, [], length=20000), 200)
    assert collect([v for x in frames for v in (monitor.update(x), monitor.flush())])[1] == []


def test_every_sample_type_gives_the_same_events(stacks):
    counts = (fibre(0, [(400, 550, 128)]) * 500).astype(np.int16)
    counts.flags.writeable = False
    types = (np.int32, np.float32, np.float64)
    assert all(judge(stacks, counts.astype(t))[1] == judge(stacks, counts)[1] != [] for t in types)


def test_taught_from_ranges_of_a_real_recording(shared):
    x, rng = np.load(shared / "das" / "porotomo_quake.npy").astype(float), np.random.default_rng(0)
    sigma = 1.48 * np.median(np.abs(np.diff(x, axis=0)), axis=0) / np.sqrt(2)
    for start in (300, 1500, 2950, 3600, 4500):
        x[start : start + 150] += 2 * sigma * rng.normal(size=(150, 1))
    zones, signals, labels = make_zones(500), [], []
    for start, stop, label in [(300, 450, "stripe"), (500, 1450, "normal"), (1500, 1650, "stripe")]:
        more = examples_from(x[start:stop], zones, label)
        signals, labels = signals + more[0], labels + more[1]
    _, events = judge(mvlsw.train(signals, labels, reads="stacks"), x[2500:], zones, start=2500)
    stripes = [event for event in events if event.kind == "stripe"]
    assert_events(stripes, [("stripe", 0, 499, t, t + 150) for t in (2950, 3600, 4500)])


@pytest.mark.parametrize("picked", [None, [1, 2, 3], [1, 2, 3, 128], [1, 2, 3, -1], [1, 1, 2, 3]])
def test_channels_that_do_not_fit_the_model_are_refused(channels, picked):
    with pytest.raises(mvlsw.InputError) as caught:
        ModelMonitor(channels, CHANNELS, zones=ZONES, model_channels=picked)
    assert caught.value.field == "model_channels"
