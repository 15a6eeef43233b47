import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mvlsw import InputError, estimate_spectrum, ndwt
from mvlsw.spectrum import simulate
from mvlsw.spectrum.regularisation import regularise
from mvlsw.spectrum.smoothing import KERNELS, kernel_weights, smooth
from tests.naive import spectrum as naive

pytestmark = pytest.mark.filterwarnings("error")


def mixed(length=300, channels=3, seed=0):
    generator = np.random.default_rng(seed)
    return generator.normal(size=(length, channels)) @ generator.normal(size=(channels, channels))


@given(st.integers(2, 200), st.integers(1, 4), st.sampled_from(["haar", "db4", "sym8"]))
def test_any_shape_gives_definite_matrices_and_bounded_coherence(length, channels, wavelet):
    spectrum = estimate_spectrum(mixed(length, channels), wavelet)
    assert spectrum.values.shape == (int(np.log2(length)), length, channels, channels)
    assert_array_equal(spectrum.values, spectrum.values.mT)
    assert np.linalg.eigvalsh(spectrum.values).min() > 0
    assert np.abs(spectrum.coherence()).max() <= 1
    assert np.abs(spectrum.partial_coherence()).max() <= 1 + 1e-9
    assert np.isfinite(spectrum.variance()).all()


def test_units_offsets_and_channel_order_do_not_matter():
    x, units, order = mixed(), np.array([1e-12, 1.0, 1e9]), [2, 0, 1]
    plain, changed = estimate_spectrum(x), estimate_spectrum(((x + 100) * units)[:, order])
    back = np.ix_(range(8), range(300), np.argsort(order), np.argsort(order))
    assert_allclose(changed.values[back] / np.outer(units, units), plain.values, 0, 1e-10)
    assert_allclose(changed.coherence()[back], plain.coherence(), 0, 1e-8)
    assert_allclose(changed.partial_coherence()[back], plain.partial_coherence(), 0, 1e-6)
    assert changed.gcv == pytest.approx(plain.gcv)


def test_a_constant_channel_has_no_power_and_leaves_the_others_alone():
    x = mixed()
    spectrum = estimate_spectrum(np.column_stack([x, np.full(300, 7.3)]), "db4")
    assert not spectrum.values[..., 3].any()
    assert not spectrum.partial_coherence()[..., 3, :3].any()
    assert_allclose(spectrum.values[..., :3, :3], estimate_spectrum(x, "db4").values, 0, 1e-10)
    assert np.ptp(spectrum.simulate(0)[:, 3]) == 0


def test_repeated_channels_have_coherence_one():
    spectrum = estimate_spectrum(mixed()[:, [0, 0, 1]])
    assert spectrum.coherence()[0, :, 0, 1].min() > 0.999
    assert np.isfinite(spectrum.partial_coherence()).all()


def test_without_regularisation_what_is_undefined_is_nan():
    spectrum = estimate_spectrum(mixed(), regularise=False)
    indefinite = np.linalg.eigvalsh(spectrum.values)[..., 0] < 0
    assert_array_equal(np.isnan(spectrum.partial_coherence()[..., 0, 1]), indefinite)
    assert_array_equal(np.isnan(spectrum.coherence()[..., 0, 0]), spectrum.values[..., 0, 0] < 0)


def test_partial_coherence_removes_a_shared_driver():
    driver, *noise = np.random.default_rng(1).normal(size=(3, 4000))
    spectrum = estimate_spectrum(np.column_stack([*(driver + noise), driver]), smoothing=500)
    assert spectrum.coherence()[0, :, 0, 1].mean() == pytest.approx(0.5, abs=0.06)
    assert spectrum.partial_coherence()[0, :, 0, 1].mean() == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize("channels", [1, 2, 5, 16, 17])
def test_regularise_is_eigenvalue_clipping(channels):
    generator = np.random.default_rng(channels)
    matrices = generator.normal(size=(40, channels, channels))
    matrices += matrices.mT
    matrices[0], matrices[1], matrices[2] = 0, 1, 9 * np.eye(channels)
    scale = generator.uniform(0.5, 2, channels)
    expected = [naive.raise_eigenvalues(matrix, scale, 0.01) for matrix in matrices]
    assert_allclose(regularise(matrices, scale, 0.01), expected, 0, 1e-12)
    assert_array_equal(regularise(matrices)[2], matrices[2])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("width", [0, 1, 20, 149])
def test_kernels(kernel, width):
    values = mixed(150)
    expected = naive.smoothing_matrix(150, kernel_weights(kernel, width)) @ values
    assert_allclose(smooth(values, kernel, width), expected, 0, 1e-12)


def test_a_huge_spike_does_not_spoil_later_samples():
    x = mixed()
    spiked = x + 1e12 * (np.arange(300) == 50)[:, None]
    first, second = (estimate_spectrum(y, levels=2).values[:, 100:] for y in (x, spiked))
    assert_allclose(second, first, 0, 1e-9)


def test_each_level_takes_its_own_width():
    x = mixed()
    values = estimate_spectrum(x, "haar", [0, 9], False, False, levels=2).values
    assert_allclose(values[0, :, 0, 0], ndwt(x)[0, :, 0] ** 2)
    assert_allclose(values[1], estimate_spectrum(x, "haar", 9, False, False).values[1])


@pytest.mark.parametrize("rule", ["gcv", "gcv-per-level"])
def test_gcv_smooths_steady_power_more_than_changing_power(rule):
    noise = mixed(1024, 2)
    bursts = noise * (1 + 4 * (np.arange(1024) // 64 % 2))[:, None]
    assert estimate_spectrum(noise, smoothing=rule).smoothing[0] > 100
    assert 3 < estimate_spectrum(bursts, smoothing=rule).smoothing[0] < 40
    assert len(estimate_spectrum([1.0, 2.0], smoothing=rule).smoothing) == 1


def test_centring_puts_an_event_at_its_time():
    spike = np.arange(1024) == 600
    powers = estimate_spectrum(spike, "db2", 0, False, False, levels=6, centre=True).values
    assert_allclose(powers[:, :, 0, 0] @ np.arange(1024), 600, 0, 0.51)


@pytest.mark.parametrize("wavelet", ["haar", "db4"])
def test_the_estimate_recovers_a_simulated_spectrum(wavelet):
    truth = np.zeros((4, 20000, 2, 2))
    truth[1, :10000], truth[2, 10000:] = [[2, 1], [1, 1]], [[1, -0.5], [-0.5, 3]]
    x = simulate(truth, wavelet, seed=2)
    values = estimate_spectrum(x, wavelet, 4000, regularise=False).values
    assert_allclose(values[:4, [5000, 15000]], truth[:, [5000, 15000]], 0.05, 0.2)


def test_local_covariance_of_a_moving_average():
    noise = np.random.default_rng(3).normal(size=(20001, 2))
    common = noise[1:, 0] - noise[:-1, 0]
    x = np.column_stack([common, common + noise[1:, 1]])
    for correct in (True, False):
        spectrum = estimate_spectrum(x, "haar", 5000, correct, False)
        expected = [[[2, 2], [2, 3]], [[-1, -1], [-1, -1]], [[0, 0], [0, 0]]]
        assert_allclose(spectrum.covariance(2)[:, 10000], expected, 0, 0.1)
    assert spectrum.correlation(1)[1, 10000, 0, 0] == pytest.approx(-0.5, abs=0.03)


@pytest.mark.parametrize(
    ("x", "options", "field"),
    [
        ([], {}, "x"),
        ([1.0], {}, "x"),
        ([1.0, np.nan, 2.0], {}, "x"),
        (np.zeros((8, 20000)), {}, "x"),
        (mixed() * 1e200, {}, "x"),
        (mixed(), {"wavelet": "morlet"}, "wavelet"),
        (mixed(), {"kernel": "box"}, "kernel"),
        (mixed(), {"levels": 9}, "levels"),
        (mixed(), {"sample_rate": 0}, "sample_rate"),
        *[(mixed(), {"smoothing": bad}, "smoothing") for bad in (-1, 300, 2.5, [1, 2], "auto")],
    ],
)
def test_bad_input_names_its_field(x, options, field):
    with pytest.raises(InputError) as caught:
        estimate_spectrum(x, **options)
    assert caught.value.field == field


@pytest.mark.parametrize(
    "values",
    [
        np.ones(5),
        np.ones((9, 4)),
        -np.ones((1, 4)),
        np.full((1, 4), np.nan),
        np.tile([[1, 2], [2, 1]], (1, 4, 1, 1)),
        np.tile([[1, 0.5], [0, 1]], (1, 4, 1, 1)),
        np.tile([[0, 0.5], [0.5, 1]], (1, 4, 1, 1)),
    ],
)
def test_simulate_refuses_what_is_no_spectrum(values):
    with pytest.raises(InputError):
        simulate(values)
