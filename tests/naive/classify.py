"""The classifier's kernels, each straight from its definition."""

import numpy as np
from scipy import stats


def haar(x, level):
    """The causal detail and smooth: sums over the last 2^level samples. NaN until there are any."""
    size = 2**level
    detail, smooth = np.full((2, *x.shape), np.nan)
    for t in range(size - 1, len(x)):
        earlier, later = np.split(x[t - size + 1 : t + 1], 2)
        detail[t] = (earlier.sum(axis=0) - later.sum(axis=0)) / np.sqrt(size)
        smooth[t] = (earlier.sum(axis=0) + later.sum(axis=0)) / np.sqrt(size)
    return detail, smooth


def periodogram(detail, level, smoothing, t):
    """The mean outer product of the coefficients about sample t, and who has enough of them."""
    half_width, centre = max(smoothing, 2**level), t + 2 ** (level - 1)
    window = detail[max(centre - half_width, 0) : centre + half_width + 1]
    seen = np.isfinite(window)
    window = np.where(seen, window, 0)
    width = 2 * half_width + 1
    return window.T @ window / width, seen.sum(axis=0) >= min(max(width / 3, 6), width)


def coherence(x, indices, smoothing, correction=None):
    """(index, time) coherence, centred on each sample. ``correction`` is A⁻¹."""
    levels = range(1, 1 + (indices[-1][0] if correction is None else len(correction)))
    details = {level: haar(x, level)[0] for level in levels}
    out = np.full((len(indices), len(x)), np.nan)
    for t in range(len(x)):
        windows = [periodogram(details[j], j, smoothing, t) for j in levels]
        spectra, seen = zip(*windows, strict=True)
        if correction is not None:
            spectra = np.tensordot(correction, spectra, 1)
        for i, (level, p, q) in enumerate(indices):
            s = spectra[level - 1]
            if seen[level - 1][[p, q]].all():
                out[i, t] = s[p, q] / np.sqrt(s[p, p] * s[q, q]) if min(s[p, p], s[q, q]) > 0 else 0
    return out


def log_density(features, mean, covariance, given, tails):
    """Student's log-density of one sample's observed features, given those among the first few."""
    seen = np.flatnonzero(~np.isnan(features))
    known, scored = seen[seen < given], seen[seen >= given]
    if not len(scored):
        return 0.0
    cross = covariance[np.ix_(scored, known)]
    gain = cross @ np.linalg.inv(covariance[np.ix_(known, known)])
    centre = mean[scored] + gain @ (features[known] - mean[known])
    shape = covariance[np.ix_(scored, scored)] - gain @ cross.T
    return stats.multivariate_t.logpdf(features[scored], centre, shape, df=tails)


def smooth_chain(evidence, priors, switch, horizons):
    """P(class at t | evidence up to horizons[t]), by the forward and backward recursions."""
    transition = (1 - switch) * np.eye(len(priors)) + switch * priors
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    out, forward = np.empty(evidence.shape), priors
    for t, horizon in enumerate(horizons):
        forward = forward @ transition * likelihood[t]
        forward /= forward.sum()
        backward = np.ones(len(priors))
        for later in range(horizon, t, -1):
            backward = transition @ (likelihood[later] * backward)
            backward /= backward.sum()
        out[t] = forward * backward / (forward @ backward)
    return out


def stacks(x, first_channel, last_channel):
    """One zone's (time, 4) stacks, for runs of up to 32 channels."""
    steps = np.diff(x, axis=0, prepend=np.nan)
    ends = [0, 16, 32, 64, *range(128, len(x) + 128, 128)]
    edges = first_channel + np.arange(5) * (last_channel + 1 - first_channel) // 4
    out = np.full((len(x), 4), np.nan)
    for before, start, stop in zip(ends, ends[1:], ends[2:], strict=False):
        levels = np.ma.masked_invalid(np.abs(steps[before:start])).mean(axis=0).filled(0)
        for stack in range(4):
            live = [c for c in range(edges[stack], edges[stack + 1]) if levels[c] > 0]
            for t in range(start, min(stop, len(x))):
                if seen := [c for c in live if np.isfinite(steps[t, c])]:
                    floor = np.sort(levels[live])[len(live) // 2] / 4
                    weights = 1 / np.maximum(levels[seen], floor)
                    out[t, stack] = np.average(steps[t, seen], weights=weights)
    return out


def bridged(x, longest):
    """Linear interpolation, in gaps of up to ``longest`` samples only."""
    out = x.copy()
    for t, channel in np.argwhere(np.isnan(x)):
        seen = np.flatnonzero(~np.isnan(x[:, channel]))
        before, after = seen[seen < t], seen[seen > t]
        if len(before) and len(after) and after[0] - before[-1] <= longest + 1:
            out[t, channel] = np.interp(t, seen, x[seen, channel])
    return out


def window_features(x, centre, window, levels, filters):
    """The features of the spectrum method in one window, each from its definition."""
    x = bridged(np.where(np.isfinite(x), x, np.nan), 3)
    times = range(centre - window // 2, centre + window // 2)

    def mean(values, each=1):
        seen = (~np.isnan(values)).sum(axis=0)
        return np.where(
            seen * each >= window / 8, np.nansum(values, 0) / np.maximum(seen, 1), np.nan
        )

    def haar(half):
        steps = [x[t : t + half].sum(axis=0) - x[t - half : t].sum(axis=0) for t in times]
        return np.array(steps) / np.sqrt(2 * half)

    details, taps = [haar(2**level) for level in range(levels)], filters.shape[2]
    powers = [mean(detail**2) + 1e-6 for detail in details]
    for band in filters:
        pieces = [x[t - taps // 4 :][:taps] for t in times[:: taps // 2]]
        powers.append(mean(np.array([((band @ p) ** 2).sum(0) for p in pieces]), taps // 2) + 1e-6)
    coherences = [
        np.nansum(d[:, p] * d[:, q])
        / max((~np.isnan(d[:, [p, q]])).sum(axis=0).min(), 1)
        / np.sqrt(power[p] * power[q])
        for d, power in zip(details, powers, strict=False)
        for p, q in zip(*np.triu_indices(x.shape[1], 1), strict=True)
    ]
    fisher_z = np.arctanh(0.99 * np.clip(coherences, -1, 1))
    shape = np.log(powers) - np.log(powers).mean(axis=0)
    return np.concatenate([mean(x[times]), mean(details[-1]), *np.log(powers), *shape, fisher_z])
