"""Phase that wraps, dropouts, and the quiet, loud and silent fibres that must not pass for them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mvlsw._state import pack, unpack
from mvlsw.pipeline import Output, PipelineSettings
from mvlsw.pipeline.checkpoint import restore_part, stored_part
from mvlsw.pipeline.conditioning.conditioner import Conditioner
from tests.core.pipeline.driving import Stream, counted, edges, noise


def counts(rows, channels, sigma=100.0, seed=0):
    return np.rint(noise(rows, channels, seed) * sigma).astype(np.int64)


def conditioned(x, cuts=(), restart=False, **settings):
    """The values that the stages get, with NaN for gaps, and the conditioner's totals."""
    settings = PipelineSettings(x.shape[1], 100.0, **{"max_gap": 0, **settings})
    conditioner, pieces = Conditioner(settings, ()), []
    for a, b in edges(len(x), cuts):
        pieces += conditioner.update(x[a:b], Output())
        if restart:
            stored = unpack("test", 1, pack("test", 1, stored_part(conditioner)))
            conditioner = Conditioner(settings, ())
            restore_part(conditioner, stored)
    pieces += conditioner.drain(Output())
    blocks = [
        np.full((p.length, x.shape[1]), np.nan) if p.values is None else p.values for p in pieces
    ]
    return np.concatenate(blocks), conditioner.status()


@pytest.mark.parametrize("dtype", ["i2", "i4"])
@pytest.mark.parametrize("slope", [0, 3, -9000])
def test_wrapped_phase_comes_back_whole(dtype, slope):
    phase = (
        counts(500, 6) + np.iinfo(dtype).max - 600 * bool(slope) + slope * np.arange(500)[:, None]
    )
    phase += (slope < 0) * (np.iinfo(dtype).min - np.iinfo(dtype).max + 20_000)
    values, totals = conditioned(phase.astype(dtype), 37)
    np.testing.assert_array_equal(np.diff(values, axis=0), np.diff(phase, axis=0))
    assert totals["phase_wraps"]


@pytest.mark.parametrize("sigma", [5000, 12_000, 100_000])
def test_loud_or_clipped_strain_rate_is_not_unwrapped(sigma):
    x = counts(4000, 16, sigma).clip(-32768, 32767).astype("i2")
    x[:100] //= 1000  # it begins quietly
    np.testing.assert_array_equal(conditioned(x, 500)[0], x)


@pytest.mark.parametrize("sigma", [0.15, 0.3, 0.6, 2])
@pytest.mark.parametrize("channels", [1, 4, 64])
def test_a_quiet_int16_fibre_has_no_dropouts_and_no_wraps(channels, sigma):
    x = counts(20_000, channels, sigma).astype("i2")
    values, totals = conditioned(x, 1000)
    np.testing.assert_array_equal(values, x)
    assert totals["phase_wraps"] == totals["dropout_samples"] == 0


@pytest.mark.parametrize("fill", ["zero", "repeat"])
@pytest.mark.parametrize(
    ("channels", "sigma", "rows"), [(64, 100, 1), (64, 0.6, 2), (4, 100, 5), (1, 1e4, 20)]
)
def test_a_dropout_is_a_gap_of_its_own_length(fill, channels, sigma, rows):
    x = counts(600, channels + 2, sigma).astype("f4")
    x[300 : 300 + rows] = 0 if fill == "zero" else x[299]
    x[:, 0], x[:, -1] = 7, np.nan  # dead channels say nothing
    stream = Stream(channels=channels + 2).send(*counted(x, 43)).flush()
    assert stream.gaps == [(300, 300 + rows)]
    assert Stream(channels=channels + 2, find_dropouts=False).send(*counted(x, 43)).gaps == []


def test_a_stripe_that_clips_every_channel_is_no_dropout():
    x = counts(600, 32).astype("i2")
    x[300:310] = 32767
    np.testing.assert_array_equal(conditioned(x)[0], x)


def test_a_silent_fibre_is_dead_and_one_that_falls_silent_is_first_a_gap():
    def kinds(x):
        stream = Stream(1000, 16, detector=True).send(*counted(x, 1000)).flush()
        return {event.kind for event in stream.events()}, stream.gaps

    x = counts(18_000, 16).astype("i2")
    x[3000:] = 0
    assert kinds(x[3000:]) == ({"dead_channel"}, [])
    assert kinds(x) == ({"gap", "dead_channel"}, [(3000, 13_000)])


faults = st.tuples(
    st.sampled_from(["zero", "repeat", "nan", "spike"]), st.integers(1, 299), st.integers(1, 20)
)


@given(
    st.lists(faults, max_size=8),
    st.lists(st.integers(1, 299)),
    st.sampled_from([1, 3, 12]),
    st.sampled_from([0, 8]),
)
def test_nothing_depends_on_cuts_or_restarts(faults, cuts, channels, max_gap):
    x = (counts(300, channels) + 30_000 + 40 * np.arange(300)[:, None]).astype("i2").astype("f4")
    for kind, row, rows in faults:
        x[row : row + rows] = {"zero": 0, "repeat": x[row - 1], "nan": np.nan}.get(kind, -x[row])
    whole, totals = conditioned(x, max_gap=max_gap, wrap_period=65536)
    cut, cut_totals = conditioned(x, cuts, restart=True, max_gap=max_gap, wrap_period=65536)
    np.testing.assert_array_equal(cut, whole)
    assert cut_totals == totals


def test_a_stream_from_before_keeps_its_behaviour_until_it_is_asked():
    x = (counts(300, 16) + 30_000 + 40 * np.arange(300)[:, None]).astype("i2")
    x[200:210] = 0
    for asked, expected in (({}, False), ({"wrap_period": 65536, "find_dropouts": True}, True)):
        conditioner = Conditioner(PipelineSettings(16, 100.0, **asked), ())
        old = {name: conditioner.state()[name] for name in ("origin", "position", "filler", "gaps")}
        restore_part(conditioner, {"version": 1, "state": old})
        list(conditioner.update(x, Output()))
        totals = conditioner.status()
        assert (totals["phase_wraps"] > 0, totals["dropout_samples"] > 0) == (expected, expected)


def test_a_gap_says_whether_it_ended_or_was_flushed():
    x = noise(1000)
    x[200:210] = x[900:] = np.nan
    events = Stream().send(*counted(x, 100)).flush().events()
    assert [event.closed_because for event in events] == ["ended", "flushed"]
