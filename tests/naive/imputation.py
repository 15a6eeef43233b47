"""Dense, obvious versions of the imputation kernels."""

import numpy as np
from scipy.linalg import solve_toeplitz


def spread(values, decay):
    t = np.arange(len(values))
    return decay ** np.abs(t[:, None] - t) @ values


def whitener(moments, channels):
    return np.linalg.inv(np.linalg.cholesky(moments))[-channels:]


def condition(series, unknown, whiteners, weights, prior):
    """The Gaussian mean and covariance of ``series.flat[unknown]``; one whitener a window."""
    channels = series.shape[1]
    equations = np.zeros((len(weights), channels, series.size))
    for t, (matrix, weight) in enumerate(zip(whiteners, weights, strict=True)):
        equations[t, :, t * channels : t * channels + matrix.shape[1]] = np.sqrt(weight) * matrix
    equations = equations.reshape(-1, series.size)
    known = series.ravel().copy()
    known[unknown] = 0
    covariance = np.linalg.inv(equations[:, unknown].T @ equations[:, unknown] + np.diag(prior))
    return -covariance @ equations[:, unknown].T @ equations @ known, covariance


def whitening_filter(tapered, order):
    covariance = np.correlate(tapered, tapered, "full")[len(tapered) - 1 :][: order + 1]
    return np.append(1, -solve_toeplitz(covariance[:-1], covariance[1:]))


def predict(z, times, coefficients, innovation, power):
    """Forward prediction, following each error as a sum of independent shocks."""
    rows, channels = z.shape
    order = coefficients.shape[2] // channels
    z = np.vstack([np.zeros((order, channels)), z])
    errors = np.zeros((order + rows, channels, (order + rows) * channels))
    for t in range(order):
        errors[t, :, t * channels : (t + 1) * channels] = np.linalg.cholesky(
            np.diag(np.diag(power[0]))
        )
    for k, t in enumerate(times + order):
        missing = np.isnan(z[t])
        error = coefficients[k] @ np.concatenate(errors[t - order : t][::-1])
        error[:, t * channels : (t + 1) * channels] = np.linalg.cholesky(innovation[k])
        errors[t, missing] = error[missing]
        z[t, missing] = (coefficients[k] @ z[t - order : t][::-1].ravel())[missing]
    return z[order:], (errors[order:] ** 2).sum(axis=2)


def run_lengths(missing):
    """The length of the run that each missing value is in, and 0 elsewhere."""
    lengths = np.zeros(missing.shape, int)
    for channel, column in enumerate(missing.T):
        edges = np.flatnonzero(np.diff(column, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            lengths[start:stop, channel] = stop - start
    return lengths
