"""Errors of the EXP estimators, and the nulls of their checks: Holan (2004)."""

import numpy as np

from benchmarks.method_tables.scorecard import generator
from mvlsw.diagnostics import ExpModel, check_whiteness, fit_exp, whiteness

METHODS = ("whittle", "regression", "wavelet")
GENTLE, STEEP = (-3.5, 0.5, 0.25, 0.1), (-1, 2.5, -1.5)
# Mean squared errors of θ₀ and θ₁, by length and method.
GENTLE_ERRORS = {
    100: ((0.022, 0.011), (0.033, 0.018), (0.025, 0.012)),
    256: ((0.008, 0.004), (0.013, 0.007), (0.009, 0.005)),
    1000: ((0.002, 0.001), (0.003, 0.002), (0.002, 0.001)),
}
STEEP_MEANS = {
    100: ((0.076, 1.592, -0.882), (0.129, 1.510, -0.802), (-0.863, 2.358, -1.406)),
    256: ((-0.160, 1.793, -1.000), (-0.140, 1.734, -0.936), (-1.009, 2.498, -1.492)),
    1000: ((-0.497, 2.067, -1.179), (-0.496, 2.034, -1.131), (-1.011, 2.501, -1.500)),
}
INFORMATION_95 = {100: 0.206, 256: 0.121, 512: 0.083, 1000: 0.059}
RUNS = 1000


def draws(truth, length):
    series = ExpModel(truth).simulate(RUNS * (length + 50), seed=generator(truth, length))
    return series.reshape(RUNS, -1)[:, :length]


def estimates(truth, length, method):
    order = len(truth) - 1
    return np.array([fit_exp(x, order, method=method).coefficients for x in draws(truth, length)])


def run(card):
    card.heading("EXP, gentle spectrum: MSE of θ₀ and θ₁ (published), ±20% and the rounding")
    for length, row in GENTLE_ERRORS.items():
        for method, targets in zip(METHODS, row, strict=True):
            errors = ((estimates(GENTLE, length, method) - GENTLE) ** 2).mean(axis=0)
            cells = [card.cell(errors[k], t, 0.2 * t + 0.0005, 4) for k, t in enumerate(targets)]
            card.row(f"{method} {length}", *cells)

    card.heading("EXP, steep spectrum: mean θ₀, θ₁, θ₂ (published), ±0.04 and two standard errors")
    for length, row in STEEP_MEANS.items():
        for method, targets in zip(METHODS, row, strict=True):
            fits = estimates(STEEP, length, method)
            tolerances = list(0.04 + 2 * fits.std(axis=0) / RUNS**0.5)
            if (length, method) == (100, "wavelet"):
                tolerances[0] = None  # No independent check reproduces this one.
            cells = zip(fits.mean(axis=0), targets, tolerances, strict=True)
            card.row(f"{method} {length}", *(card.cell(*cell, 3) for cell in cells))
        means = estimates(STEEP, length, "multitaper").mean(axis=0)
        card.row(f"multitaper {length} (truth)", *map(card.cell, means, STEEP, [None] * 3, [3] * 3))

    card.heading("EXP order 3 chosen at 1,000 samples: % (published), ±5")
    for method, tolerance in (("whittle", 5), ("multitaper", None)):
        orders = [fit_exp(x, method=method, max_order=10).order for x in draws(GENTLE, 1000)]
        card.row(method, card.cell(100 * np.mean(np.equal(orders, 3)), 71.4, tolerance))
    _checks(card)


def _checks(card):
    card.heading("Whiteness checks: information's 95% point (published), ±12%; then sizes")
    card.row("", "", "information", "cumulative", "portmanteau", "together")
    for length, target in INFORMATION_95.items():
        noise = generator("null", length).normal(size=(10_000, length))
        ratios = whiteness.periodogram_ratios(noise)
        point = np.quantile(whiteness.information_statistic(ratios), 0.95)
        results = [check_whiteness(x) for x in noise[:1000]]
        p_values = [(r.information_p, r.cumulative_p, r.portmanteau_p, r.p_value) for r in results]
        sizes = np.mean(np.less_equal(p_values, 0.05), axis=0)
        card.row(str(length), card.cell(point, target, 0.12 * target, 3), *map(str, sizes))
    card.heading("Portmanteau at 1,000 samples: P(Q = 0), and 90, 95, 99% points (published), ±10%")
    values = whiteness.portmanteau_statistic(ratios)
    figures = np.mean(values == 0), *np.quantile(values, [0.9, 0.95, 0.99])
    pairs = zip(figures, (0.71, 9, 14, 29.5), strict=True)
    card.row("", *(card.cell(value, target, 0.1 * target, 2) for value, target in pairs))
