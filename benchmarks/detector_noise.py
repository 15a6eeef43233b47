"""False events in an hour of stationary noise: python -m benchmarks.detector_noise [SEED [COLOUR]]

256 channels at 1 kHz: AR(1) in time, neighbours correlated at 0.8, and 25% steady common mode.
"""

import sys
from itertools import islice

from benchmarks._fibre import latest, noise_frames
from mvlsw.detectors.transient.detector import Detector

CHANNELS, RATE, SECONDS = 256, 1000, 3600


def main(seed=0, colour=0.8):
    detectors = {s: Detector(CHANNELS, RATE, sensitivity=s) for s in (0.5, 0.75, 0.9)}
    verdicts = {s: [] for s in detectors}
    for frame in islice(noise_frames(CHANNELS, RATE, int(seed), float(colour)), SECONDS):
        for sensitivity, detector in detectors.items():
            if (verdict := detector.update(frame)).events:
                verdicts[sensitivity].append(verdict)
    for sensitivity, detector in detectors.items():
        kinds = [event.kind for event in latest([*verdicts[sensitivity], detector.flush()])]
        counts = {kind: kinds.count(kind) for kind in set(kinds)}
        target = " (the default; target: at most 1)" if sensitivity == 0.5 else ""
        print(f"sensitivity {sensitivity}: {len(kinds)} events{target} {counts or ''}")


if __name__ == "__main__":
    main(*sys.argv[1:])
