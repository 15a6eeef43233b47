import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mvlsw import InputError, estimate_spectrum
from mvlsw.spectrum import plot_image, plot_level, plot_levels, plot_pair

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture
def spectrum():
    yield estimate_spectrum(np.random.default_rng(0).normal(size=(64, 3)), sample_rate=2000)
    pyplot.close("all")


def test_a_pair_is_drawn_in_seconds_with_its_interval(spectrum):
    [axes] = plot_pair(spectrum, 0, 2, 2, interval=spectrum.interval()).axes
    times, values = axes.lines[-1].get_data()
    assert times[2] == 0.001
    assert_array_equal(values, spectrum.values[1, :, 0, 2])
    assert len(axes.collections) == 1


def test_levels_are_labelled_in_hertz(spectrum):
    assert plot_levels(spectrum, 0, 1).axes[0].get_ylabel() == "500–1000 Hz"
    image = plot_image(spectrum, 0, 1, quantity="partial_coherence").axes[0]
    assert image.get_yticklabels()[3].get_text() == "62.5–125 Hz"
    assert_array_equal(image.images[0].get_array(), spectrum.partial_coherence()[..., 0, 1])


def test_names_stay_text(spectrum):
    figure = plot_level(spectrum, 1, quantity="coherence", names=[r"$\oops$", "b", "c"])
    figure.savefig(io.BytesIO())
    assert [axes.get_title() for axes in figure.axes] == [
        r"$\oops$ and b",
        r"$\oops$ and c",
        "b and c",
    ]


@pytest.mark.parametrize("where", [(0, 3, 1), (-1, 0, 1), (0, 0, 0), (0, 0, 7)])
def test_a_channel_or_level_that_does_not_exist_is_refused(spectrum, where):
    with pytest.raises(InputError):
        plot_pair(spectrum, *where)
