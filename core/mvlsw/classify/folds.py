"""Cutting examples into folds for cross-validation, and comparing two held-out scores.

Samples of one occasion are alike whatever their class, so the unit that is held out is a whole
recording. A recording that holds nearly all of some class is cut into its occasions instead, and
an occasion that holds nearly all of its class is cut into consecutive blocks.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.labels import UNLABELLED

FOLDS = 4
# A change is believed if it lowers the Brier score by a standard error, and by this much more.
LEAST_GAIN = 5e-4
LOSS_BLOCKS = 16
# A unit holds nearly all of a class if less than this share of it, or these rows, lie elsewhere.
_LEAST_SHARE, _LEAST_ROWS = 0.1, 16
_IN_TURN = np.array([0, 2, 1, 3])  # so that successive recordings fall in different halves
# Samples are found twice by hashing this many successive rows, in this share of an occasion.
_HASHED_ROWS, _REPEATED_SHARE = 8, 0.2


class Folds:
    """``numbers`` gives each row's fold, ``halves`` its half and ``units`` its unit.

    Folds 0 and 1 are half 0, and each half has some of every class. A row without a label goes
    with a labelled one beside it.
    """

    def __init__(self, examples: Examples) -> None:
        self._examples = examples
        numbers, self.units = self._assign(whole_recordings=True)
        halves = [np.bincount(numbers[rows] // 2, minlength=2) for rows in examples.rows]
        if any(2 * half.min() < max(_LEAST_SHARE * half.sum(), _LEAST_ROWS) for half in halves):
            numbers, self.units = self._assign(whole_recordings=False)
        labelled = np.flatnonzero(examples.codes != UNLABELLED)
        after = np.searchsorted(labelled, np.arange(len(numbers)), side="right")
        before, after = labelled[np.maximum(after - 1, 0)], labelled[after % len(labelled)]
        own = examples.signals[before] == examples.signals
        self.numbers = numbers[np.where(own, before, after)]
        self.halves = self.numbers // 2
        self.used = np.unique(self.numbers).tolist()

    def training_rows(self, fold: int, gap: int) -> list[np.ndarray]:
        """Each class's rows in the other folds, but for those within ``gap`` of its held-out rows.

        Windows that overlap are alike whatever their class, which would flatter wide windows.
        """
        kept, signals = [], self._examples.signals
        for rows in self._examples.rows:
            held_out, rest = rows[self.numbers[rows] == fold], rows[self.numbers[rows] != fold]
            if len(held_out) and gap:
                after = np.searchsorted(held_out, rest)
                near = held_out[np.clip([after - 1, after], 0, len(held_out) - 1)]
                distance = np.where(signals[near] == signals[rest], abs(near - rest), gap).min(0)
                # The farthest third always stays.
                rest = rest[distance >= min(gap, np.sort(distance)[2 * len(rest) // 3])]
            kept.append(rest)
        return kept

    def _assign(self, whole_recordings: bool) -> tuple[np.ndarray, np.ndarray]:
        examples = self._examples
        recordings, count = examples.recordings, examples.recordings.max() + 1
        sizes = np.array([np.bincount(recordings[rows], minlength=count) for rows in examples.rows])
        mixed = ((sizes > 0).sum(axis=0) > 1) & ~_dominant(sizes).any(axis=0) & whole_recordings
        # Recordings of several classes are dealt in turn, those of the rarest class first.
        rarest = np.where(sizes > 0, (sizes > 0).sum(axis=1)[:, None], count + 1).argmin(axis=0)
        order = np.flatnonzero(mixed)[np.argsort(rarest[mixed], kind="stable")]
        dealt = np.zeros(count, np.int8)
        dealt[order] = _IN_TURN[np.arange(len(order)) % FOLDS]
        numbers, units = dealt[recordings], recordings.astype(np.int64)
        whole = ((sizes > 0).sum(axis=0) == 1) & ~_dominant(sizes).any(axis=0)
        keys = np.where(whole[recordings], -1, examples.occasions)
        # The rest go in consecutive groups, as neighbouring segments may be from one session.
        for rows in examples.rows:
            own = rows[~mixed[recordings[rows]]]
            if len(own):
                key = recordings[own] * (keys.max() + 2) + keys[own] + 1
                unit = self._cut_dominant(np.unique(key, return_inverse=True)[1], own, len(rows))
                size = np.bincount(unit)
                numbers[own] = ((size.cumsum() - size / 2) * FOLDS // len(own))[unit]
                units[own] = units.max() + 1 + unit
        return numbers, units

    def _cut_dominant(self, unit: np.ndarray, rows: np.ndarray, total: int) -> np.ndarray:
        """Renumber the units of a class's ``rows``. One with nearly all is cut in blocks."""
        size = np.bincount(unit)
        if total - size.max() >= max(_LEAST_SHARE * total, _LEAST_ROWS):
            return unit
        inside = unit == size.argmax()
        times = self._examples.times[rows[inside]]
        ranks = np.searchsorted(np.sort(times), times)
        if ranks.max() < len(times) // 2:  # too few instants to cut by time
            ranks = np.arange(len(times))
        finer = unit * FOLDS
        finer[inside] += ranks * FOLDS // len(times)
        return np.unique(finer, return_inverse=True)[1]


def _dominant(sizes: np.ndarray) -> np.ndarray:
    """Which of the ``(class, unit)`` counts of rows are nearly all of their class."""
    total = sizes.sum(axis=-1, keepdims=True)
    return (sizes > 0) & (total - sizes < np.maximum(_LEAST_SHARE * total, _LEAST_ROWS))


def rests_on_one_occasion(examples: Examples) -> list[bool]:
    """For each class, whether nearly all of its samples are from one occasion."""
    sizes = [np.bincount(examples.occasions[rows]) for rows in examples.rows]
    return [bool(size.max() > (1 - _LEAST_SHARE) * size.sum()) for size in sizes]


def join_repeats(examples: Examples) -> tuple[Examples, np.ndarray]:
    """Make one recording of those that share samples, so that no fold is scored on its own copy.

    Also returns the pairs of rows, as ``(2, pair)``, at which shared samples were found.
    """
    bits = np.nan_to_num(examples.x).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64) * 2 + 1
    hashes = np.zeros(len(bits), np.uint64)
    for column, factor in zip(bits.T, factors, strict=True):
        hashes += (column ^ (column >> 32)) * factor
    count = max(len(hashes) - _HASHED_ROWS, 0)
    joint, usable = np.zeros(count, np.uint64), examples.codes[:count] != UNLABELLED
    for i in range(_HASHED_ROWS):
        joint = joint * factors[0] + hashes[i : i + count]
        # Flat and coarsely quantised stretches are equal by chance.
        for step in (1, 2)[: _HASHED_ROWS - i]:
            usable &= hashes[i : i + count] != hashes[i + step : i + step + count]
    rows = np.flatnonzero(usable)
    _, first, which = np.unique(joint[rows], return_index=True, return_inverse=True)
    pairs = np.array([rows[first[which]], rows])
    pairs = pairs[:, examples.signals[pairs[0]] != examples.signals[pairs[1]]]
    sizes = np.bincount(examples.occasions[examples.codes != UNLABELLED])
    later = examples.occasions[pairs[1]]
    pairs = pairs[:, np.bincount(later)[later] >= _REPEATED_SHARE * sizes[later]]
    if not pairs.size:
        return examples, pairs
    alike = pairs[:, examples.codes[pairs[0]] == examples.codes[pairs[1]]]
    joined: dict[str, Any] = {
        "recordings": _joined(examples.recordings, pairs),
        "occasions": _joined(examples.occasions, alike),
    }
    return replace(examples, **joined), pairs


def _joined(numbers: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array, csgraph

    size = numbers.max() + 1
    links = coo_array((np.ones(pairs.shape[1]), tuple(numbers[pairs])), (size, size))
    return csgraph.connected_components(links, directed=False)[1].astype(np.int64)[numbers]


def loss_weights(examples: Examples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The labelled rows, the block of its class that each is in, and weights that balance classes.

    Weighted sums over the blocks have the balanced mean as their mean.
    """
    sizes = [len(rows) for rows in examples.rows]
    blocks = np.concatenate([np.arange(size) * LOSS_BLOCKS // size for size in sizes])
    weights = np.repeat(LOSS_BLOCKS / len(sizes) / np.array(sizes), sizes)
    return np.concatenate(examples.rows), blocks, weights


def brier_scores(
    probabilities: np.ndarray,
    rows: np.ndarray,
    codes: np.ndarray,
    blocks: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Each block's weighted Brier score, where the true classes of ``rows`` are ``codes``."""
    squares = np.einsum("tk,tk->t", probabilities, probabilities)
    brier = squares[rows] - 2 * probabilities[rows, codes] + 1
    return np.bincount(blocks, weights * brier, LOSS_BLOCKS)


def sure_gain(before: np.ndarray, after: np.ndarray, errors: float = 1.0) -> float:
    """How far the blocks' mean loss falls, less some standard errors and the least that counts."""
    gains = before - after
    return gains.mean() - errors * gains.std(ddof=1) / np.sqrt(len(gains)) - LEAST_GAIN
