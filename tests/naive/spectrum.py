"""The spectrum's ingredients, straight from their definitions."""

import numpy as np

from mvlsw.wavelets import low_pass


def discrete_wavelets(levels, wavelet):
    low = low_pass(wavelet)
    wavelets = [low[::-1] * (-1.0) ** np.arange(len(low))]
    while len(wavelets) < levels:
        upsampled = np.zeros(2 * len(wavelets[-1]) - 1)
        upsampled[::2] = wavelets[-1]
        wavelets.append(np.convolve(upsampled, low))
    return wavelets


def autocorrelations(levels, wavelet):
    """(level, lag), with lag 0 in the middle."""
    rows = [np.correlate(psi, psi, "full") for psi in discrete_wavelets(levels, wavelet)]
    return np.array([np.pad(row, (len(rows[-1]) - len(row)) // 2) for row in rows])


def smoothing_matrix(length, weights):
    width = len(weights) // 2
    mirrored = np.pad(np.arange(length), width, "reflect")
    matrix = np.zeros((length, length))
    for t in range(length):
        for k, weight in enumerate(weights):
            matrix[t, mirrored[t + k]] += weight
    return matrix


def raise_eigenvalues(matrix, scale, floor):
    units = np.sqrt(np.outer(scale, scale))
    values, vectors = np.linalg.eigh(matrix / units)
    return units * (vectors @ np.diag(np.maximum(values, floor)) @ vectors.T)


def haar_variance(spectrum, kernels):
    """Taylor, Park and Eckley's double sum, with the spectrum taken midway between two times."""
    levels, length = spectrum.shape[:2]
    psi, shapes = discrete_wavelets(levels, "haar"), autocorrelations(levels, "haar")
    products = np.zeros((2 * length - 1, levels, levels, levels))
    for j, k, h in np.ndindex(levels, levels, levels):
        cross = np.convolve(np.correlate(psi[k], psi[j], "full"), shapes[h])
        zero = len(psi[j]) - 1 + shapes.shape[1] // 2
        products[:, j, k, h] = np.pad(cross, length)[zero + 1 : zero + 2 * length]
    u, v = np.indices((length, length))
    midway = (spectrum[:, (u + v) // 2] + spectrum[:, (u + v + 1) // 2]) / 2
    covariances = np.einsum("uvjlh,huvpq->uvjlpq", products[u - v + length - 1], midway)
    powers = np.diagonal(covariances, 0, -2, -1)
    terms = covariances**2 + powers[..., :, None] * powers[..., None, :]
    smoothers = np.array([smoothing_matrix(length, weights) for weights in kernels])
    smoothed = np.array(
        [
            np.einsum("ju,lv,uvjlpq->jlpq", smoothers[:, t], smoothers[:, t], terms)
            for t in range(length)
        ]
    )
    correction = np.linalg.inv(shapes @ shapes.T)
    return np.einsum("ij,il,tjlpq->itpq", correction, correction, smoothed)
