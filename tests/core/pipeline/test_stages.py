"""Adding stages, changing their state, and changing settings and defaults under a checkpoint."""

from dataclasses import replace

import numpy as np
import pytest

import mvlsw
from mvlsw._state import renamed
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings, settings, stages
from mvlsw.results import Zone
from mvlsw.zones import make_zones
from tests.core.pipeline.driving import T0, Stream, counted, noise
from tests.core.pipeline.toy_stage import Peaks

X = noise(1000)


@pytest.fixture
def install(monkeypatch):
    usual = list(stages.STAGES)
    return lambda *added: monkeypatch.setattr(stages, "STAGES", [*usual, *added])


def peaks(stream):
    blocks = [block for block in stream.output.series if block.name == "peaks"]
    return {block.start: block.arrays["values"][0].tolist() for block in blocks}


def expected(starts):
    return {start: X[start : start + 100].max(axis=0).tolist() for start in starts}


def test_a_new_stage_is_run_checkpointed_and_timed(install):
    install(Peaks)
    stream = Stream(resume_every=1, start_time_ns=T0).send(*counted(X, 70)).flush()
    assert peaks(stream) == expected(range(0, 1000, 100))
    assert all(block.start_time_ns == T0 + block.start * 10**7 for block in stream.output.series)


def test_a_stage_that_the_checkpoint_lacks_starts_cold(install):
    stream = Stream().send(Frame(X[:300]))
    install(Peaks)
    assert peaks(stream.resume().send(Frame(X[300:]))) == expected(range(300, 1000, 100))


class LaterPeaks(Peaks):
    version = 2

    def state(self):
        return renamed(super().state(), peak="maximum")

    def restore(self, state):
        super().restore({"next": state["next"], "peak": state["maximum"]})

    def migrate(self, state, version):
        return renamed(state, peak="maximum")


def test_a_stage_migrates_its_own_state_and_an_earlier_release_refuses_it(install):
    install(Peaks)
    stream = Stream().send(Frame(X[:350]))
    install(LaterPeaks)
    assert peaks(stream.resume().send(Frame(X[350:]))) == expected(range(0, 1000, 100))
    install(Peaks)
    with pytest.raises(mvlsw.FormatError, match=r"peaks stage has version 2.*upgrade"):
        stream.resume()
    install()
    with pytest.raises(mvlsw.FormatError, match=r"'peaks'.*upgrade"):
        stream.resume()


SETTINGS = PipelineSettings(16, 100.0)


@pytest.mark.parametrize(
    ("name", "was", "now"),
    [
        ("zones", None, 2),
        ("zones", 2, None),
        ("zones", (Zone("a", 0, 15),), (Zone("b", 0, 15),)),
        ("hop", None, 64),
        ("hop", 64, None),
        ("max_gap", None, 8),
        ("max_gap", 8, 9),
        ("differentiate", False, True),
    ],
)
def test_a_resume_with_other_settings_is_refused_by_name(name, was, now):
    checkpoint = Pipeline(replace(SETTINGS, **{name: was})).checkpoint()
    with pytest.raises(mvlsw.FormatError, match=f"made with {name} = ") as error:
        Pipeline.resume(replace(SETTINGS, **{name: now}), checkpoint, {}.get)
    assert error.value.field == name


def test_a_default_may_be_spelt_out_on_resuming():
    pipeline = Pipeline(SETTINGS)
    spelt = replace(SETTINGS, hop=32, max_gap=32, zones=make_zones(16, 4))
    assert Pipeline.resume(spelt, pipeline.checkpoint(), {}.get).status() == pipeline.status()


def test_a_later_default_does_not_reach_a_live_stream(monkeypatch):
    pipeline = Pipeline(SETTINGS)
    monkeypatch.setattr(settings, "DEFAULT_MAX_GAP", 7)
    monkeypatch.setattr(settings, "DEFAULT_REORDER_WAIT", 9.0)
    monkeypatch.setattr("mvlsw.pipeline.pipeline.make_zones", lambda n, z: make_zones(n, z or 2))
    assert Pipeline(SETTINGS).status()["max_gap"] == 7
    resumed = Pipeline.resume(SETTINGS, pipeline.checkpoint(), {}.get)
    resumed.set_sensitivity(0.6)
    assert Pipeline.resume(SETTINGS, resumed.checkpoint(), {}.get).status() == pipeline.status()


@pytest.mark.parametrize("change", [{"zones": (Zone("top", 0, 31),)}, {"differentiate": True}])
def test_zones_and_differentiate_change_with_no_row_lost_and_no_id_repeated(change):
    x = noise(6000, 32)
    for start in (2000, 5000):
        x[start : start + 50] += noise(50, 1, seed=start) * np.linspace(3, 200, 32)
    stream = Stream(1000.0, 32, detector=True, max_gap=None).send(Frame(x[:3008]))
    stream.output.extend(stream.pipeline.configure(**change))
    stream.settings = stream.pipeline.settings
    stream.resume().send(Frame(x[3008:])).flush()
    rows = stream.output.rows
    assert [block.start for block in rows[1:]] == [block.stop for block in rows[:-1]]
    assert (rows[0].start, rows[-1].stop) == (0, 6000)
    assert (rows[-1].zones == ("top",)) == ("zones" in change)
    starts = sorted(event.start_sample for event in stream.events("stripe"))
    np.testing.assert_allclose(starts, [2000, 5000], atol=20)
    assert stream.gaps == []


def test_a_change_that_is_refused_changes_nothing():
    pipeline = Stream(detector=True).send(Frame(X)).pipeline
    before = pipeline.checkpoint()
    for change in ({"hop": 8}, {"zones": 9}, {"sensitivity": 2}):
        with pytest.raises(mvlsw.InputError, match=next(iter(change))):
            pipeline.configure(**change)
    assert pipeline.checkpoint() == before
