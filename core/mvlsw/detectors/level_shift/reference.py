"""The last minute of a level, and the reference that it is compared with."""

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.level_shift import parameters as p

_UNKNOWN = np.iinfo(np.int16).min
_MANY = 5  # intervals: of fewer, the floor is the lowest, since the second is too near the median


def ranked(values: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Pick one entry along the first axis of sorted values, for each position of the others."""
    flat = values.reshape(len(values), -1)
    return flat[rank.ravel(), np.arange(flat.shape[1])].reshape(rank.shape)


def median(values: np.ndarray) -> np.ndarray:
    """The lower median of the known values along the last axis, or NaN if there are none."""
    ordered = np.sort(values)  # NaN goes last
    if not np.isnan(ordered[..., -1]).any():
        return ordered[..., (values.shape[-1] - 1) // 2]
    known = values.shape[-1] - np.isnan(values).sum(axis=-1)
    return ranked(np.moveaxis(ordered, -1, 0), np.maximum(known - 1, 0) // 2)


class Reference:
    """Holds a ``(band, column)`` level for each of the last ``depth`` intervals.

    ``floor`` is the second lowest of them, which for intervals' minima is about the 10th percentile
    of the rows. ``ceiling`` is the second highest, and ``spread`` the median less the lowest.
    ``values`` is the reference: the median of each column's first five floors. It is provisional
    from the first, and never moves after the fifth.

    A signed level, which is not ``in_db``, errs both ways, so its floor is the median instead.
    """

    def __init__(self, shape: tuple[int, int], depth: int, in_db: bool = True) -> None:
        self._in_db = in_db
        self.recent = np.full((depth, *shape), np.nan, np.float32)  # the latest is last
        self.starts: list[int] = []  # of those intervals
        self.values = np.full(shape, np.nan, np.float32)
        self.floors_learnt = np.zeros(shape[1], np.uint8)
        # How much each level usually varies. The owner says how that is measured.
        self.scatter = np.full(shape, np.nan, np.float32)
        self._floors = np.empty((p.LEARNING_FLOORS, shape[0], 0), np.float32)  # of ``_learning``
        self._intervals = 0
        self._stored: State | None = None  # checkpoints come more often than intervals
        self._rank()

    @property
    def learnt(self) -> np.ndarray:
        """Which columns have their final reference."""
        return self.floors_learnt == p.LEARNING_FLOORS

    @property
    def caution(self) -> np.ndarray:
        """The factor on each column's threshold, which is above 1 while it is learning."""
        left = (p.LEARNING_FLOORS - self.floors_learnt) / np.float32(p.LEARNING_FLOORS - 1)
        return 1 + (p.PROVISIONAL_FACTOR - 1) * left

    @property
    def minute_is_over(self) -> bool:
        """True for the first interval that has a floor, and then once in every ``depth``."""
        depth = len(self.recent)
        return self._intervals % depth == (depth + 1) // 2

    @property
    def since(self) -> int:
        """The sample from which a change must have lasted to move the floor up."""
        return self.starts[min(1, len(self.starts) - 1)]

    def add(self, start: int, level: np.ndarray) -> None:
        """Take the level of the next interval."""
        if self._in_db:
            level = np.rint(np.minimum(np.maximum(level, -500), 500) / p.LEVEL_RESOLUTION_DB)
            level *= p.LEVEL_RESOLUTION_DB
        self.recent[:-1], self.recent[-1] = self.recent[1:], level
        self.starts = [*self.starts, start][-len(self.recent) :]
        self._intervals, self._stored = self._intervals + 1, None
        self._rank()

    def follow_scatter(self, scatter: np.ndarray, limit: np.ndarray | float) -> None:
        """Average ``scatter``, counting no value as more than ``limit`` above the average."""
        memory = min(max(self._intervals - len(self.recent) // 2 + 1, 1), p.SCATTER_MEMORY)
        step = np.minimum(scatter - self.scatter, limit) / np.float32(memory)
        moved = self.scatter + step
        if (unknown := np.isnan(moved)).any():
            moved[unknown] = np.fmax(self.scatter, scatter)[unknown]
        self.scatter = moved

    def learn(self, shifted: np.ndarray) -> None:
        """Once a minute, add the floor to the references that are still being learnt.

        Where the level has ``shifted`` from a provisional reference, that reference is kept.
        """
        if not self.minute_is_over or self.learnt.all():
            return
        floors = np.full((p.LEARNING_FLOORS, *self.values.shape), np.nan, np.float32)
        floors[:, :, self._learning] = self._floors
        columns = np.flatnonzero(~self.learnt & ~np.isnan(self.floor).all(axis=0))
        floor = np.where(shifted, self.values, self.floor)
        floors[self.floors_learnt[columns], :, columns] = floor[:, columns].T
        self.values[:, columns] = median(np.moveaxis(floors[:, :, columns], 0, -1))
        self.floors_learnt[columns] += 1
        self._floors = floors[:, :, self._learning]

    def accept(self, columns: range) -> None:
        """Take the present floor as the reference. A column that has none learns one again."""
        before, chosen = self._learning, slice(columns.start, columns.stop)
        self.values[:, chosen] = self.floor[:, chosen]
        known = ~np.isnan(self.floor[:, chosen]).all(axis=0)
        self.floors_learnt[chosen] = np.where(known, p.LEARNING_FLOORS, 0)
        self._floors, self._stored = self._floors[:, :, self._learning[before]], None

    def state(self) -> State:
        levels = {"recent": self.recent, "values": self.values, "floors": self._floors}
        self._stored = self._stored or {
            "levels": {name: self._packed(array) for name, array in levels.items()},
            "starts": self.starts,
            "floors_learnt": self.floors_learnt,
            "scatter": self.scatter,
            "intervals": self._intervals,
        }
        return self._stored

    def restore(self, state: State) -> None:
        levels = {name: self._unpacked(array) for name, array in state["levels"].items()}
        self.recent, self.values, self._floors = (
            levels["recent"],
            levels["values"],
            levels["floors"],
        )
        self.starts, self.floors_learnt = state["starts"], state["floors_learnt"]
        self.scatter, self._intervals = state["scatter"], state["intervals"]
        self._stored = None
        self._rank()

    @property
    def _learning(self) -> np.ndarray:
        return (self.floors_learnt > 0) & ~self.learnt

    def _rank(self) -> None:
        ordered = np.sort(self.recent, axis=0)
        if len(ordered) >= _MANY and not np.isnan(ordered[-1]).any():
            middle = ordered[len(ordered) // 2]
            self.floor, self.ceiling = ordered[1] if self._in_db else middle, ordered[-2]
            self.spread = middle - ordered[0]
            return
        known = len(ordered) - np.isnan(ordered).sum(axis=0)
        enough = known >= (len(ordered) + 1) // 2
        rank = (known >= _MANY).astype(np.intp)
        unknown = np.float32("nan")
        middle = ranked(ordered, known // 2)
        self.floor = np.where(enough, ranked(ordered, rank) if self._in_db else middle, unknown)
        self.spread = np.where(enough, middle - ordered[0], unknown)
        self.ceiling = np.where(enough, ranked(ordered, np.maximum(known - 1, 0) - rank), unknown)

    def _packed(self, levels: np.ndarray) -> np.ndarray:
        if not self._in_db:
            return levels
        return np.nan_to_num(levels / p.LEVEL_RESOLUTION_DB, nan=_UNKNOWN).astype(np.int16)

    def _unpacked(self, stored: np.ndarray) -> np.ndarray:
        if not self._in_db:
            return stored
        levels = np.where(stored == _UNKNOWN, np.nan, stored * p.LEVEL_RESOLUTION_DB)
        return levels.astype(np.float32)
