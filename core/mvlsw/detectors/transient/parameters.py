"""The constants of the transient detector, each with its unit and origin.

*Derived* values follow from a formula. *Tuned* values were chosen on simulations and on the public
recordings that docs/detector.md names. *Chosen* values are conventions. Evidence is a
log-likelihood ratio in nats, and a cell is 32 samples.
"""

import math
from typing import NamedTuple

import numpy as np

from mvlsw.detectors.transient.bands import CELL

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
    snapshot: int  # whole cells: sources are located once in this time
    fault_hold: int  # a channel's faults that are less far apart are one event
    fault_window: int  # the time in which FAULT_EVENTS may open

    @classmethod
    def at(cls, sample_rate: float) -> "Durations":
        def samples(seconds: float, least: int) -> int:
            return max(round(seconds * min(sample_rate, 1e7)), least)

        return cls(
            dead_after=samples(0.25, 128),
            hold=samples(1, 256),
            memory=samples(10, 4096),
            longest=samples(300, 16384),
            snapshot=CELL * samples(0.2 / CELL, 1),
            fault_hold=samples(60, 4096),
            fault_window=samples(600, 32768),
        )


# The power of one channel.
RISE, FALL = 16.0, 32.0  # the power ratios that the likelihood ratios test for; tuned
PENALTY = 2.0  # nats a cell; derived: ln 8, for taking the best of eight hypotheses
MAX_FALL_EVIDENCE = 8  # nats a cell, so that a channel's death is not taken for a fall; tuned
CHANNEL_FREEZE = 12.0  # nats of CUSUM at which a channel's baseline stops learning; tuned
CLIP_DEVIATIONS = 4  # standard deviations at which a baseline's update is clipped; chosen
# Sources are followed against a reference: the baseline, but it rises by at most this factor in
# the longest duration (2 dB a minute); tuned on sources that move at 0.1 m/s.
REFERENCE_RISE = 10.0
SETTLED_SHARE = 0.25  # of its memory: until a baseline is this old, it is the reference; chosen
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
MAX_SPAN_CUSUM = 1.5 * SPAN_FREEZE  # so that they soon learn again; chosen
SPIKE_EXCESS = 20  # one coefficient with this excess has its cell searched; tuned
INCOHERENT_MARGIN = 1.25  # incoherent power may rise by this factor by chance; tuned
INCOHERENT_SURPLUS = 2  # times its baseline, over which incoherent power leaks; tuned
# Times its baseline, over which the scatter of a cell, or of one sample, leaks; tuned.
LASTING_SCATTER, BRIEF_SCATTER = 1.5, 3
QUIET_SHARE = 0.25  # of its usual incoherent power, under which a span learns nothing; chosen
DISTURBED_LEARNING = 1 / 16  # of the usual rate, while a span's blocks disagree; tuned
YOUNG_CELLS = 8  # a span's baseline that rests on fewer always learns at the full rate; chosen
# Bounds on powers, in channel baselines, and on a stack in the warm-up, in deviations; chosen.
LEAST_INCOHERENT, LEAST_BASELINE, MAX_STACK = 0.05, 1e-6, 10
SAMPLED_BLOCKS = 16  # that the warm-up takes correlation times from; chosen for speed
# The least common power, in channel baselines: 0.7 of what independent channels give, and
# (0.07 deviations) squared; tuned.
INDEPENDENT_SHARE, LEAST_COMMON = 0.7, 0.005
# How much common power a disturbance is expected to bring, by band, for the whole fibre, a half
# and a shorter span. A long wave is in phase over a short span, so coarse bands and short spans
# get the most. All are factors, tuned on earthquakes and simulated waves.
SHORT_SPAN = 0.4  # of the fibre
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
MISSING_COST = 1 / 8  # nats against a burst for each independent value that is missing
SUPPORT_SLACK = 3  # samples by which a band that adds to a known stripe may be longer than it
PARTLY_FOUND = 3  # thresholds, under which half as much is asked of a burst that continues it


def search_level(threshold: float) -> float:
    """The nats of the quick estimate from which the cells nearby are searched."""
    return min(threshold / 3, 10)


# Moveout. All are tuned. A lag is clearly better than none if it lowers the logarithm of the misfit
# by LAG_GAIN (about half), or if the log-likelihood ratio of the two fits is LAG_EVIDENCE nats.
LAG_GAIN, LAG_EVIDENCE = 0.7, 6
EXTRA_LAGS = 12  # samples that are tried beyond the band's support
LAG_MARGIN = 8  # samples on either side of a burst that are compared too
BEYOND_BLOCKS = 4  # on either side of a span, in which the signal must not turn up later
MIN_END_CORRELATION = 0.4  # between the two ends of a stripe on part of the fibre
MAX_LAGGED_CORRELATION = 0.8  # between such a stripe and the fibre beyond it, at another lag

# The extent of a stripe. All are tuned. A block counts for it if its slope is half-way from the
# steady one to the typical, or exceeds the steady by SLOPE_DEVIATIONS plus SLOPE_SHARE of that.
SLOPE_DEVIATIONS, SLOPE_SHARE = 3, 0.02
LEAST_EXCESS = 2  # that the steady slope is derived from
MAX_BLOCK_EVIDENCE = 10  # nats
END_BONUS = 3  # nats in favour of a stripe that reaches an end of the fibre
EXTENT_CELLS = 8  # between measurements of a stripe that fills the view; chosen for speed
MEMBER_SHARE = 1 / 3  # of the longest time in the stripe, for a block to be one of its own

# Stripe events. All are tuned.
STRIPE_PAUSE = 12  # samples without a burst that do not end a stripe
# A stripe of LONG_STRIPE samples, with under WEAK_STRIPE nats in view, stays open while its mean
# excess is over RAISED_EXCESS.
LONG_STRIPE, WEAK_STRIPE, RAISED_EXCESS = 128, 1000, 1.5
# Where channels normally correlate by STRONG_COMMON_MODE, or are fewer than FEW_BLOCKS, a burst is
# taken for ground motion if the incoherent power at level 2 is SHAKING times its own.
STRONG_COMMON_MODE, FEW_BLOCKS, SHAKING = 0.2, 16, 5
# A burst on part of the fibre is a local sound if one block has LOCAL_PEAK times the amplitude that
# any LEAST_BLOCKS in a row have. That many make the shortest span.
LOCAL_PEAK, LEAST_BLOCKS = 4, 4

# Disturbance events. All are tuned.
HEADROOM = 5.0  # nats that a disturbed channel must earn again in each cell
LONE_SHARE = 0.4  # of the threshold: the most that a channel gains in a cell without a neighbour
MAX_EVIDENCE = 1e6  # nats, so that a sum keeps its precision
MAX_BACKDATING = 16  # cells by which an event's start is set back to where its evidence began
SETTLING = 128  # samples for which a new event is not reported, while its parts join up
STILL_GOING = 64  # samples: an event this near the end of the data was cut short by it
HIDDEN_HOLDS = 4  # the most holds for which a stripe or a gap keeps an unseen event open
FALLEN = 0.3  # of the reference: a disturbed channel with less power at level 1 has gone quiet
RISEN = 4  # times the reference: unless another band has this much
SETTLED = 192  # samples for which a region must go on without spreading to be local noise
GROWTH = 1.5  # the factor on its width that counts as spreading
WIDER = 3  # times its width, from which a later event is not that noise spreading
# Up to NOISY_CHANNELS do not date an event if, after a pause, ABRUPT_GROWTH times as many begin.
NOISY_CHANNELS, ABRUPT_GROWTH = 32, 4
CLUSTERS = 8  # of onsets that are kept; chosen to bound the state
LONG_FRONT = 96  # channels of a region whose peak fewer than NARROW channels cannot set
NARROW = 16  # channels of a region that one disturbed channel can keep open
# A region moves if the onsets of FRONT_CHANNELS lie on a line, over FRONT_CELLS, that explains
# FRONT_FIT of their variance.
FRONT_CHANNELS, FRONT_CELLS, FRONT_FIT = 12, 2.5, 0.85
RINGING = 96  # samples for which a channel stays disturbed after a loud sound; derived: level 6


def near_channels(spacing: float | None, channels: int) -> int:
    """The distance across which disturbed channels are one event: 30 m, three gauge lengths."""
    return round(max(min(channels // 8 if spacing is None else 30 / spacing, 256), 4))


# Two fast sources within one region. Tuned on simulations.
PASSAGES = 128  # the most that are kept of one run of channels; chosen to bound the state
MAX_PASSAGE_SETS = 48  # such runs; about 24 snapshots of two sources
MAX_VISITS = 6  # snapshots for which the region's mean channel may be disturbed
LINE_POINTS = 16  # passages whose pairs are tried as lines
# Near a line is within a share of the duration, tried in turn, and at least LINE_CELLS.
LINE_SHARES, LINE_CELLS = (0.06, 0.12), 0.75
LINE_GAP = 1 / 3  # of a line: its longest stretch of channels with no passage
CROSSED_SHARE = 0.1  # of a line's amplitude, on either side of where it meets the other

# Channel faults. All are chosen, unless they are said to be tuned.
SPIKE = 3  # thresholds of evidence in one cell, about 20 deviations; tuned
LEAST_WIDTH = 3  # channels, among four adjacent ones, that make a sound
# A channel within two of a fault shares it, if it has this share of its power and this rise; tuned.
NEIGHBOUR_SHARE, NEIGHBOUR_RISE = 1 / 8, 3
LONE_PEAK = 10  # times the power of its quieter neighbour: the most that a sound's peak counts
FAULT_FIBRE = 10  # channels: fewer are taken for separate sensors, which have no such faults
SCATTERED_CHANNELS, SCATTERED_SHARE = 6, 0.04  # this many that begin at once are a sound too
FAULT_EVENTS = 3  # in the fault window, after which new faults share one event
LISTED_CHANNELS = 32  # the most that such an event lists

# Peaks of the level along the fibre, in dB over the reference. Tuned on simulations and a street.
PEAK_DB = 5.0  # the lowest peak
FOOT_DB = 3.0  # where a peak ends
CORE_DB = 6.0  # below its top, where a peak's width is taken
PROMINENCE_DB = 4.0  # of a peak over its valleys
MAX_PEAKS = 48  # that are followed at once; chosen to bound the time that an earthquake takes


def smoothing(spacing: float | None) -> int:
    """The channels on either side over which the level is smoothed: 2 m, chosen."""
    return 1 if spacing is None else round(min(max(2 / spacing, 1), 8))


# Following sources. A *width* is the source's own. Tuned on simulations and a street.
CENTRE_ERROR = 0.2  # widths: the deviation of a peak's centre
WANDER = 0.03  # widths a snapshot: the deviation of a step that velocity does not explain
SPEED_CHANGE = 0.1  # of the speed: its deviation over one width of travel
LEAST_ACCELERATION = 3e-4  # widths a snapshot squared, so that a source at rest can start
CANDIDATE_ACCELERATION = 0.01  # the same, until it is confirmed
UNKNOWN_SPEED, STEADY_SPEED = 0.5, 0.02  # widths a snapshot: the deviation of a new velocity
ADAPTATION, STEADY_ADAPTATION = 0.2, 0.05  # shares by which width and level follow a measurement
CROSSING = 0.75  # of their summed widths, within which two sources are not measured
COASTING, CANDIDATE_COASTING = 12, 2  # snapshots for which a source may go unseen
HIDDEN_COST = 0.4  # snapshots that one under another's peak counts for
CROSSING_COST = 0.01  # the same in a crossing
TAIL_WIDTHS = 3  # that a source may travel past an end of the fibre while it is still heard
PATH_POINTS, RECENT_POINTS = 64, 16
MOVING_DB = 6.0  # the level from which a source may be reported for its motion alone
LOUDER_DB = 8.0  # over a moving source's level, from which a peak is something else
STALLED = 0.3  # of its usual speed: a source that slows to this has become something else
LEAST_TRAVEL = 3.0  # channels
# The widths that it must travel, the snapshots in which it must be seen, and the share of its
# positions' variance that a line must explain:
TRAVEL = (1.0, 10, 0.85)
TRAVEL_ALONE = (1.5, 3, 0.97)  # with nothing else near
TRAVEL_IN_WIDE_EVENT = (3.0, 20, 0.95)
WIDE_HOST, WIDE_SHARE = 6, 0.7  # a wide event disturbs this many widths, or this much of the fibre
# Over the median level of such an event, a source must have DISTINCT_DB. With DOMINANT_DB it is
# taken for the event's cause.
DISTINCT_DB, DOMINANT_DB = 5.0, 8.0
LEAD_SNAPSHOTS = 25  # by which a source may be heard before it is seen
REACH_WIDTHS = 4  # within which a source explains weaker sound
JOIN_WIDTHS = 6  # within which brief regions join a moving source
BRIEF_SNAPSHOTS = 15  # the length of such a region, and how long it waits for a source
TRAFFIC_SNAPSHOTS = 150  # after a moving source, in which brief regions wait

# Steady sources. Tuned on bursts added to simulations and to a street.
STEADY_DB = 9.0  # by which the floor must rise
FLAT_DB = 3.0  # within which two levels are alike
ABRUPT_SNAPSHOTS, GRADUAL_SNAPSHOTS = 10, 28  # for which it must hold, after a step or otherwise
GRADUAL_EVERY = 4  # snapshots between searches for a gradual rise; chosen for speed
ONSET_SNAPSHOTS = 3  # within which a source and a region began together
HISTORY = 48  # snapshots kept
NOISE_DB = 0.5  # a level under this is kept as 0
SURROUNDINGS = 5  # widths on either side that must not have risen with it
