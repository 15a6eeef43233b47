"""Whether the online coherence drifts: python -m benchmarks.classifier_drift

100 million samples of four channels, with an offset of 1e6 and a spike of 1e9 in every million.
The last of them are compared with coherence computed afresh from its definition.
"""

from itertools import combinations

import numpy as np

from mvlsw.classify.density.coherence import OnlineCoherence
from mvlsw.classify.examples import chunks
from tests.naive.classify import coherence

SAMPLES, PIECE, TAIL, SMOOTHING = 10**8, 10**6, 1000, 12
OFFSET, SPIKE = 1e6, 1e9
INDICES = [(level, *pair) for level in range(1, 7) for pair in combinations(range(4), 2)]


def main():
    rng, online = np.random.default_rng(0), OnlineCoherence(4, INDICES, SMOOTHING)
    for _ in range(SAMPLES // PIECE):
        x = OFFSET + rng.standard_normal((PIECE, 4))
        x[-TAIL - 1] += SPIKE
        for chunk in chunks(x[:-TAIL]):
            online.push(chunk)
        found = online.push(x[-TAIL:])
    fresh = coherence(x[-TAIL:] - OFFSET, INDICES, SMOOTHING)
    error = np.abs(found[:, 2 * online.delay :] - fresh[:, online.delay : -online.delay]).max()
    print(f"after {SAMPLES:,} samples, from the first window clear of the last spike:")
    print(f"largest error in coherence {error:.1e} (target 1e-6)")


if __name__ == "__main__":
    main()
