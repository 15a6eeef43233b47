"""The classifier as Wilson (2018) published it, in plain numpy, vectorised over each window.

The window's periodic NDWT is updated for each new sample, not computed afresh. Its spectrum is
then smoothed, corrected and regularised, and every sample in it gets one more estimate.
"""

import numpy as np

from mvlsw.wavelets import inner_products, ndwt


class SlidingWindow:
    def __init__(self, x, labels, levels, share=0.25):
        self.width, self._pairs = 2**levels, np.triu_indices(x.shape[1], 1)
        self._half_width = int(np.sqrt(self.width))
        self._correction = np.linalg.inv(inner_products(levels))
        self._impulse = ndwt(np.eye(self.width)[0])
        count = len(x) // self.width
        windows = np.split(x[: count * self.width], count)
        z = np.hstack([self._fisher_z(ndwt(window)) for window in windows])
        classes = [z[:, labels[: z.shape[1]] == label] for label in np.unique(labels)]
        means = np.array([each.mean(axis=1) for each in classes])
        variances = np.array([each.var(axis=1) for each in classes])
        gaps = np.abs(means[:, None] - means) / np.sqrt(variances[:, None] + variances)
        self._kept = np.argsort(-gaps.sum(axis=(0, 1)))[: round(share * len(z))]
        self._means, self._variances = means[:, self._kept, None], variances[:, self._kept, None]

    def _fisher_z(self, details):
        """The `(index, time)` transformed coherence of one window."""
        span, half = 2 * self._half_width + 1, self._half_width
        padded = details[:, np.arange(-half - 1, self.width + half) % self.width]
        sums = (padded[..., :, None] * padded[..., None, :]).cumsum(axis=1)
        spectrum = np.tensordot(self._correction / span, sums[:, span:] - sums[:, :-span], 1)
        values, vectors = np.linalg.eigh(spectrum)
        floor = 1e-2 * np.abs(values).max(axis=-1, keepdims=True)
        spectrum = (vectors * np.maximum(values, floor)[..., None, :]) @ vectors.swapaxes(-1, -2)
        spread, (p, q) = np.sqrt(np.einsum("jtpp->jtp", spectrum)), self._pairs
        coherence = spectrum[..., p, q] / (spread[..., p] * spread[..., q])
        return np.arctanh(coherence).transpose(0, 2, 1).reshape(-1, self.width)

    def predict_proba(self, x):
        totals, details = np.zeros((len(x), len(self._means))), ndwt(x[: self.width])
        for start in range(len(x) - self.width + 1):
            if start:
                change = x[start + self.width - 1] - x[start - 1]
                details = np.roll(details + self._impulse * change, -1, axis=1)
            squares = (self._fisher_z(details)[self._kept] - self._means) ** 2 / self._variances
            scores = -0.5 * (squares + np.log(self._variances)).sum(axis=1)
            weights = np.exp(scores - scores.max(axis=0))
            totals[start : start + self.width] += (weights / weights.sum(axis=0)).T
        return totals / totals.sum(axis=1, keepdims=True)
