import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks._fibre import add_wave, detect, white
from mvlsw.detectors.arrivals import kernels
from mvlsw.detectors.arrivals.kernels import STEPS
from tests.core.detectors.transient.scenes import add_stripe
from tests.naive import detector as naive


@pytest.mark.parametrize(
    ("size", "period", "slowness"), [(0.7, 25, 0.6), (0.7, 25, -1.2), (0.7, 80, 4), (20, 25, 0.6)]
)
def test_a_wave_is_one_disturbance_with_its_speed(size, period, slowness):
    [event] = detect(add_wave(white(4500, 256), 2000, size, period, slowness))
    assert event.kind == "disturbance"
    assert event.last_channel - event.first_channel >= 190
    assert abs(event.start_sample - 2000) <= 2 * period + 32 * abs(slowness)
    assert event.channels_per_second == pytest.approx(1000 / slowness, rel=0.1)
    assert event.severity_db > 0


def test_a_stripe_is_no_wave():
    assert [e.kind for e in detect(add_stripe(white(3000, 256), 2000, 300, 1))] == ["stripe"]


def test_a_high_sensitivity_finds_weaker_waves_and_none_in_noise():
    x = white(40_000, 256)
    assert detect(x, sensitivity=0.9) == []
    for start in range(2000, 40_000, 2000):
        add_wave(x, start, 0.22)
    usual, more = detect(x), detect(x, sensitivity=0.9)
    assert len(more) >= len(usual) + 5
    assert all(event.score >= 0.5 for event in more)


def test_the_kernels_follow_their_definitions():
    rows = np.random.default_rng(0).integers(-30, 30, (6, 10, 230)).astype(np.int8)
    search = kernels.make_search(7)
    kernels.sum_groups(rows, 1, 8, 0, search.sums)
    sums = rows[:, 1:9, :224].reshape(STEPS, 56, 4).sum(axis=2)
    assert np.array_equal(search.sums, sums.T)

    search.variance[:] = 60.0**2
    assert kernels.search_chunk(search, 1.0, 64.0, 1e9) == (pytest.approx(1), False)
    around = [sums[:, min(max(g - 24, 0), 7) :][:, :49].mean(axis=1) for g in range(56)]
    assert_allclose(search.traces, sums.T - np.array(around), atol=1e-3)
    down, up = search.evidence[:7], search.evidence[:6:-1]
    assert_allclose(down, naive.wavefront_evidence(search.traces / 60), atol=1e-3)
    assert_allclose(up, naive.wavefront_evidence(search.traces[::-1] / 60), atol=1e-3)
