"""The constants of the slant stack, each with its unit and origin.

*Tuned* values were chosen on simulated noise and Ricker waves. A *step* is one row of a decimated
band, about a fifth of the band's period.
"""

from typing import NamedTuple


class Scale(NamedTuple):
    """A Haar level that is searched. Its period is about 1.35 times its ``support``."""

    support: int  # samples
    stride: int  # samples to a step; derived: a quarter of the support
    first_row: int  # among the ROWS that are kept of each cell of 32 samples


# Levels 4 and 6 between them cover periods of about 12 to 180 samples.
SCALES = (Scale(16, 4, 0), Scale(64, 16, 8))
ROWS = 10
UNIT = 20  # counts to a standard deviation; derived: the most in a cell, sqrt(32), fits an int8

GROUP = 4  # channels that are summed with no delay; derived: under half a period at MAX_MOVEOUT
GROUPS = 8  # groups to a segment, which is stacked along a straight line; tuned
SEGMENT = GROUP * GROUPS  # channels
MAX_MOVEOUT = 16  # steps across one segment; chosen: one vector, and 2 or 8 samples a channel
CHUNK = 32  # steps that are searched at a time; chosen for speed against delay
COMMON_GROUPS = 24  # on either side of a group, whose mean is removed as common mode; tuned

AMPLITUDE = 3.0  # standard deviations of a segment's stack that the likelihood ratio tests; tuned
CAP = 4.0  # standard deviations above which a stack earns little, so that segments must agree
ABOVE_CAP = 0.05  # the share that it still earns, so that the best path wins; chosen
BEND = 1.0  # nats for a change of slant between segments; derived: about ln 3 for three choices
MARGIN = 1.1  # times the detector's threshold; tuned for no wave in an hour of noise
# So many fronts are tried that false ones multiply as the threshold falls. Below its default, a
# front needs BASE_NATS plus LOW_MARGIN times it; tuned for fewer false waves than false stripes.
BASE_NATS, LOW_MARGIN = 7.2, 0.8
MIN_SEGMENTS = 3  # that a wavefront must cross; chosen
MIN_MOVEOUT = 4  # steps from end to end, or else it may be a stripe; derived: most of a period
MEMORY = 64.0  # chunks: the time constant of each stack's variance; chosen
