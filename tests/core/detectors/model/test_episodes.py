import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mvlsw.detectors.model.episodes import Episodes
from mvlsw.zones import make_zones

ZONES = make_zones(60, 6)


def run(leak, cuts=(), zones=ZONES):
    """Every version of every event, for the (time, zone) probabilities of a leak."""
    episodes, start, versions = Episodes([None, "leak"], zones, 20, "m"), 0, []
    for part in np.split(np.stack([1 - leak, leak], axis=2), cuts):
        versions += episodes.update(start, part)
        start += len(part)
    return versions + episodes.close(start)


def boxes(versions):
    last = {event.id: event for event in versions}.values()
    return sorted((e.start_sample, e.stop_sample, e.first_channel, e.last_channel) for e in last)


def test_zones_that_join_up_are_one_event_and_distant_ones_are_not():
    leak = np.zeros((300, 6))
    leak[100:150, [0, 2]] = leak[105:160, 1] = leak[110:120, 5] = 0.999
    assert boxes(run(leak)) == [(100, 160, 0, 29), (110, 120, 50, 59)]
    assert boxes(run(leak[:, ::-1], zones=ZONES[::-1])) == boxes(run(leak))


def test_a_wavering_verdict_is_one_event_and_a_doubtful_one_is_none():
    leak = np.zeros((3000, 6))
    leak[:2000, 0] = np.arange(2000) % 25 < 10
    leak[2100:2200, 0] = 1
    leak[:, 3] = 0.95
    assert boxes(run(leak)) == [(0, 2200, 0, 9)]


def test_a_less_certain_zone_joins_a_certain_one():
    leak = np.zeros((300, 6))
    leak[100:150, 1:4] = 0.9
    leak[120, 2] = 1
    assert boxes(run(leak)) == [(100, 150, 10, 39)]


def test_an_event_is_shown_while_it_lasts():
    leak = np.zeros((600, 6))
    leak[100:350, 2] = 0.995
    versions = run(leak, [200, 300, 500])
    assert [(e.id, e.stop_sample, e.open) for e in versions] == [
        ("m1", 200, True),
        ("m1", 300, True),
        ("m1", 350, False),
    ]
    np.testing.assert_allclose([event.score for event in versions], 0.995)


@given(st.integers(0, 1000), st.lists(st.integers(0, 1500), max_size=30).map(sorted))
def test_no_event_is_withdrawn_and_cuts_change_none(seed, cuts):
    leak = np.repeat(
        (1.1 * np.random.default_rng(seed).random((150, 6)) ** 3).clip(0, 1), 10, axis=0
    )
    final = {event.id: event for event in run(leak, cuts)}
    assert final == {event.id: event for event in run(leak)}
    assert not any(event.open for event in final.values())


def test_an_event_says_why_it_closed_and_where_it_peaked():
    leak = np.zeros((600, 6))
    leak[100:400, [0, 2]] = leak[300:400, 1] = leak[550:, 5] = 0.995
    leak[333, 2] = leak[590, 5] = 0.999
    last = {event.id: event for event in run(leak, [200])}.values()
    assert sorted(
        (e.start_sample, e.stop_sample, e.closed_because, e.peak_sample) for e in last
    ) == [
        (100, 300, "merged", 100),
        (100, 400, "ended", 333),
        (550, 600, "flushed", 590),
    ]
