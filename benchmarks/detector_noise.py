"""False events in an hour of noise: python -m benchmarks.detector_noise [NOISE [SENSITIVITY...]]

256 channels at 1 kHz. NOISE is "gaussian" (AR(1) in time, neighbours correlated, and 25% steady
common mode) or "t3" (independent Student t values with three degrees of freedom).
"""

import sys
from collections import Counter
from itertools import islice

import numpy as np

from benchmarks._fibre import latest, noise_frames
from mvlsw.detectors.transient.detector import Detector

CHANNELS, RATE, SECONDS = 256, 1000, 3600
TARGETS = {"gaussian": "at most 1 event", "t3": "at most 5 disturbances"}


def heavy_tailed_frames():
    rng, shape = np.random.default_rng(0), (RATE, CHANNELS)
    while True:
        scale = np.sqrt(rng.standard_gamma(1.5, shape, np.float32) / 1.5)
        yield rng.standard_normal(shape, np.float32) / scale


def main(noise="gaussian", *sensitivities):
    frames = heavy_tailed_frames() if noise == "t3" else noise_frames(CHANNELS, RATE, 0)
    detectors = [Detector(CHANNELS, RATE, sensitivity=float(s)) for s in sensitivities or [0.5]]
    verdicts = {detector: [] for detector in detectors}
    for frame in islice(frames, SECONDS):
        for detector in detectors:
            if (verdict := detector.update(frame)).events:
                verdicts[detector].append(verdict)
    print(f"{noise}; the target at sensitivity 0.5 is {TARGETS[noise]}")
    for detector in detectors:
        kinds = Counter(event.kind for event in latest([*verdicts[detector], detector.flush()]))
        print(f"sensitivity {detector.sensitivity}: {kinds.total()} events {dict(kinds)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
