"""How long the analysis library takes, as the median CPU time of five warm calls.

Run ``python -m benchmarks.analysis_speed``.
"""

import statistics
import time

import numpy as np

from daswatch.diagnosis import Limits, Source, diagnose, read_excerpt
from mvlsw import diagnostics, estimate_spectrum

TARGET_SECONDS = 0.15


def seconds(work):
    work()
    times = []
    for _ in range(5):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return statistics.median(times)


def main():
    generator = np.random.default_rng(0)
    x, fibre = generator.normal(size=(4096, 4)), generator.normal(size=(4096, 100))
    spectrum, chain = estimate_spectrum(x), diagnostics.Network.chain(100)
    source = Source(lambda start, stop: fibre[start:stop], fibre.shape, 1000)
    excerpt = read_excerpt(source, Limits(4096, fibre.size, 100))
    main_case = seconds(lambda: estimate_spectrum(x).coherence())
    verdict = "met" if main_case <= TARGET_SECONDS else "MISSED"
    print(f"{'spectrum and coherence, 4,096 × 4':<42}{main_case:7.3f} s   target 0.15 s: {verdict}")
    for name, work in {
        "the same with db7": lambda: estimate_spectrum(x, "db7").coherence(),
        "partial coherence, 4,096 × 4": spectrum.partial_coherence,
        "normal intervals, 4,096 × 4": spectrum.interval,
        "stationarity_test, 4,096": lambda: diagnostics.stationarity_test(x[:, 0]),
        "white_noise_test, 4,096": lambda: diagnostics.white_noise_test(x[:, 0]),
        "lifting_stationarity_test, 512": lambda: diagnostics.lifting_stationarity_test(x[:512, 0]),
        "fit_exp, 4,096": lambda: diagnostics.fit_exp(x[:, 0]),
        "fit_gnar, 4,096 × 100": lambda: diagnostics.fit_gnar(fibre, chain),
        "diagnose, 4,096 × 100 of steady noise": lambda: diagnose(excerpt),
    }.items():
        print(f"{name:<42}{seconds(work):7.4f} s")


if __name__ == "__main__":
    main()
