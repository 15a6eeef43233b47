"""The constants of conditioning, with their units and where they come from."""

# Unwrapping phase. Shares are of the wrap period.

# A step of more than this share, the short way round, is too large for phase that is sampled fast
# enough to unwrap. Halfway between no step and the largest that there can be.
LARGEST_PHASE_STEP = 0.25
# Samples after each such step in which a channel is not unwrapped, and the most that they add up
# to. A channel is thus left alone while more than one step in 16 is too large.
DISTRUST_SAMPLES = 16
MOST_DISTRUST_SAMPLES = 1024
# A step of this share is from one end of a 16-bit range to the other, as in a clipped signal.
FULL_SCALE_STEP = 1 - 1.5 / 2**16

# Finding dropouts.

# The rows from which a channel's chance of being zero or repeated is estimated, and the fewest.
DROPOUT_HISTORY_ROWS = 32
FEWEST_HISTORY_ROWS = 4
# A run is a dropout if its chance is below exp(-this): once in 1.7 years at 10 kHz.
DROPOUT_EVIDENCE = 27.0
# The longest run that is held back until it is long enough to tell. It adds to the delay.
LONGEST_UNDECIDED_ROWS = 16
# After both of these the fibre counts as silent, and the detector reports its channels as dead.
LONGEST_DROPOUT_SECONDS = 10.0
LONGEST_DROPOUT_ROWS = 4096

# While frames wait behind a hole, the rows between holes are joined into batches of at most both
# of these, since each piece has a fixed cost in every stage.

BATCH_VALUES = 1 << 21
BATCH_SHARE = 0.1  # of the reordering wait

# Gap events. Each gap gets its own from a budget; when that is spent, they share one event.

GAP_EVENT_BURST = 500  # events
GAP_EVENTS_A_SECOND = 5
GAP_QUIET_SECONDS = 1.0  # with no gap, after which a shared event closes
