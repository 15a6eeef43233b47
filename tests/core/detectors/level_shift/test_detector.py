"""The detector on simulated rows of band energy. A row is 5 s, and times are in seconds."""

import numpy as np
import pytest

from mvlsw.detectors.level_shift.detector import LevelShiftDetector
from mvlsw.detectors.level_shift.watch import Fibre
from mvlsw.results import Zone
from mvlsw.simulate import DailySwing, Fading, Leak, Pump
from mvlsw.simulate.energy import band_energy_rows
from mvlsw.zones import make_zones

BANDS = np.array([[1.0, 2.0], [16, 32], [125, 250]])
CHANNELS, WINDOW = 64, 5


def rows(seconds, *changes, seed=0):
    blocks = band_energy_rows(seconds, BANDS, CHANNELS, changes, seed, WINDOW)
    return np.concatenate([values for _, values in blocks])


class Watching:
    def __init__(self, sensitivity=0.5, zones=None, **options):
        fibre = Fibre(CHANNELS, make_zones(CHANNELS, zones), sensitivity)
        self.detector = LevelShiftDetector(fibre, BANDS, 1.0, WINDOW, **options)
        self.versions, self.position = [], 0

    def add(self, values):
        self.versions += self.detector.add_energy(self.position, values)
        self.position += WINDOW * len(values)
        return self

    @property
    def events(self):
        return list({event.id: event for event in self.versions}.values())

    @property
    def local(self):
        return [event for event in self.events if event.detail["extent"] == "local"]

    @property
    def places(self):
        return [(event.first_channel, event.last_channel) for event in self.local]

    @property
    def state(self):
        return self.detector.status()["state"]


@pytest.mark.parametrize("growth", [1, 30, 600, 7200])
def test_a_rise_is_found_however_slowly_it_comes(growth):
    watching = Watching().add(rows(520 + growth, Leak(400, 20, 29, 10, growth)))
    (event,) = watching.events
    assert (event.kind, event.open, watching.places) == ("level_shift", True, [(20, 29)])
    assert 400 <= event.start_sample <= 410 + 0.6 * growth
    assert event.severity_db == pytest.approx(10, abs=1.5)
    assert event.detail["direction"] == "rise"
    assert event.detail["bands"][-1]["change_db"] == pytest.approx(10, abs=0.5)


def test_a_leak_is_open_throughout_and_its_end_is_no_event():
    values = rows(2400, Leak(400, 20, 29, 10, duration=1200), Fading(3))
    watching = Watching().add(values[: 1600 // WINDOW])
    assert all(event.open for event in watching.versions)
    assert not watching.add(values[1600 // WINDOW : 1700 // WINDOW]).events[0].open
    (event,) = watching.add(values[1700 // WINDOW :]).events
    assert (event.closed_because, event.start_sample) == ("ended", 400)
    assert 1600 <= event.stop_sample <= 1620


@pytest.mark.parametrize("db", [10, -10])
@pytest.mark.parametrize(("channels", "extent"), [((0, 9), "local"), ((0, 63), "fibre")])
def test_rises_and_falls_are_local_or_of_the_whole_fibre(db, channels, extent):
    values = rows(700)
    values[80:, :, channels[0] : channels[1] + 1] *= 10 ** (db / 10)
    (event,) = Watching().add(values).events
    assert (event.detail["extent"], event.first_channel, event.last_channel) == (extent, *channels)
    assert event.severity_db == pytest.approx(db, abs=1.5)


def test_fading_and_a_swing_raise_no_local_shift_beside_a_steady_machine():
    machine = Leak(0, 40, 55, db=25)
    watching = Watching().add(rows(4000, Fading(), DailySwing(16, period=3600), machine))
    assert watching.events
    assert watching.local == []


@pytest.mark.parametrize("fading", [Fading(6, 300, sudden=True), Fading(6, gauge=5)])
def test_fading_in_jumps_or_of_neighbours_together_raises_no_shift_and_hides_no_leak(fading):
    blocks = band_energy_rows(1500, BANDS, 256, [fading, Leak(1200, 20, 29, 15)], 0, WINDOW)
    detector = LevelShiftDetector(Fibre(256, make_zones(256)), BANDS, 1.0, WINDOW)
    events = {e.id: e for _, values in blocks for e in detector.add_energy(0, values)}
    assert [(e.first_channel, e.last_channel) for e in events.values()] == [
        pytest.approx((20, 29), abs=3)
    ]


def test_a_leak_on_a_quiet_night_is_found_and_stays_open_while_the_day_masks_it():
    values = rows(4500, DailySwing(20, period=3600), Leak(2700, 20, 29, db=2))
    watching = Watching().add(values)
    assert watching.places == [(20, 29)]
    assert watching.local[0].open


def test_a_pump_that_weakens_with_depth_is_no_local_shift_and_hides_no_leak():
    values = rows(1200, Leak(800, 40, 49, db=10))
    values[80:, 1] += np.geomspace(100, 1, CHANNELS, dtype=np.float32)
    watching = Watching().add(values)
    assert [event.detail["extent"] for event in watching.events] == ["fibre", "local"]
    assert watching.places == [(40, 49)]


@pytest.mark.parametrize("first", [31, 36])
@pytest.mark.parametrize("pump", [Pump(350, 5, 30, db=15), Leak(350, 5, 30, db=15)])
def test_a_leak_beside_a_pump_gets_its_own_event(pump, first):
    watching = Watching().add(rows(1000, pump, Leak(800, first, first + 9, db=20)))
    assert watching.places == [(5, 30), (first, first + 9)]
    assert [event.detail["tonal"] for event in watching.local] == [isinstance(pump, Pump), False]


@pytest.mark.parametrize("speed", [0.1, -0.3, 3])
def test_a_passing_source_is_no_shift(speed):
    values = rows(1400)
    place = 32 + speed * (WINDOW * np.arange(len(values))[:, None, None] - 900)
    values *= 1 + 1000 * (np.abs(place - 32) < 26) * np.exp(
        -(((np.arange(CHANNELS) - place) / 4) ** 2)
    )
    assert Watching().add(values).events == []


def test_accepting_a_range_closes_its_event_and_leaves_the_others():
    values = rows(1500, Leak(400, 5, 14), Leak(400, 40, 49), Leak(1200, 5, 14, db=20))
    watching = Watching().add(values[:140])
    (accepted,) = watching.detector.accept(range(20))
    assert (accepted.closed_because, accepted.first_channel) == ("accepted", 5)
    reference = watching.detector.snapshots[-1].arrays["values"][0, -1]
    assert reference[5:15].mean() / reference[40:50].mean() == pytest.approx(10, rel=0.1)
    watching.versions.clear()
    assert watching.add(values[140:240]).places == [(40, 49)]
    assert watching.add(values[240:]).places == [(40, 49), (5, 14)]


def test_an_event_survives_a_gap_and_the_status_says_when_it_is_blind():
    values, watching = rows(1500, Leak(400, 20, 29)), Watching()
    values[140:200] = np.nan
    parts = np.split(values, [4, 20, 140, 200])
    states = [watching.add(part).state for part in parts[:-1]]
    watching.position += 10**6
    states.append(watching.add(parts[-1]).state)
    assert states == ["learning", "provisional", "watching", "blind", "watching"]
    assert watching.detector.status()["blind_seconds"] == pytest.approx(300, abs=20)
    assert [event.open for event in watching.events] == [True]


@pytest.mark.parametrize("start", [5, 45])
def test_a_strong_leak_in_the_first_minutes_is_not_learnt(start):
    watching = Watching().add(rows(600, Leak(start, 20, 29, db=30, growth=30)))
    assert watching.places == [(20, 29)]
    assert watching.events[0].stop_sample == 600


def test_a_channel_that_starts_late_learns_its_own_reference():
    values = rows(1400, Leak(1000, 20, 29))
    values[:100, :, 15:35] = np.nan
    assert Watching().add(values).places == [(20, 29)]


@pytest.mark.parametrize(("silence_is_fall", "places"), [(False, []), (True, [(50, 63)])])
def test_a_cut_fibre_is_a_fall_unless_another_detector_reports_it(silence_is_fall, places):
    values = rows(700)
    values[80:, :, 50:] = 0
    assert Watching(silence_is_fall=silence_is_fall).add(values).places == places


def test_sensitivity_and_zones_govern_it():
    values = rows(800, Leak(400, 20, 29, db=3.7), Leak(400, 50, 59, db=7))
    assert Watching(0.1).add(values).places == []
    assert Watching(0.5).add(values).places == [(50, 59)]
    assert sorted(Watching(0.8).add(values).places) == [(20, 29), (50, 59)]
    assert Watching(0.8, [Zone("top", 0, 39)]).add(values).places == [(20, 29)]


@pytest.mark.parametrize("drift", [False, True])
def test_a_lasting_local_strain_is_found_and_drift_is_not(drift):
    rng = np.random.default_rng(0)
    log = rng.standard_normal((2000, CHANNELS)) + 5 * rng.standard_normal((2000, 1))
    log = (log.cumsum(axis=0) if drift else log) + rng.uniform(-1000, 1000, CHANNELS)
    log[1000:1600, 20:30] -= 1000 if drift else 10
    log[500:530, 40:50] += 1000  # too short to count
    watching = Watching(low_step=1)
    watching.versions = watching.detector.add_strain(0, log.astype(np.float32))
    (event,) = watching.events
    assert (event.detail["quantity"], event.detail["direction"]) == ("strain", "fall")
    assert (event.start_sample, event.open) == (1000, False)
    assert watching.places == [pytest.approx((20, 29), abs=1)]
