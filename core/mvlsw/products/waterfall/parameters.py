"""The constants of the waterfall. They were chosen by eye, on simulated and public recordings."""

import numpy as np

# A channel's baseline is the plain mean of its first columns, and then an exponential mean.
LEARNING_SECONDS, FEWEST_LEARNING_COLUMNS = 2, 16
MEMORY_SECONDS, FEWEST_MEMORY_COLUMNS = 60, 256
# A column counts as at most this many times the baseline, so that an event is not learnt.
LARGEST_RATIO_LEARNING, LARGEST_RATIO = 10, 2
USABLE_LEVELS = (np.float32(1e-37), np.float32(1e37))  # these have an inverse in float32

DEVIATION_ROWS = 8  # of a column: low frequencies need only some of its rows
# A row's loudness is the sum over channels of the difference, in baselines and clipped at this.
LOUDNESS_CLIP = np.float32(3)
LOUDNESS_STEPS = np.float32(256)  # to a baseline: it is summed in integers, so order cannot matter
