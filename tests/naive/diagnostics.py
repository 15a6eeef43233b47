"""Lifting and the GNAR regression, with dense matrices and plain loops."""

import numpy as np


def lift(times, order):
    """Lift the identity matrix. Returns {removed sample: (its unit-norm filter, its length)}."""
    rows, alive = np.eye(len(times)), list(range(len(times)))
    lengths, removed = np.gradient(np.asarray(times, float)), {}
    for k in order:
        at = alive.index(k)
        near = alive[max(at - 1, 0) : at] + alive[at + 1 : at + 2]
        distances = np.abs(times[near] - times[k])
        weights = distances[::-1] / distances.sum()
        detail = rows[k] - weights @ rows[near]
        lengths[near] += weights * lengths[k]
        rows[near] += np.outer(lengths[k] * lengths[near] / np.sum(lengths[near] ** 2), detail)
        removed[k] = detail / np.linalg.norm(detail), lengths[k]
        alive.remove(k)
    return removed


def lifting_periodogram(times, values, orders, scales):
    found = [{} for _ in times]
    for order in orders:
        for k, (row, length) in lift(times, order).items():
            found[k].setdefault(round(np.log2(length), 9), []).append((row @ values) ** 2)
    grid = np.linspace(min(map(min, found)), max(map(max, found)), scales)
    return np.array(
        [np.interp(grid, sorted(f), [np.mean(f[key]) for key in sorted(f)]) for f in found]
    )


def sided_chain_regression(x, stages):
    """Coefficients for a chain with one α a lag, and a β for each side at each stage."""
    rows, responses = [], []
    for t, node in np.ndindex(x.shape):
        if t < len(stages) or np.isnan(x[t - len(stages) : t + 1, node]).any():
            continue
        row = []
        for lag, depth in enumerate(stages, 1):
            row.append(x[t - lag, node])
            for stage in range(1, depth + 1):
                sides = [
                    x[t - lag, q] if 0 <= q < x.shape[1] else np.nan
                    for q in (node - stage, node + stage)
                ]
                row.extend(np.nan_to_num(sides) / max(np.isfinite(sides).sum(), 1))
        rows.append(row)
        responses.append(x[t, node])
    return np.linalg.lstsq(rows, responses)[0]
