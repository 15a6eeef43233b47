"""The constants of the cascade and of the two logs."""

# The all-pass coefficients of a ninth-order elliptic half-band filter, in polyphase form. It
# passes up to 0.2 of the sample rate, and rejects from 0.3 by 70 dB. Its low and high outputs are
# power complementary, so the octaves add up to the whole signal.
LATER_BRANCH = (0.07986642623635751, 0.5453236510711322)  # for the later sample of each pair
EARLIER_BRANCH = (0.28382934487410993, 0.8344118914807379)
# Derived from those, in input samples: the low output's delay at 0 Hz,
LOW_DELAY = sum(2 * (1 - a) / (1 + a) for a in LATER_BRANCH)
# and the centre of energy of the high output's impulse response.
HIGH_DELAY = 4.5
ALIAS_FREE = 0.4  # of a level's sample rate: below this, decimation has changed nothing

# Bands
LOWEST_OCTAVE_HZ = 0.7  # default bands go down to the last octave that starts above this
FEWEST_OCTAVES = 3  # by default, however slow the stream
MAX_BANDS = 32
MAX_LEVELS = 40
BUTTERWORTH_ORDER = 8  # of bands that are not octaves: 48 dB down an octave outside
ROUNDING = 1e-6  # of a channel's value less its offset: a band of less amplitude is silent
MAX_DELAY_ROWS = 1000  # rows wait in memory for their slowest band

# Samples that are left out
LARGEST_SAMPLE = 1e17  # a larger one counts as missing, since its square could overflow
STRIPE_MARGIN = 4  # samples on each side: about the error of a stripe's edges
CLEAN_SHARE = 0.002  # a filter output is clean if less of its response lies on samples left out
FEWEST_CLEAN = 0.25  # of a row's outputs: with fewer clean ones, all are used and rescaled
MOST_EXCLUDED = 0.9  # of a row: with more left out, it is unknown
BRIDGE_SECONDS = 2.0  # the filters run through a gap of this length, or of one row if longer
PRIMING_SAMPLES = 256  # the offset is their mean, which keeps the filters' start-up small
OFFSET_SAMPLES = 1 << 14  # this often, the offset moves to the channel's present value
RING_DOWN = 64  # samples of constant input after which a level's filter is at rest

# The prediction that stands in for a sample that is left out
PREDICTOR_LEVEL = 2  # it is fitted on this level of the cascade
PREDICTOR_BLOCK = 16  # samples of that level whose mean it predicts: a typical stripe's length
PREDICTOR_MEMORY = 256  # blocks
PREDICTOR_PRIOR = 8  # blocks: with few seen, the prediction is shrunk towards the mean

# The integrated branch, which gives the slow bands of blue noise where samples were left out.
# Chosen on simulated noise of several colours.
INTEGRATED_LEVEL = 3  # its input; faster bands have enough clean outputs
SETTLING = 5  # samples of that level after a cut that still hold its edge
TREND_CUTOFF = 0.25  # of the lowest band edge: slower signals are taken for the trend
FIRST_TREND_VARIANCE = 1.0  # over that of the noise
# It is used where its innovations are small: below these multiples of the variance of the integral
# of the faster octaves, and of its own bands that have at least CYCLES between two cuts.
FAST_INNOVATION, SLOW_INNOVATION, CYCLES = 0.5, 1.5, 2.0
MOST_OVER_LEAKAGE = 20.0  # a band with this many times the power that cuts leak has no need of it

# Common mode
FIBRE_BLOCKS = 8  # the fibre is cut into this many blocks, and each is paired with the next but one

# The low-frequency log: a Kaiser-windowed sinc that is flat up to 0.25 of the log's rate, and
# 60 dB down from 0.55.
OVERSAMPLING = 4  # it reads the coarsest level that has this many samples a row
CUTOFF = 0.4  # of the log's rate
HALF_WIDTH = 6  # rows
KAISER_BETA = 5.65
LEAST_WEIGHT = 0.25  # of the filter's weight: a row at an end of the data with less is unknown
