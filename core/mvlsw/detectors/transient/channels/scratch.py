"""One thread's work space, for one group of channels at a time."""

from typing import NamedTuple

import numpy as np

from mvlsw._kernels import aligned
from mvlsw.detectors.transient.bands import BANDS, CELL


class Scratch(NamedTuple):
    """Arrays of float32. ``width`` is a group's channels, rounded up to whole strips."""

    # As (strip, sample, lane).
    haar: np.ndarray  # the coefficients of the latest Haar level
    sharp: np.ndarray  # those of the sharp band
    masked: np.ndarray  # a copy of either, with no NaN
    # As (band, channel).
    power: np.ndarray
    valid: np.ndarray  # coefficients that are not missing
    # By channel.
    observed: np.ndarray  # samples that were not filled
    flags: np.ndarray
    weight: np.ndarray  # in the stack
    factor: np.ndarray  # the weight, over the baseline's amplitude
    score: np.ndarray  # for a rise in the present band
    best: np.ndarray  # the highest score so far
    incoherent: np.ndarray  # the highest that the stack does not explain
    learning: np.ndarray  # 1 if the baseline may learn from this cell
    spare: np.ndarray
    # By sample.
    present: np.ndarray  # the weight that a stack has
    width: int


def make_scratch(width: int) -> Scratch:
    rows = dict.fromkeys(("haar", "sharp", "masked"), CELL) | {"power": BANDS, "valid": BANDS}
    arrays = (aligned((rows.get(name, 1) * width,)) for name in Scratch._fields[:-2])
    return Scratch._make((*arrays, aligned((CELL,)), width))
