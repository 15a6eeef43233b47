"""Size and power of the local white noise test: Leeming (2019), tables 13 to 20."""

import numpy as np

from benchmarks.method_tables.processes import arma
from benchmarks.method_tables.scorecard import generator
from mvlsw.diagnostics import white_noise_null as null
from mvlsw.diagnostics import white_noise_test
from mvlsw.diagnostics._channel import standardise
from mvlsw.diagnostics.white_noise import segment_moments

MA = (-0.9, -0.5, -0.3, 0, 0.3, 0.5, 0.9)
# By length, levels, noise and test. SC is Shannon complete, SG the same assuming Gaussian data,
# and HQ is Haar quadratic.
PUBLISHED = {
    (32, 3, "normal", "SC"): (0.64, 0.36, 0.18, 0.04, 0.16, 0.28, 0.43),
    (32, 3, "normal", "HQ"): (0.77, 0.50, 0.28, 0.05, 0.16, 0.29, 0.51),
    (64, 4, "normal", "SC"): (1, 0.83, 0.38, 0.06, 0.28, 0.57, 0.80),
    (64, 4, "normal", "SG"): (1, 0.91, 0.51, 0.07, 0.20, 0.43, 0.66),
    (64, 4, "normal", "HQ"): (0.99, 0.90, 0.46, 0.06, 0.25, 0.44, 0.66),
    (128, 5, "normal", "SC"): (1, 1, 0.79, 0.06, 0.53, 0.88, 0.99),
    (128, 5, "normal", "HQ"): (1, 0.99, 0.67, 0.06, 0.29, 0.50, 0.75),
    (128, 3, "normal", "SC"): (1, 0.97, 0.63, 0.05, 0.57, 0.90, 0.99),
    (128, 3, "normal", "HQ"): (1, 1, 0.81, 0.06, 0.71, 0.97, 1),
    (32, 3, "uniform", "SC"): (0.64, 0.43, 0.24, 0.07, 0.19, 0.31, 0.47),
    (32, 3, "uniform", "HQ"): (0.75, 0.51, 0.28, 0.05, 0.16, 0.28, 0.47),
    (32, 3, "laplace", "SC"): (0.51, 0.25, 0.08, 0.01, 0.10, 0.21, 0.34),
    (32, 3, "laplace", "HQ"): (0.74, 0.52, 0.24, 0.04, 0.14, 0.27, 0.46),
}


def rejection_rate(series, levels, test):
    """The library's steps on all runs at once, as one call a run would take minutes.

    The published Shannon figures rest on a diagonal K, which the library does not offer.
    """
    length, wavelet = series.shape[1], "haar" if test == "HQ" else "shannon"
    first = np.zeros(1, int)
    moments = [
        segment_moments(x, wavelet, levels, first, length - 1) for x in standardise(series.T)[0].T
    ]
    powers, kurtosis = map(np.concatenate, zip(*moments, strict=True))
    gaussian, kurtic = null.null_covariances(wavelet, levels, length, length - 1)
    kurtic = {"SC": np.diag(np.diag(kurtic)), "SG": 0 * kurtic, "HQ": kurtic}[test]
    covariances = gaussian + kurtosis[:, None, None] * kurtic
    p_values = null.p_values(powers, covariances, "quadratic" if test == "HQ" else "complete")
    return np.mean(p_values <= 0.05)


def run(card):
    card.heading("White noise test on MA(1): rejection rate (published), size ±0.03, power ±0.10")
    card.row("", *(f"θ = {theta}" for theta in MA))
    for case, targets in PUBLISHED.items():
        length, levels, noise, test = case
        cells = []
        for theta, target in zip(MA, targets, strict=True):
            series = arma((), (theta,), 2000, length, generator(*case, theta), noise)
            rate = rejection_rate(series, levels, test)
            cells.append(card.cell(rate, target, 0.1 if theta else 0.03, 2))
        card.row(f"{test} {length} samples, {levels} levels, {noise}", *cells)

    card.heading("White noise test, library defaults: size (nominal), ±0.03")
    card.row("", "normal", "Laplace", "uniform")
    for wavelet, segment in (("haar", None), ("haar", 128), ("shannon", None)):
        cells = []
        for noise in ("normal", "laplace", "uniform"):
            series = arma((), (), 1000, 512, generator(wavelet, segment, noise), noise)
            white = [white_noise_test(x, wavelet=wavelet, segment=segment).white for x in series]
            cells.append(card.cell(1 - np.mean(white), 0.05, 0.03, 3))
        card.row(f"{wavelet}, 512 in segments of {segment or 512}", *cells)
