"""How fast gaps are filled, in a recording and in a live stream. All times are CPU times."""

import time

import numpy as np

import mvlsw
from mvlsw.imputation.live import GapFiller

CHANNELS, RATE, FRAME = 1024, 10_000, 1000


def best_time(work, repeats):
    work()  # compiles, or loads the compiled kernels
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def recording_time(method, rows, channels):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, channels))
    x[rng.permutation(rows) < 0.1 * rows] = np.nan
    return best_time(lambda: mvlsw.impute(x, method), 7)


def frames(x, lost, as_holes):
    """Frames with the ``lost`` rows as NaN, or cut at them so that they are never sent."""
    if not as_holes:
        x = np.where(lost[:, None], np.float32(np.nan), x)
        return [(start, x[start : start + FRAME]) for start in range(0, len(x), FRAME)]
    edges = np.flatnonzero(np.diff(~lost, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [(start, x[start:stop]) for start, stop in edges]


def filler_speed(sent, rows):
    """In multiples of real time."""
    filler = GapFiller(CHANNELS, 32)

    def fill():
        position = 0
        for start, samples in sent:
            filler.skip(start - position)
            filler.update(samples)
            position = start + len(samples)

    return rows / RATE / best_time(fill, 3)


def main():
    print("10% of rows missing. Targets: 25 ms, and about ten times that at ten times the size.")
    for method in ("conditional", "forward", "forward-backward"):
        base, long, wide = (
            recording_time(method, *shape) for shape in ((512, 3), (5120, 3), (512, 30))
        )
        print(
            f"{method:17} 512 x 3: {1e3 * base:5.1f} ms   5120 x 3: {long / base:4.1f} times   "
            f"512 x 30: {wide / base:4.1f} times"
        )

    print(f"\nThe live filler alone on {CHANNELS} channels at {RATE} Hz, in multiples of real time")
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2 * RATE, CHANNELS), np.float32)
    one_out = x.copy()
    one_out[:, 100] = np.nan
    for name, samples, share, as_holes in (
        ("clean", x, 0, False),
        ("one channel always NaN", one_out, 0, False),
        ("1% of rows NaN", x, 0.01, False),
        ("1% of rows never sent", x, 0.01, True),
        ("5% of rows NaN", x, 0.05, False),
    ):
        lost = rng.permutation(len(x)) < share * len(x)
        print(f"{name:24}{filler_speed(frames(samples, lost, as_holes), len(x)):7.1f}")


if __name__ == "__main__":
    main()
