"""How often the nominal 95% intervals hold the truth. No published figures exist to judge by."""

import numpy as np

from benchmarks.method_tables.processes import draw
from benchmarks.method_tables.scorecard import generator
from mvlsw.diagnostics import local_autocovariance
from mvlsw.spectrum import estimate_spectrum, simulate

LENGTH, LEVELS = 512, 9


def truth():
    """Two channels, white at each instant, whose power and coherence drift."""
    z = np.arange(LENGTH) / LENGTH
    coherence = 0.7 * np.cos(2 * np.pi * z)
    matrices = np.moveaxis([[1 + 0 * z, coherence], [coherence, 1 + 0 * z]], 2, 0)
    powers = np.outer(0.5 ** np.arange(1, LEVELS + 1), 1 + 0.5 * np.sin(2 * np.pi * z))
    return powers[:, :, None, None] * matrices, np.broadcast_to(matrices, (LEVELS, LENGTH, 2, 2))


def run(card):
    spectrum, coherence = truth()
    random = generator("coverage")

    def covered(target, runs, wavelet, interval):
        hits = np.zeros(target.shape)
        for _ in range(runs):
            estimate = estimate_spectrum(simulate(spectrum, wavelet, seed=random), wavelet)
            lower, upper = interval(estimate)
            hits += (lower <= target) & (target <= upper)
        return 100 * hits.mean(axis=1) / runs

    def show(name, rates):
        card.row(name, *(f"{rate:.0f}" for rate in rates[[0, 1, 2, 3, 5]]))

    card.heading("Spectrum, 512 samples, default smoothing: coverage % over all times")
    card.row("", *(f"level {level}" for level in (1, 2, 3, 4, 6)))
    for wavelet in ("haar", "db4"):
        rates = covered(spectrum, 200, wavelet, lambda s: s.interval())
        show(f"normal, power, {wavelet}", rates[:, 0, 0])
        show(f"normal, cross-power, {wavelet}", rates[:, 0, 1])
    rates = covered(
        spectrum, 40, "haar", lambda s: s.bootstrap("spectrum", replicates=79, seed=random)
    )
    show("bootstrap, power", rates[:, 0, 0])
    rates = covered(coherence, 40, "haar", lambda s: s.bootstrap(replicates=79, seed=random))
    show("bootstrap, coherence", rates[:, 0, 1])

    card.heading("Local autocovariance, 512 samples: coverage % at lags 0, 1 and 2")
    slopes = np.linspace(0.9, -0.9, LENGTH)
    for name, time in (("S1", 256), ("S4", 256), ("P1", 100), ("P1", 400), ("S7", 256)):
        target = {
            "S1": (1, 0, 0),
            "S4": (1.64, 0.8, 0),
            "P1": slopes[time] ** np.arange(3) / (1 - slopes[time] ** 2),
            "S7": (25.75, 18.20, 0.50),
        }[name]
        results = [local_autocovariance(x, 2) for x in draw(name, 200, LENGTH, random)]
        hits = [(r.lower[:, time] <= target) & (target <= r.upper[:, time]) for r in results]
        card.row(f"{name} at sample {time}", *(f"{rate:.0f}" for rate in 100 * np.mean(hits, 0)))
