"""Bias, variance and order selection of GNAR fits: Leeming (2019), tables 5 to 7."""

import numpy as np

from benchmarks.method_tables.scorecard import generator
from mvlsw.diagnostics import GnarModel, Network, fit_gnar
from mvlsw.diagnostics.gnar_fit import _Problem

RUNS = 1000
# ×1000: bias and variance of α, then of β.
COMPLETE = {32: (-5.39, 5.26, -13.18, 8.24), 64: (-3.31, 2.54, -7.29, 4.30)}
COMPLETE[128] = (-2.10, 1.28, -3.32, 2.30)
# ×1000, with 10% of each node missing at random: bias of α, bias and variance of β.
MISSING = {32: (3.44, -56.47, 10.98), 64: (8.65, -52.37, 5.56), 128: (9.50, -46.16, 2.53)}
SELECTED = {32: 36.2, 64: 78.4, 128: 97.1}
CANDIDATES = ((0,), (1,), (2,), (0, 0), (1, 0), (1, 1))


def five_nodes():
    adjacency = np.zeros((5, 5))
    adjacency[[0, 0, 1, 1, 2], [3, 4, 2, 3, 3]] = 1
    return Network(adjacency + adjacency.T)


def draws(network, alpha, length, runs, random):
    series = GnarModel(network, [alpha], [[0.5]]).simulate(runs * (length + 30), seed=random)
    return series.reshape(runs, -1, 5)[:, :length]


def errors(network, length, missing):
    random, fits = generator("gnar", length, missing), []
    for x in draws(network, 0.2, length, RUNS, random):
        for node in x.T:
            node[random.choice(length, round(missing * length), replace=False)] = np.nan
        fits.append(fit_gnar(x, network, [1], standardise=False).coefficients)
    fits = np.array(fits)
    return 1000 * (fits.mean(0) - (0.2, 0.5)), 1000 * fits.var(0), 4000 * fits.std(0) / RUNS**0.5


def run(card):
    network = five_nodes()
    card.heading("GNAR ×1000 (published): biases ±4 standard errors, variances ±20%")
    card.row("", "α bias", "α variance", "β bias", "β variance")
    for missing, table in ((0, COMPLETE), (0.1, MISSING)):
        for length, targets in table.items():
            bias, variance, margin = errors(network, length, missing)
            card.row(
                f"{length} rows, {missing:.0%} missing",
                card.cell(bias[0], targets[0], margin[0], 2),
                "" if missing else card.cell(variance[0], targets[1], 0.2 * targets[1], 2),
                card.cell(bias[1], targets[-2], margin[1], 2),
                card.cell(variance[1], targets[-1], 0.2 * targets[-1], 2),
            )

    card.heading("GNAR: % of runs in which BIC picks the true model (published), ±6")
    card.row("", "each on its rows", "on common rows")
    orders = [(stages, shared) for stages in CANDIDATES for shared in (True, False)]
    alpha = (0.4, 0.2, -0.4, 0.2, 0.2)
    for length, target in SELECTED.items():
        picked = []
        for x in draws(network, alpha, length, RUNS, generator("bic", length)):
            by_lags = {lags: _Problem(x, network, (2,) * lags, False) for lags in (1, 2)}
            own = [by_lags[len(stages)].score(stages, shared, "bic") for stages, shared in orders]
            common = [by_lags[2].score(*order, "bic") for order in orders[:6]] + own[6:]
            picked.append([orders[np.argmin(bic)] == ((1,), False) for bic in (own, common)])
        own_rows, common_rows = 100 * np.mean(picked, axis=0)
        card.row(f"{length} rows", card.cell(own_rows, target, 6), f"{common_rows:.1f}")
