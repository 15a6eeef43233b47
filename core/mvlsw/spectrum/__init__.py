"""The time-varying wavelet spectrum of a multivariate series, and what follows from it."""

from mvlsw.spectrum.estimate import estimate_spectrum
from mvlsw.spectrum.plots import plot_image, plot_level, plot_levels, plot_pair
from mvlsw.spectrum.result import Interval, Spectrum
from mvlsw.spectrum.simulation import simulate

__all__ = [
    "Interval",
    "Spectrum",
    "estimate_spectrum",
    "plot_image",
    "plot_level",
    "plot_levels",
    "plot_pair",
    "simulate",
]
