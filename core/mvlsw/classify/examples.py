"""Labelled samples in memory: an excerpt of bounded size, which knows where each row came from.

A *recording* is one signal, or several that were recorded at once, such as the zones of a fibre.
An *occasion* is an unbroken stretch of one class within a recording.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvlsw.classify.inputs import Inputs, Runs
from mvlsw.classify.labels import UNLABELLED, Label
from mvlsw.classify.settings import MIN_CLASS_SAMPLES
from mvlsw.errors import InputError

# Rows at a time: few enough to stay in cache, enough to hide the cost of a call. A power of two
# would put the rows of a (feature, time) array in the same cache sets.
CHUNK = 2000
_MOST_ROWS, _MOST_VALUES = 2**20, 2**23  # that training holds in memory
_FEWEST_STRETCHES = 4  # of a class, in an excerpt


@dataclass(frozen=True)
class Examples:
    """Signals end to end. ``starts`` has each signal's first row, and then the end.

    For each row, ``codes`` gives its place in ``classes`` or ``UNLABELLED``, ``recordings`` and
    ``occasions`` number those that it belongs to, and ``times`` is its sample in the recording.
    ``shortest_run`` is the typical length of a run of one label, for the class where that is least.
    """

    x: np.ndarray
    codes: np.ndarray
    recordings: np.ndarray
    occasions: np.ndarray
    times: np.ndarray
    starts: np.ndarray
    classes: tuple[Label, ...]
    shortest_run: int

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """The rows of each class."""
        return [np.flatnonzero(self.codes == code) for code in range(len(self.classes))]

    @cached_property
    def signals(self) -> np.ndarray:
        """The number of each row's signal."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def spaced_rows(self, most: int) -> np.ndarray:
        """Up to ``most`` evenly spaced rows of each class, in order of time."""
        return np.sort(np.concatenate([spaced(rows, most) for rows in self.rows]))

    def take(self, rows: np.ndarray) -> "Examples":
        """These sorted rows. Wherever rows are left out, a new signal begins."""
        breaks = (np.diff(rows) > 1) | (np.diff(self.signals[rows]) > 0)
        names = ("x", "codes", "recordings", "occasions", "times")
        starts = np.flatnonzero(np.concatenate([[True], breaks, [True]]))
        return replace(self, starts=starts, **{name: getattr(self, name)[rows] for name in names})

    def excerpt(self, length: int) -> "Examples":
        """At most about ``length`` rows, in stretches that share them among the classes."""
        if len(self.x) <= length:
            return self
        keep = np.zeros(len(self.x), np.bool_)
        for start, stop in _stretches(self._runs(), self.starts, self.shortest_run, length):
            keep[start:stop] = True
        return self.take(np.flatnonzero(keep))

    def _runs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The first rows and the lengths of each class's runs."""
        firsts = [np.flatnonzero(np.diff(rows, prepend=-2) > 1) for rows in self.rows]
        return [
            (rows[first], np.diff(first, append=len(rows)))
            for rows, first in zip(self.rows, firsts, strict=True)
        ]

    def places(self, gap: int, step: int = 1) -> np.ndarray:
        """Each row's place on a time axis where signals lie ``gap`` or more apart.

        Every signal starts at a multiple of ``step``.
        """
        room = -(-(np.diff(self.starts) + gap) // step) * step
        shifts = room.cumsum() - room - self.starts[:-1]
        return np.arange(len(self.x)) + shifts[self.signals]

    def spread_out(self, places: np.ndarray, after: int) -> Iterator[np.ndarray]:
        """Chunks of the rows at their ``places``, with NaN between them and ``after`` the last."""
        end = places[-1] + 1 + after
        for start in range(0, end, CHUNK):
            low, high = np.searchsorted(places, [start, start + CHUNK])
            chunk = np.full((min(CHUNK, end - start), self.x.shape[1]), np.nan)
            chunk[places[low:high] - start] = self.x[low:high]
            yield chunk


def chunks(x: np.ndarray) -> Iterator[np.ndarray]:
    """Writable float64 copies of successive rows, which is all that the kernels are built for."""
    for start in range(0, len(x), CHUNK):
        yield np.array(x[start : start + CHUNK], np.float64, order="C")


def spaced(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


class Excerpt(NamedTuple):
    """The stretches that training reads, counted along all of the signals laid end to end."""

    stretches: np.ndarray  # (stretch, 2): the start and the stop
    signals: np.ndarray  # the number of each stretch's signal
    shortest_run: int


def choose_excerpt(inputs: Inputs) -> Excerpt:
    """All of the signals, or if they are large, stretches that are shared among the classes."""
    runs, edges = inputs.runs, inputs.edges
    firsts, lengths = edges[runs.signal] + runs.start, runs.stop - runs.start
    owners = (runs.code == code for code in range(len(inputs.classes)))
    by_class = [(firsts[own], lengths[own]) for own in owners]
    shortest = min(_typical(own) for _, own in by_class)
    most = min(_MOST_ROWS, _MOST_VALUES // inputs.channels)
    stretches = np.column_stack([edges[:-1], edges[1:]])
    if edges[-1] > most:
        stretches = _stretches(by_class, edges, shortest, most)
    return Excerpt(stretches, np.searchsorted(edges, stretches[:, 0], side="right") - 1, shortest)


def read_examples(inputs: Inputs) -> Examples:
    """Read the excerpt of the signals."""
    runs, classes, edges = inputs.runs, inputs.classes, inputs.edges
    firsts, lengths = edges[runs.signal] + runs.start, runs.stop - runs.start
    stretches, numbers, shortest = choose_excerpt(inputs)
    sizes = np.diff(stretches)[:, 0]
    starts = np.concatenate([[0], sizes.cumsum()])
    x = np.empty((starts[-1], inputs.channels))
    for i, (start, stop) in enumerate((stretches - edges[numbers, None]).tolist()):
        x[starts[i] : starts[i + 1]] = inputs.read(int(numbers[i]), start, stop)
    x[np.isinf(x)] = np.nan
    rows = np.arange(len(x)) + np.repeat(stretches[:, 0] - starts[:-1], sizes)
    run = np.searchsorted(firsts, rows, side="right") - 1
    labelled = (run >= 0) & (rows < (firsts + lengths)[run]) & ~np.isnan(x).all(axis=1)
    examples = Examples(
        x=x,
        codes=np.where(labelled, runs.code[run], UNLABELLED).astype(np.int8),
        recordings=np.repeat(inputs.groups[numbers], sizes),
        occasions=_occasions(runs, inputs.groups)[run],
        times=rows - np.repeat(edges[numbers], sizes),
        starts=starts,
        classes=classes,
        shortest_run=shortest,
    )
    for name, own in zip(classes, examples.rows, strict=True):
        if len(own) < MIN_CLASS_SAMPLES:
            raise InputError(
                f"too little training data: class {name!r} has {len(own)} samples, and each "
                f"class needs at least {MIN_CLASS_SAMPLES} (hundreds are better)",
                "signals",
            )
    return examples


def _typical(lengths: np.ndarray) -> int:
    """The length of the run that holds the median sample, so that stray labels do not count."""
    ranked = np.sort(lengths)
    return int(ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)])


def _occasions(runs: Runs, groups: np.ndarray) -> np.ndarray:
    """Number the runs, alike where those of one class overlap in time within a recording."""
    recording = groups[runs.signal]
    kinds = np.unique(recording * (runs.code.max() + 1) + runs.code, return_inverse=True)[1]
    offsets = kinds * (runs.stop.max() + 1)
    order = np.argsort(offsets + runs.start, kind="stable")
    reached = np.maximum.accumulate((offsets + runs.stop)[order])
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum((offsets + runs.start)[order][1:] > reached[:-1])
    return numbers


def _stretches(
    by_class: list[tuple[np.ndarray, np.ndarray]], edges: np.ndarray, run: int, length: int
) -> np.ndarray:
    """The (start, stop) of stretches of about ``length`` rows in all, each within one signal.

    ``by_class`` has the first rows and the lengths of each class's runs, and ``edges`` those of
    the signals. The stretches are evenly spaced over each class, and a short signal is kept whole.
    """
    share, found = length // len(by_class), []

    def around(rows: np.ndarray, width: int) -> np.ndarray:
        signal = np.searchsorted(edges, rows, side="right") - 1
        low, high = edges[signal], edges[signal + 1]
        start = np.maximum(np.minimum(rows - width // 2, high - width), low)
        return np.column_stack([start, np.minimum(start + width, high)])

    for firsts, lengths in by_class:
        # Each stretch holds several runs, and short runs allow more stretches.
        width = min(max(16 * run, 1024), share // _FEWEST_STRETCHES)
        usual = np.diff(around(_evenly(firsts, lengths, 64), width)).mean()
        found.append(around(_evenly(firsts, lengths, int(share / usual)), width))
        if share / usual * _typical(lengths) < 2 * MIN_CLASS_SAMPLES:  # a few scattered labels
            found.append(around(_evenly(firsts, lengths, 2 * MIN_CLASS_SAMPLES), 16))
    start, stop = np.concatenate(found).T
    order = np.argsort(start)
    start, reached = start[order], np.maximum.accumulate(stop[order])
    new = np.flatnonzero(np.concatenate([[True], start[1:] >= reached[:-1]]))
    return np.column_stack([start[new], reached[np.append(new[1:], len(start)) - 1]])


def _evenly(firsts: np.ndarray, lengths: np.ndarray, count: int) -> np.ndarray:
    """``count`` evenly spaced rows of some runs."""
    ends = lengths.cumsum()
    wanted = (2 * np.arange(count) + 1) * ends[-1] // (2 * count)
    run = np.searchsorted(ends, wanted, side="right")
    return firsts[run] + wanted - (ends - lengths)[run]
