"""Small fibres with things happening on them, for the detector's tests."""

import numpy as np

from benchmarks._fibre import noise_frames


def noise(rows, channels=64, seed=0, colour=0.0, common=0.0):
    return next(noise_frames(channels, rows, seed, colour, common)).astype(float)


def add_stripe(x, start, length, size=2.0, channels=slice(None)):
    series = np.random.default_rng(start).normal(size=(length, 1)) if length > 1 else 1
    x[start : start + length, channels] += size * series
    return x


def busy_scene(channels=300):
    """Every kind of event, a stripe in the warm-up, and a mask of filled values."""
    x = noise(4000, channels, colour=0.5, common=0.1)
    add_stripe(x, 300, 48)
    add_stripe(x, 1500, 400, 1.5, slice(channels // 2))
    add_stripe(x, 3000, 1, 9)
    x[2000:2600, 10:14] *= 6
    x[1200:2500, 30] = 0
    x[2200:, 40] = np.nan
    filled = np.zeros(x.shape, bool)
    filled[::97] = filled[2700:2740, :20] = True
    return x.astype(np.float32), filled


def boxes(events):
    return [
        (e.kind, e.start_sample, e.stop_sample, e.first_channel, e.last_channel) for e in events
    ]


def is_near(event, kind, start, stop, within):
    return (
        event.kind == kind
        and abs(event.start_sample - start) <= within
        and abs(event.stop_sample - stop) <= within
    )


def table(verdicts):
    """Return all rows as one (row, zone, class) array."""
    return np.concatenate([rows.values for verdict in verdicts for rows in verdict.rows])
