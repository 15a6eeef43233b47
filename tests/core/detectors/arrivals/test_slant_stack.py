import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks._fibre import add_wave, detect, white
from mvlsw.detectors.arrivals import kernels
from mvlsw.detectors.arrivals.kernels import MOVEOUTS, STEPS, Fronts, Picks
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


def test_the_kernels_follow_their_definitions():
    sums = np.random.default_rng(0).integers(-60, 60, (STEPS, 56)).astype(np.int16)
    traces, running = np.zeros((56, STEPS), "f4"), np.zeros((57, STEPS), "f4")
    assert kernels.remove_common_mode(sums, traces, running)
    around = [sums[:, min(max(g - 24, 0), 7) :][:, :49].mean(axis=1) for g in range(56)]
    assert_allclose(traces, sums.T - np.array(around), atol=1e-3)

    shape = (2, 7, MOVEOUTS)
    fronts = Fronts(
        np.full(shape, 60.0**2, "f4"), *np.zeros((2, *shape, STEPS), "f4"), np.zeros((2, 7), "f4")
    )
    picks = Picks(*np.zeros((4, 2, 7), "f4"), np.zeros(16, "f4"))
    kernels.search_chunk(traces, fronts, 1.0, 0.0, 1e9, picks)
    assert_allclose(fronts.evidence[0], naive.wavefront_evidence(traces / 60), atol=1e-3)
    assert_allclose(
        fronts.evidence[1, ::-1], naive.wavefront_evidence(traces[::-1] / 60), atol=1e-3
    )
