import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvlsw import InputError
from mvlsw.simulate import DailySwing, Fading, Leak, Pump, SlowStripe, Strain, Well

BUSY = {"seed": 3, "quiet": 0.5, "interval": 0.5}


@given(st.lists(st.integers(0, 4000), max_size=6).map(sorted))
def test_rows_do_not_depend_on_how_they_are_read(cuts):
    whole, pieces = Well(48, 200.0, **BUSY), Well(48, 200.0, **BUSY)
    rows = [pieces.read(count) for count in np.diff([0, *cuts, 4000])]
    np.testing.assert_array_equal(np.vstack(rows), whole.read(4000))
    assert pieces.faults == whole.faults


def test_the_faults_are_just_what_differs_from_the_same_well_without_them():
    well = Well(96, 500.0, **BUSY)
    x, clean = well.read(12000), Well(96, 500.0, seed=3, faults=False).read(12000)
    added, listed = (x - clean) / well.levels, np.zeros(x.shape, bool)
    for fault in well.faults:
        box = np.s_[
            fault.start_sample : fault.stop_sample, fault.first_channel : fault.last_channel + 1
        ]
        listed[box] = True
        if fault.kind == "gap":
            assert np.isnan(x[box]).all()
        elif fault.kind == "dead_channel":
            assert not np.nan_to_num(x[box]).any()
        else:
            common = np.mean(added[box].mean(axis=1) ** 2) / np.mean(added[box] ** 2)
            assert (common > 0.8) == (fault.kind == "stripe")
    assert not added[~listed].any()
    assert len({fault.cause for fault in well.faults}) == 7


def test_the_background_is_steady_coloured_and_shared_by_neighbours():
    well = Well(128, 1000.0, seed=0, faults=False)
    x = (well.read(20000) / well.levels)[:, 64:]
    assert x.dtype == np.float32
    assert well.faults == []
    np.testing.assert_allclose(x.reshape(10, -1).std(axis=1), 1.03, atol=0.04)
    correlation = np.corrcoef(x.T)
    assert correlation[0, 1] > 0.7
    assert 0.02 < correlation[0, 40] < 0.1
    assert np.corrcoef(x[1:, 0], x[:-1, 0])[0, 1] > 0.3


@pytest.mark.parametrize(("channels", "rate"), [(1, 1.0), (2, 50.0), (5, 20000.0)])
def test_any_width_and_rate(channels, rate):
    well = Well(channels, rate, **BUSY)
    x = well.read(300_000)
    assert not np.isinf(x).any()
    assert np.isnan(x).any(axis=1).sum() == sum(
        min(f.stop_sample, len(x)) - f.start_sample for f in well.faults if f.kind == "gap"
    )


@pytest.mark.parametrize("bad", [{"channels": 0}, {"sample_rate": 0}, {"interval": -1}])
def test_bad_settings_name_the_field(bad):
    with pytest.raises(InputError) as caught:
        Well(**bad)
    assert caught.value.field in bad


def changed(*changes, seconds=40):
    return Well(16, 200.0, seed=2, faults=False, changes=changes).read(200 * seconds)


def rise_db(x, start, stop):
    """Each channel's power between two times, over that of the well with no changes."""
    rows = slice(200 * start, 200 * stop)
    return 10 * np.log10((x[rows] ** 2).mean(axis=0) / (changed()[rows] ** 2).mean(axis=0))


@pytest.mark.parametrize("kind", [Leak, Pump, SlowStripe, Strain])
def test_a_source_grows_lasts_and_ends_on_its_own_channels(kind):
    x = changed(kind(5, 8, 13, db=20, growth=10, duration=25))
    assert 3 < rise_db(x, 9, 11)[8:14].mean() < 16
    assert rise_db(x, 15, 30)[8:14] == pytest.approx(20, abs=1.5)
    x[1000:6000, 8:14] = changed()[1000:6000, 8:14]
    assert np.array_equal(x, changed())


def test_a_swing_moves_all_channels_and_fading_each_on_its_own():
    swinging = Well(1024, 200.0, 2, faults=False, changes=[DailySwing(12, period=4)]).read(800)
    assert 20 * np.log10(swinging[190:210].std() / swinging[590:610].std()) == pytest.approx(
        12, abs=0.5
    )
    faded = rise_db(changed(Fading(6, period=1e6)), 0, 40)
    assert faded.std() > 1
    assert np.abs(faded).max() <= 6


def test_a_change_must_lie_on_the_fibre():
    with pytest.raises(InputError, match="within the 16 channels"):
        changed(Leak(0, 10, 16))
