"""The constants of the transient detector, each with its unit and origin.

*Derived* values follow from a formula. *Tuned* values were chosen on simulations and on the public
recordings that docs/detector.md names. *Chosen* values are conventions. Evidence is a
log-likelihood ratio in nats, and a cell is 32 samples.
"""

import math
from typing import NamedTuple

import numpy as np

# Evidence and probability.
THRESHOLD = 24  # nats for an event at sensitivity 0.5; tuned for no event in an hour of noise
THRESHOLD_RANGE = 3  # the factor by which sensitivity 0 or 1 moves the threshold; chosen
LOGISTIC_SCALE = 3.0  # nats to one unit of log-odds, to allow for heavy tails; tuned


class Durations(NamedTuple):
    """Time constants in samples. Each is chosen in seconds, with a minimum for slow streams."""

    dead_after: int  # a channel that is silent for this long is dead
    hold: int  # a disturbance that is quiet for this long is over
    memory: int  # the time constant of the baselines
    longest: int  # a change that lasts this long becomes the baseline

    @classmethod
    def at(cls, sample_rate: float) -> "Durations":
        def samples(seconds: float, least: int) -> int:
            return max(round(seconds * min(sample_rate, 1e7)), least)

        return cls(samples(0.25, 128), samples(1, 256), samples(10, 4096), samples(300, 16384))


# The power of one channel.
RISE, FALL = 16.0, 32.0  # the power ratios that the likelihood ratios test for; tuned
PENALTY = 2.0  # nats a cell; derived: ln 8, for taking the best of eight hypotheses
MAX_FALL_EVIDENCE = 8  # nats a cell, so that a channel's death is not taken for a fall; tuned
CHANNEL_FREEZE = 12.0  # nats of CUSUM at which a channel's baseline stops learning; tuned
CLIP_DEVIATIONS = 4  # standard deviations at which a baseline's update is clipped; chosen
COHERENT_SHARE = 0.3  # of a channel's power that its block's stack must explain; tuned
POWER_FLOOR = 1e-7  # of the first difference's power; derived from float32's rounding
MAX_STEP = 1e9  # typical steps, at which a sample is clipped; derived: squares stay finite

# Dead channels.
SILENT_POWER = 1e-6  # of the baseline (-60 dB); chosen
RECOVERY = 12  # cells of signal after which a dead channel is alive again; chosen
MISSED_CHANGES = 30  # that a faint integer channel must miss; derived: a chance of e^-30

# The excess of common power. For a coefficient of excess q, the log-likelihood ratio of
# STRIPE_POWER against 1 is SLOPE q - COST, which is negative below q = 2.4.
STRIPE_POWER = 8  # times the usual common power; tuned
SLOPE = np.float32((1 - 1 / STRIPE_POWER) / 2)  # derived
COST = np.float32(math.log(STRIPE_POWER) / 2)  # derived
SPAN_FREEZE = 15.0  # nats of CUSUM at which the spans' baselines stop learning; tuned
SPIKE_EXCESS = 20  # one coefficient with this excess has its cell searched; tuned
INCOHERENT_MARGIN = 1.25  # incoherent power may rise by this factor by chance; tuned
# The least common power, in channel baselines: 0.7 of what independent channels give, and
# (0.07 deviations) squared; tuned.
INDEPENDENT_SHARE, LEAST_COMMON = 0.7, 0.005
# How much common power a disturbance is expected to bring, by band, for the whole fibre, a half
# and a shorter span. A long wave is in phase over a short span, so coarse bands and short spans
# get the most. All are factors, tuned on earthquakes and simulated waves.
# On the variance of the span's mean, which is too low because blocks are not independent:
SCATTER_LEAKAGE = ((3, 5, 8),) * 3 + ((4, 10, 16),) * 4
# On the whole fibre's rise in incoherent power:
INCOHERENT_LEAKAGE = (
    (0.01, 0.1, 1), (0, 0, 0.1), (0.01, 0.1, 1), (0.1, 1, 10), (0.3, 10, 50),
    (1, 30, 100), (1, 30, 100),
)  # fmt: skip
# On the baseline:
BASELINE_MARGIN = ((1, 1, 1.5),) * 4 + ((1, 2, 4),) * 3

# Bursts of common power. All are tuned.
SCREENING = 4.0  # nats: a span whose quick estimate stays below this is not searched
BURST_BREAK = 8.0  # nats against a stripe that end a burst, counted as if the noise were white
STRONG_BURST = 10.0  # nats a coefficient, above which half of BURST_BREAK ends a burst
MAX_EXCESS = 1e4  # of one coefficient, so that sums keep their precision
EDGE_SLACK = 2  # samples by which a known stripe's edges may be wrong
BURST_JOIN = 4  # coefficients between a known stripe and a burst that continues it
EDGE_TRIM = 5.0  # the most nats that are given up to sharpen an edge
END_BONUS = 3  # nats in favour of a stripe that reaches an end of the fibre
MIN_END_CORRELATION = 0.4  # between the two ends of a stripe on part of the fibre
MAX_LAGGED_CORRELATION = 0.8  # between such a stripe and the fibre beyond it, at another lag

# Stripe events. All are tuned.
STRIPE_PAUSE = 12  # samples without a burst that do not end a stripe
# A stripe of LONG_STRIPE samples, with under WEAK_STRIPE nats in view, stays open while its mean
# excess is over RAISED_EXCESS.
LONG_STRIPE, WEAK_STRIPE, RAISED_EXCESS = 128, 1000, 1.5

# Disturbance events. All are tuned.
HEADROOM = 5.0  # nats that a disturbed channel must earn again in each cell
LONE_SHARE = 0.4  # of the threshold: the most that a channel gains in a cell without a neighbour
MAX_BACKDATING = 16  # cells by which an event's start is set back to where its evidence began
SETTLING = 128  # samples for which a new event is not reported, while its parts join up
