"""Fingerprints of rows, which tell a frame sent again from new data under an old number."""

import numpy as np

from mvlsw._kernels import kernel, part, prefetch, read_only
from mvlsw._state import State

UNKNOWN = 0  # the fingerprint of a row with no data
BLANK = 1  # the fingerprint of a row of zeros

_COLUMNS = 16
_ROWS_AHEAD = 4  # that are prefetched
# Odd multipliers from the golden ratio. Stored checkpoints depend on them.
_WEIGHTS = np.array([0x9E3779B97F4A7C15 ** (i + 1) % 2**64 for i in range(_COLUMNS)], np.uint64)

_RECENT = 256  # rows remembered for each doubling of age
_OPENING = 16  # and for each doubling of the distance from the start of a run
_SPARE = 2048  # rows taken in between two thinnings
_TRIES = 32


def row_fingerprints(x: np.ndarray) -> np.ndarray:
    """A 32-bit hash of each row, from channels spread along the fibre. It ignores the dtype."""
    fingerprints = np.empty(len(x), np.uint32)
    _hash_rows(read_only(x), -(-x.shape[1] // _COLUMNS), fingerprints)
    return fingerprints


@kernel
def _hash_rows(x: np.ndarray, step: int, fingerprints: np.ndarray) -> None:
    half = np.uint64(32)
    for t in range(len(x)):
        total, known = np.uint64(0), False
        for i in range(-(-x.shape[1] // step)):
            prefetch(x, (t + _ROWS_AHEAD) * x.shape[1] + i * step)
            value = np.float64(x[t, i * step])
            known |= bool(abs(value) < np.inf)
            if 0 < abs(value) < np.inf:
                bits = np.float64(value).view(np.uint64)
                total += (bits ^ (bits >> half)) * _WEIGHTS[i]
        fingerprints[t] = np.uint32(total >> half) | BLANK if known else UNKNOWN


class FingerprintIndex:
    """The fingerprints of all the latest rows of a stream, and of ever fewer older ones.

    Which rows are kept goes by sample number, so a replay matches however it is cut.
    The opening of each run stays dense, since that is where a restart or a replay begins.
    """

    def __init__(self) -> None:
        self._samples = np.zeros(0, np.int64)
        self._fingerprints = np.zeros(0, np.uint32)
        self._thin_at = _SPARE

    def add(self, start: int, fingerprints: np.ndarray, run_starts: list[int]) -> None:
        (rows,) = fingerprints.nonzero()
        samples = np.concatenate([self._samples, start + rows])
        prints = np.concatenate([self._fingerprints, fingerprints[rows]])
        if len(samples) > self._thin_at:
            kept = slice(_thin(samples, prints, np.array(run_starts, np.int64)), None)
            samples, prints = samples[kept].copy(), prints[kept].copy()
            self._thin_at = len(samples) + _SPARE
        self._samples, self._fingerprints = samples, prints

    def count(self, start: float, stop: float) -> int:
        """How many rows of this range are remembered."""
        span = self._span(start, stop)
        return span.stop - span.start

    def compare(self, fingerprints: np.ndarray, start: int, low: int, high: int) -> tuple[int, int]:
        """Of rows that begin at ``start``, count the equal and the compared ones in a range."""
        span = self._span(max(start, low), min(start + len(fingerprints), high))
        given = fingerprints[self._samples[span] - start]
        return int(np.count_nonzero(given == self._fingerprints[span])), int(
            np.count_nonzero(given)
        )

    def find(
        self, fingerprints: np.ndarray, near: float, slack: float, low: int, high: int
    ) -> int | None:
        """The start, within ``slack`` of ``near``, at which these rows were seen in a range."""
        span = self._span(max(near - slack, low), min(near + slack + len(fingerprints), high))
        hits = span.start + np.flatnonzero(np.isin(self._fingerprints[span], fingerprints))
        if not len(hits):
            return None
        central = hits[np.argsort(np.abs(self._samples[hits] - near - len(fingerprints) / 2))[:4]]
        guesses = [
            self._samples[i] - np.flatnonzero(fingerprints == self._fingerprints[i])
            for i in central
        ]
        starts = np.unique(np.concatenate([*guesses, [round(near)]]))
        starts = starts[np.abs(starts - near) <= slack]
        for start in starts[np.argsort(np.abs(starts - near), kind="stable")[:_TRIES]].tolist():
            same, compared = self.compare(fingerprints, start, low, high)
            if same > 0.75 * compared:
                return start
        return None

    def state(self) -> State:
        return {
            "samples": self._samples,
            "fingerprints": self._fingerprints,
            "thin_at": self._thin_at,
        }

    def restore(self, state: State) -> None:
        self._samples, self._fingerprints = state["samples"], state["fingerprints"]
        self._thin_at = state["thin_at"]

    def _span(self, start: float, stop: float) -> slice:
        bounds = [min(max(round(x), -1), 2**62) for x in (start, max(start, stop))]
        return slice(*self._samples.searchsorted(bounds).tolist())


@kernel
def _thin(samples: np.ndarray, fingerprints: np.ndarray, run_starts: np.ndarray) -> int:
    """Move the rows that are still kept to the end, and return the first of them."""
    first, run, age, later = len(samples), len(run_starts) - 1, 0, samples[-1]
    for i in range(len(samples) - 1, -1, -1):
        sample = samples[i]
        # A jump ahead ages rows by no more than the length of the stream before it.
        age, later = age + min(later - sample, sample - samples[0] + _SPARE), sample
        while run and run_starts[run] > sample:
            run -= 1
        into_run = sample - run_starts[run]
        if _on_grid(sample, age // _RECENT) or _on_grid(into_run, abs(into_run) // _OPENING):
            first -= 1
            samples[first], fingerprints[first] = sample, fingerprints[i]
    return first


@part
def _on_grid(sample: int, spacing: int) -> bool:
    """Whether a sample is a multiple of the largest power of two that is within the spacing."""
    return (sample & -sample) > spacing // 2 or sample == 0
