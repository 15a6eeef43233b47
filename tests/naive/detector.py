"""The detector's kernels over whole arrays, in float64, straight from their definitions."""

import numpy as np

CELL = 32
HAAR = [np.r_[np.ones(2**j), -np.ones(2**j)] for j in range(6)]
FILTERS = [HAAR[0], np.array([1.0, -3, 3, -1]), *HAAR[1:]]


def coefficients(x):
    """(band, time, channel). One that reads a missing sample, or before the first, is NaN."""
    out = np.full((len(FILTERS), *x.shape), np.nan)
    for band, taps in enumerate(FILTERS):
        for t in range(len(taps) - 1, len(x)):
            out[band, t] = taps @ x[t - len(taps) + 1 : t + 1][::-1]
    return out


def mean_of_known(values, axis):
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def cell_powers(d):
    """(cell, band, channel), and 0 where a cell has no coefficient."""
    cells = d.reshape(len(d), -1, CELL, d.shape[2])
    return np.nan_to_num(mean_of_known(cells**2, 2)).transpose(1, 0, 2)


def stacks(d, level, edges):
    """(cell, band, block, sample): means in baseline units, with loud channels weighed down."""
    powers = cell_powers(d)
    out = np.full((len(powers), len(d), len(edges) - 1, CELL), np.nan)
    for cell, band, block, t in np.ndindex(out.shape):
        channels = slice(edges[block], edges[block + 1])
        z = d[band, cell * CELL + t, channels] / np.sqrt(level[band, channels])
        weights = 1 / np.sqrt(1 + powers[cell, band, channels] / level[band, channels])
        if (known := np.isfinite(z)).any():
            out[cell, band, block, t] = np.average(z[known], weights=weights[known])
    return out


def rise(power, count, level, variance, age):
    """The log-likelihood ratio of a 16-fold rise in power, for a cell of one channel and band."""
    freedom = 2 / variance * count / CELL
    ratio = power / level * np.maximum(1 - np.sqrt(variance / age), 0) ** 3
    return freedom / 2 * (ratio * (1 - 1 / 16) - np.log(16))


def common_and_scatter(blocks, floor):
    """For (block, sample) stacks: their weighted mean squared, and that mean's variance."""
    weights = 1 / np.sqrt(np.nan_to_num(mean_of_known(blocks**2, 1)) + floor)
    out = np.full((2, CELL), np.nan)
    for t in range(CELL):
        known = np.isfinite(blocks[:, t])
        if known.sum() >= max(2, len(blocks) // 2):
            scaled = weights[known] * blocks[known, t] / weights[known].mean()
            out[:, t] = scaled.mean() ** 2, scaled.var(ddof=1) / known.sum()
    return out


def best_run(scores):
    """The (start, stop, sum) of the run with the highest sum."""
    runs = [(a, b) for a in range(len(scores)) for b in range(a + 1, len(scores) + 1)]
    start, stop = max(runs, key=lambda run: scores[run[0] : run[1]].sum())
    return start, stop, scores[start:stop].sum()


def stripe_evidence(excess, temper):
    """The log-likelihood ratio of each coefficient, for a common power of 8 against 1."""

    def density(variance):
        return -(excess / variance + np.log(variance)) / 2

    return temper * (density(8) - density(1))


def channel_evidence(rises, threshold):
    """(cell, channel): a CUSUM that a disturbed channel must renew, and a lone one feeds slowly."""
    out, evidence = np.zeros(rises.shape), np.zeros(rises.shape[1])
    for cell, row in enumerate(rises):
        for c, value in enumerate(row):
            neighbours = [row[n] for n in (c - 1, c + 1) if 0 <= n < len(row)]
            step = min(value, max(0.4 * threshold, 6, *neighbours))
            evidence[c] = max(min(evidence[c], threshold - 5) + step, 0)
        out[cell] = evidence
    return out


def rows(stripe, disturbance, hop, threshold):
    """(row, zone, class) from the evidence at each (sample, zone)."""
    out = []
    for start in range(0, len(stripe), hop):
        p, q = (
            1 / (1 + np.exp((threshold - evidence[start : start + hop].max(axis=0)) / 3))
            for evidence in (stripe, disturbance)
        )
        out.append(np.stack([(1 - p) * (1 - q), p, (1 - p) * q], axis=1))
    return np.array(out)


def wavefront_evidence(traces):
    """(segment, moveout, step) for fronts towards higher groups, from (group, 48) deviations."""
    out = np.zeros((len(traces) // 8, 17, 48))
    for segment, moveout, t in np.ndindex(len(out), 17, 32):
        delays = np.floor(moveout * (7.5 - np.arange(8)) / 8 + 0.5).astype(int)
        z = traces[8 * segment + np.arange(8), 16 + t - delays].sum()
        entries = [
            out[segment - 1, before, 16 + t - moveout] - abs(before - moveout)
            for before in range(max(moveout - 1, 0), min(moveout + 2, 17))
            if segment
        ]
        out[segment, moveout, 16 + t] = 3 * min(z, 4 + (z - 4) / 20) - 4.5 + max([0, *entries])
    return out
