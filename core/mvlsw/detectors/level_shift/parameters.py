"""The constants of the level-shift detector.

Those marked "simulated" were chosen on the simulations of ``benchmarks/level_shift_accuracy.py``.
"""

# Time. A row that is longer than an interval is an interval by itself.
INTERVAL_SECONDS = 10.0  # rows are pooled, and judged, this often
FLOOR_SECONDS = 60.0  # the floor looks back this far, so a shorter sound leaves it alone
FEWEST_FLOOR_INTERVALS = 3
FEWEST_DEGREES = 24  # of freedom in the widest band: a slow stream needs longer intervals
LEAST_KNOWN = 0.3  # of an interval's rows: with fewer known, the interval is unknown
MOST_EXCLUDED = 0.75  # of a row: with more left out, it is too noisy to use
LEARNING_FLOORS = 5  # the reference is the median of this many floors, one FLOOR_SECONDS apart
PROVISIONAL_FACTOR = 2.0  # on thresholds after the first of those. It falls to 1 by the last
DIP_ROWS = 2  # a channel may drop out for this many rows without being silent in either,
DIP_DB = 3.0  # so in the first floors no row counts as more than this below the next lowest
DIP_FLOORS = 2  # after which the median leaves one low floor out
USUAL_FLOORS = 60  # the memory of a channel's usual change; simulated
CONFIRM_FACTOR = 1.5  # a shift that only just passes its threshold must last this much longer
SCATTER_MEMORY = 60  # intervals over which a channel's usual scatter is averaged

# Thresholds, at a sensitivity of 0.5
SHIFT_DB = 4.5  # simulated: three quarters of the smallest rise that should be found
STRIPE_DB = 4.0  # of common mode: about the transient detector's factor of 2.4
STRAIN_DB = 20.0  # ten times the usual change from one interval to the next; simulated
RETURN_SHARE = 0.5  # of the threshold: below this, the level has returned
MASKED_SHARE = 0.7  # a shift that would show less on today's louder fibre is masked, not over
# Where sources come and go, the floor itself wanders. A channel's scatter is the usual dB from the
# lowest of a minute's intervals to their median. Its threshold is at least this many times that.
RESTLESS_FACTOR = 2.2  # checked against a recording of a busy street
RESTLESS_STRIPE_FACTOR = 2.0  # on common mode's mean over its floor, beyond the threshold
TONAL_SHARE = 0.5  # of the spread of noise within an interval: a steadier source is a tone
# A band with n degrees of freedom in a row has a noisy floor: its threshold is 1 + this / n times
# higher. Simulated.
FEW_DEGREES = 1.5
DEGREES_FOR_MINIMUM = 16  # with fewer, an interval's level is its rows' mean and not their lowest
DEGREES_FOR_ONE_INTERVAL = 48  # with fewer, a stripe must show in the floor
SILENT_DB = 60.0  # below the reference: the channel is dead

# Along the fibre, in channels
NARROWEST = 5  # this many neighbours must all shift, since fading moves one or two at a time,
WIDER = 8  # or this many on average,
LOUDEST_RATIO = 1.4  # with none counted as more than this many thresholds
EDGE_SHARE = 0.6  # of a run's change in dB, at its edges,
HIGHEST_EDGE = 1.5  # but at most this many thresholds
EDGE_GAIN = 0.7  # under 1, so that one loud channel does not carry an edge past a quiet one
DOUBTFUL_SIGMAS = 3.5  # a run's mean must stand out this far from the fading; simulated
USUAL_SIGMAS = 2.0  # and up to this much further, where it usually does; simulated
CLEAR_SIGMAS = 5.5  # below this it must last longer, by the cube of the ratio; simulated
NEARBY = 50  # on each side: fading differs from one part of a fibre to another
FAR_LAGS = (8, 16)  # channels this far apart are taken to fade independently
LENGTH_ERROR = 3.0  # twice the standard error of a ratio of variances, times the root of the pairs
TOGETHER = 0.7  # the most by which the channels of a run are taken to be correlated
FADING_CLIP_DB = 12.0  # a larger step between neighbours counts as this much fading
VALLEY_DB = 10.0  # a dip this deep between two peaks separates two sources
DRIFT = 3  # a run whose centre has moved this far is a passing source,
DRIFT_SHARE = 0.1  # if that is also this share of its width
PAUSE_FACTOR = 5  # one that has moved twice as far must stand still this much longer
SHORT_FIBRE = 100  # with fewer channels, the fibre's median rise leaves out those that seem to rise
SUSPECT_SHARE = 0.75  # by this share of their threshold,
MOST_SUSPECT = 0.27  # unless they are more than this share of it
STILL_DB = 0.75  # when the fibre has moved further, stretches that have not are left out too,
MOST_STILL = 0.45  # up to this share of it
BACKGROUND_GROUP = 8  # a change of the whole fibre is measured in groups of this many,
BACKGROUND_GROUPS = 9  # and smoothed by the median of at least this many groups

# Which runs are one source
SAME_PLACE = 0.4  # the channels that two ranges share, over those that either has
NEAR_PEAK_DB = 3.0  # a shift's channels are those that it had when last this near its peak
CLEAR_RATIO = 2.0  # of the change to the threshold: the shape of such a run can be trusted

# Stripes
SHARED_DB = 3.0  # two distant blocks' sum over their difference, if they share a signal
STRIPE_SCATTER_DB = 1.0  # the most by which one interval counts above the usual scatter
MOST_WANDER_DB = 2 * STRIPE_DB  # on the threshold: a sound that ends must not hide every stripe
FASTER_SHARE = 0.4  # of the threshold: common mode must outgrow the fibre's median level by this

# After a rise has ended, the transient detector may report the fall for this long.
AFTERMATH_SECONDS = 60.0
RECENT_SECONDS = 1800.0  # closed shifts are remembered for longer than a disturbance can last

LEVEL_RESOLUTION_DB = 1 / 64  # levels are rounded to this, and stored as int16


def sensitivity_factor(sensitivity: float) -> float:
    """The factor on every threshold in dB: from 2 at a sensitivity of 0 to 1/2 at 1."""
    return 2 ** (1 - 2 * sensitivity)
