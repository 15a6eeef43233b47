"""The constants of the live filler, in rows. They were chosen on the public recordings."""

import numpy as np

HISTORY = 96  # that an autoregression is fitted to
ORDER = 8
TAPER = np.sin(np.pi * (np.arange(HISTORY) + 0.5) / HISTORY) ** 1.5
LOADING = 1e-9  # of the variance, added so that a pure tone has a solution
DEFAULT_TAP = -0.9  # with nothing to learn from: close to linear interpolation
STRIDE = 24  # gaps that begin within this many rows of the first are filled from one fit
WINDOW = STRIDE + ORDER  # the fewest rows that are decided together
BORROW_FROM = 3  # shorter runs gain too little from neighbouring channels to pay for the regression
