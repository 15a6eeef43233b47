"""Choosing the window and the features of ``spectrum``."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.folds import LEAST_GAIN, sure_gain
from mvlsw.classify.settings import FAMILIES, MAX_WINDOW, MIN_WINDOW, SpectrumSettings, Task
from mvlsw.classify.spectrum.features import BLOCKS, FeatureSet
from mvlsw.classify.spectrum.fitting import strongest

# The features, the jitter in dB, and whether only the strongest features are kept. Cross-validation
# cannot see conditions that the examples lack, and offsets, the coupling between channels and small
# differences of power are the first to change with them. So leaving the first of these must lower
# the Brier score by _CAUTION.
_INPUTS = (
    (("power",), 3.0, False),
    (("power", "shape"), 0.0, False),
    (("level", "power", "shape"), 0.0, False),
    (("level",), 0.0, False),
    (FAMILIES, 0.0, False),
    (FAMILIES, 0.0, True),
)
_SPARSE_FEATURES = 24
_CAUTION = 0.01
_STANDARD_ERRORS = 0.25
STACKS_WINDOW = 16  # the narrowest for a model of stacks, which must be quick
_WIDEST_START = 512
_MOST_VALUES = 2**24  # windows times features

_Option = TypeVar("_Option")


class Design(NamedTuple):
    """The settings that a head must be fitted anew for."""

    window: int
    features: tuple[str, ...]
    jitter: float
    sparse: bool

    @classmethod
    def of(cls, settings: SpectrumSettings) -> Self:
        return cls(settings.window, settings.features, settings.jitter, settings.sparse)

    def inputs(self, channels: int, samples: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The features that a head reads of each class's samples, and the jitter of each."""
        features = FeatureSet(channels, self.window)
        read = features.members(self.features)
        if self.sparse:
            read = read[strongest([each[read] for each in samples], _SPARSE_FEATURES)]
        return read, np.isin(read, features.members(("power",))) * self.jitter * np.log(10) / 10


def choose_design(task: Task, examples: Examples, loss: Callable[[Design], np.ndarray]) -> Design:
    """Try other features, then wider and narrower windows, until neither gains."""
    windows, window = _windows(task, examples)
    inputs = [tuple(map(task.given.get, Design._fields[1:], usual)) for usual in _INPUTS]
    current, before = Design(window, *inputs[0]), None
    while current != before:
        before = current
        if loss(current).mean() > _CAUTION:
            designs = [current, *(Design(current.window, *each) for each in inputs)]
            current = best_option({d: loss(d) + _CAUTION * (d[1:] != inputs[0]) for d in designs})
        if loss(current).mean() > LEAST_GAIN:
            near = [each for each in windows if current.window / 4 <= each <= current.window * 2]
            designs = [current, *(current._replace(window=each) for each in near)]
            current = best_option({design: loss(design) for design in designs})
    return current


def best_option(losses: dict[_Option, np.ndarray]) -> _Option:
    """The first option, unless the blocks' losses clearly favour another."""
    first = next(iter(losses))
    gains = {each: sure_gain(losses[first], own, _STANDARD_ERRORS) for each, own in losses.items()}
    gains[first] = 0.0
    return max(gains, key=gains.__getitem__)


def _windows(task: Task, examples: Examples) -> tuple[list[int], int]:
    """The windows that the runs of labels can fill, and the one to start from."""
    if "window" in task.given:
        return [task.given["window"]], task.given["window"]
    least, (rows, channels) = (
        STACKS_WINDOW if task.reads == "stacks" else MIN_WINDOW,
        examples.x.shape,
    )
    affordable = [
        window
        for window in (2**j for j in range(least.bit_length() - 1, MAX_WINDOW.bit_length()))
        if FeatureSet(channels, window).count * rows * BLOCKS <= _MOST_VALUES * window
    ]
    run = min(examples.shortest_run, min(len(own) for own in examples.rows) // 4)
    windows = [window for window in affordable if window <= run] or affordable[:1]
    # Where the class changes within signals, a wide window would blur the changes.
    changes = np.count_nonzero(np.diff(examples.codes)[np.diff(examples.signals) == 0])
    usual = min(run / (8 if 2 * changes >= len(examples.starts) else 2), _WIDEST_START)
    return windows, max(window for window in windows if window <= max(usual, windows[0]))
