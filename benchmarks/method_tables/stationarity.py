"""Size and power of the stationarity tests: Nason (2013) and Leeming (2019), chapter 3."""

import numpy as np

from benchmarks.method_tables.processes import ARMA, NONSTATIONARY, draw
from benchmarks.method_tables.scorecard import generator
from mvlsw.diagnostics import stationarity_test
from mvlsw.diagnostics.lifting_stationarity import LiftingTest

# Rejection % under Bonferroni and FDR, by process, length and noise.
HAAR = {
    ("S1", 512, "normal"): (4.3, 4.3),
    ("S2", 512, "normal"): (4.0, 4.7),
    ("S3", 512, "normal"): (20.3, 20.5),
    ("S4", 512, "normal"): (3.4, 3.8),
    ("S5", 512, "normal"): (0.7, 0.7),
    ("S6", 512, "normal"): (0.1, 0.1),
    ("S7", 512, "normal"): (7.3, 7.4),
    ("S1", 512, "laplace"): (7.3, 7.9),
    ("S2", 512, "laplace"): (5.8, 7.0),
    ("S3", 512, "laplace"): (20.5, 20.8),
    ("S4", 512, "laplace"): (7.1, 7.8),
    ("P1", 512, "normal"): (99.7, 99.9),
    ("P2", 512, "normal"): (17.3, 19.2),
    ("P3", 512, "normal"): (1.3, 1.3),
    ("P4", 512, "normal"): (94.8, 97.8),
    ("P2", 1024, "normal"): (70.7, 75.2),
    ("P2", 2048, "normal"): (100, 100),
}
# Rejection % at 256 samples, with none and with 20% missing.
LIFTING = {
    "S1": (2, 3),
    "S2": (6, 4),
    "S3": (7, 17),
    "S4": (7, 10),
    "S5": (3, 7),
    "S6": (6, 8),
    "S7": (7, 18),
    "P1": (100, 97),
    "P2": (94, 72),
    "P3": (16, 4),
    "P4": (100, 100),
}


def published_rule(card):
    card.heading("Haar test, published rule: rejection % (published), Bonferroni and FDR, ±5")
    for case, targets in HAAR.items():
        name, length, noise = case
        rejected = []
        for x in draw(name, 1000, length, generator(*case), noise):
            result = stationarity_test(x, variant="published")
            bonferroni = result.p_values.min() * len(result.p_values) <= 0.05
            rejected.append((bonferroni, not result.stationary))
        tolerance = None if name == "S7" else 5  # No independent check reproduces S7.
        rates = zip(100 * np.mean(rejected, axis=0), targets, strict=True)
        card.row(f"{name} {length} {noise}", *(card.cell(*pair, tolerance) for pair in rates))


def calibrated_rule(card):
    def rate(name, length, runs, noise="normal", **options):
        series = draw(name, runs, length, generator(name, length, noise, "calibrated"), noise)
        return 100 * np.mean([not stationarity_test(x, **options).stationary for x in series])

    card.heading("Haar test, default rule: rejection % at the 5% level; a size may be up to 6")
    card.row("", "512", "4,096", "4,096, Laplace")
    for name in ARMA:
        rates = rate(name, 512, 500), rate(name, 4096, 500), rate(name, 4096, 300, "laplace")
        card.row(name, *(card.cell(value, 0, 6) for value in rates))
    for name in NONSTATIONARY:
        card.row(name, f"{rate(name, 512, 500):.1f}", f"{rate(name, 4096, 100):.1f}")
    card.row("S1, 50,000 samples", card.cell(rate("S1", 50_000, 100), 0, 6))
    card.row("S1, 4,096, published rule", f"{rate('S1', 4096, 300, variant='published'):.1f}")


def lifting(card):
    def rate(name, gaps, patterns=10, runs=20):
        random, rejected = generator(name, gaps, "lifting"), []
        for _ in range(patterns):
            present = np.ones(256, bool)
            if gaps == "scattered":
                present[random.choice(256, 51, replace=False)] = False
            elif gaps == "one run":
                present[random.integers(10, 195) :][:51] = False
            test = LiftingTest(present, 100, random)
            for x in draw(name, runs, 256, random):
                rejected.append(test.run(np.where(present, x, np.nan), 200, random)[1] <= 0.05)
        return 100 * np.mean(rejected)

    card.heading("LiftToS at 256 samples: rejection % (published), ±10")
    card.row("", "no gaps", "20% scattered", "20% in one run")
    for name, (whole, scattered) in LIFTING.items():
        card.row(
            name,
            card.cell(rate(name, "none"), whole, 10),
            card.cell(rate(name, "scattered"), scattered, 10),
            f"{rate(name, 'one run', runs=10):.1f}",
        )
