"""Does the detector do better on EXP-whitened data or GNAR residuals than on the raw recordings?

Run ``python -m benchmarks.prefilters``. Each filter is fitted to the start of an untouched
recording, as it would be to a stream's warm-up. Faults are added before filtering. The control is
the raw recording at a higher sensitivity, which costs nothing.
"""

import time
from collections import defaultdict

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks._fibre import detect, inject, matches, of_kind, recording
from mvlsw.diagnostics import Network, fit_exp, fit_gnar

# The rows and channels used, and how many rows the filters learn from. None has a clear stripe.
PARTS = {
    "PoroTomo": (np.s_[:, 250:], 768),
    "OptoDAS": (np.s_[:, :], 1024),
    "Valencia": (np.s_[:, 2:], 1024),
    "iDAS": (np.s_[8:, 400:900], 400),
}
TRIALS = 3


def whitening(lesson):
    models = [fit_exp(channel, max_order=16) for channel in lesson.T]
    means, taps = [model.mean for model in models], [model.whitening_filter() for model in models]
    return lambda x: np.column_stack([y[: len(x)] for y in map(np.convolve, (x - means).T, taps)])


def gnar_residuals(lesson):
    model = fit_gnar(lesson, Network.chain(lesson.shape[1], sides=True), (2, 2)).model
    return lambda x: np.nan_to_num(model.residuals(x))


def unchanged(lesson):
    return lambda x: x


# The filter and the detector's sensitivity.
VARIANTS = {
    "raw": (unchanged, 0.5),
    "raw, 0.8": (unchanged, 0.8),
    "EXP": (whitening, 0.5),
    "GNAR": (gnar_residuals, 0.5),
}


def burst(generator, length, width, smoothness):
    """Unit-power noise within the band that an interrogator's anti-alias filter passes.

    Power above that band, where the recording has none, would hand a whitening filter an easy win.
    """
    wave = gaussian_filter1d(generator.normal(size=(length, width)), smoothness, axis=0)
    passed = np.fft.rfftfreq(length)[:, None] < 0.35
    wave = np.fft.irfft(np.fft.rfft(wave, axis=0) * passed, length, axis=0)
    return wave / np.sqrt(np.mean(wave**2))


def add_bursts(x, generator, starts, length, size, smoothness, channels, *, shared):
    y = x.copy()
    for start in starts:
        local = x[max(start - 128, 0) : start + 128, channels].std(axis=0)
        wave = burst(generator, length, 1 if shared else len(local), smoothness)
        y[start : start + length, channels] += size * local * wave
    return y


def stripe_cases(x, seed):
    """Yield the name, the striped recording, the stripes' starts and their length."""
    for size, length in ((0.25, 48), (0.5, 48), (1, 48), (3, 2)):
        yield f"{length}-sample stripes, {size} σ", *inject(x, size, length, seed), length
    generator = np.random.default_rng(seed)
    starts = np.arange(generator.integers(30, 300), len(x) - 48, 300)
    striped = add_bursts(x, generator, starts, 48, 0.25, 3, slice(None), shared=True)
    yield "slow stripes, 0.25 σ", striped, starts, 48


def disturbed(events, start, channels):
    return any(
        e.start_sample < start + 128
        and start < e.stop_sample
        and e.first_channel < channels.stop
        and channels.start <= e.last_channel
        for e in of_kind(events, "disturbance")
    )


def measure(name, found, stray, seconds):
    (whole, rate), (part, lesson) = recording(name), PARTS[name]
    x = whole[part].astype(float)
    filters = {label: fit(x[:lesson]) for label, (fit, _) in VARIANTS.items()}

    def judged(y):
        for label, apply in filters.items():
            started = time.process_time()
            events = detect(apply(y), rate, sensitivity=VARIANTS[label][1])
            seconds[label] += time.process_time() - started
            yield label, events

    detect(x, rate)  # Loads the kernels, which is no part of any variant's time.
    untouched = dict(judged(x))
    for label, events in untouched.items():
        stray[label] += len(of_kind(events, "stripe"))
    for seed in range(TRIALS):
        for case, y, starts, length in stripe_cases(x, seed):
            for label, events in judged(y):
                found[case][label] += [e is not None for e in matches(events, starts, length)]
    generator, width = np.random.default_rng(0), max(8, x.shape[1] // 8)
    for size in (1, 2) * 2 * TRIALS:
        first = generator.integers(x.shape[1] - width)
        channels = slice(first, first + width)
        starts = range(lesson + generator.integers(50, 300), len(x) - 128, 500)
        # A burst within a real earthquake would count as found whatever the detector did.
        starts = [
            t for t in starts if not any(disturbed(e, t, channels) for e in untouched.values())
        ]
        y = add_bursts(x, generator, starts, 128, size, 0.1, channels, shared=False)
        for label, events in judged(y) if starts else ():
            found[f"disturbances, {size} σ"][label] += [
                disturbed(events, t, channels) for t in starts
            ]


def main():
    found = defaultdict(lambda: defaultdict(list))
    stray, seconds = defaultdict(int), defaultdict(float)
    for name in PARTS:
        measure(name, found, stray, seconds)

    def row(name, values):
        print(f"{name:<40}" + "".join(f"{value:>10}" for value in values))

    row("", VARIANTS)
    for case, hits in found.items():
        row(f"{case}: of {len(hits['raw'])}", (f"{np.mean(hits[v]):.0%}" for v in VARIANTS))
    row("stripes in the untouched recordings", (stray[label] for label in VARIANTS))
    row("CPU time, relative", (f"{seconds[label] / seconds['raw']:.1f}" for label in VARIANTS))


if __name__ == "__main__":
    main()
