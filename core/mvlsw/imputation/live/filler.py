"""Which rows of a stream are held, filled and passed on."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from mvlsw._kernels import read_only
from mvlsw._state import State
from mvlsw.errors import InputError
from mvlsw.imputation.live.channels import fill_runs, measure_runs
from mvlsw.imputation.live.parameters import HISTORY, STRIDE, WINDOW
from mvlsw.imputation.live.rows import Workspace, fill_rows, make_workspace, next_change


@dataclass(frozen=True)
class Piece:
    """Consecutive rows that have become final.

    ``values`` is None where no channel has data. ``filled`` marks the imputed values, and is None
    if there are none. A long gap on some of the channels is NaN in ``values``. In a ``steady``
    piece, every row has NaN on the same channels.
    """

    start: int
    length: int
    values: np.ndarray | None
    filled: np.ndarray | None = None
    steady: bool = False


class GapFiller:
    """Fill each run of at most ``max_gap`` missing samples on a channel, and pass on the rest.

    Clean rows pass at once, uncopied. From a missing value on, rows are held until the gap has
    closed and a few more have come, or until it has proved too long. The fill is the conditional
    mean under an autoregression fitted to the channel's recent past, helped by neighbouring
    channels that have data. The values do not depend on how the stream is cut into frames.

    With a ``batch``, rows that are held stay so until there are that many or :meth:`catch_up` is
    called, so that many short gaps make one piece. Read-only frames are held without a copy.

    >>> x = np.sin(0.9 * np.arange(300.0))[:, None]
    >>> filler = GapFiller(channels=1, max_gap=10)
    >>> pieces = filler.update(x[:200]) + filler.skip(2) + filler.update(x[202:])
    >>> bool(abs(np.concatenate([piece.values for piece in pieces]) - x).max() < 0.01)
    True
    """

    def __init__(self, channels: int, max_gap: int, batch: int = 0) -> None:
        if channels < 1:
            raise InputError(f"channels must be at least 1, not {channels}", "channels")
        if max_gap < 0:
            raise InputError(f"max_gap must be 0 or more samples, not {max_gap}", "max_gap")
        self.channels = int(channels)
        self.max_gap = int(max_gap)
        self._batch = batch
        self._position = 0
        # The latest final rows; sample t is in row t % HISTORY.
        self._history = np.full((HISTORY, channels), np.nan, np.float32)
        # Channels whose last final value was left missing: their run is known to be too long.
        self._out = np.zeros(channels, bool)
        self._held: list[np.ndarray] = []
        self._held_rows = 0
        # Which of the first held rows were filled along with an earlier window.
        self._held_filled = np.zeros((0, channels), bool)
        self._wanted = 0

    @property
    def delay(self) -> int:
        """The most rows that are ever held back."""
        return WINDOW + self.max_gap if self.max_gap else 0

    def update(self, x: np.ndarray) -> list[Piece]:
        """Take the next rows, in which NaN and infinite values are missing."""
        if x.ndim != 2 or x.shape[1] != self.channels:
            raise InputError(f"x must have shape (time, {self.channels}), not {x.shape}", "x")
        if not len(x):
            return []
        if not self._held and self._is_steady(x):
            return self._emit(x, None, blank=bool(self._out.all()), steady=True)
        if self._held_rows + len(x) < max(self._wanted, self._batch):
            self._held.append(x.copy() if x.flags.writeable else x)
            self._held_rows += len(x)
            return []
        return self._work([*self._held, x], final=False)

    def skip(self, n: int) -> list[Piece]:
        """Take ``n`` rows that are wholly missing."""
        if n < 0:
            raise InputError(f"cannot skip {n} rows", "n")
        pieces: list[Piece] = []
        while n and (self._held or not self._out.all()):
            rows = min(n, max(self._wanted - self._held_rows, WINDOW))
            dtype = _float_type(self._held[-1]) if self._held else self._history.dtype
            pieces += self.update(np.broadcast_to(np.array(np.nan, dtype), (rows, self.channels)))
            n -= rows
        if n:
            self._history[np.arange(min(n, HISTORY)) + self._position % HISTORY - HISTORY] = np.nan
            if pieces and pieces[-1].values is None:
                last = pieces.pop()
                pieces.append(Piece(last.start, last.length + n, None))
            else:
                pieces.append(Piece(self._position, n, None))
            self._position += n
        return pieces

    def catch_up(self) -> list[Piece]:
        """Give up the rows that are held only to make a batch."""
        is_due = self._held and self._held_rows >= self._wanted
        return self._work(self._held, final=False) if is_due else []

    def flush(self) -> list[Piece]:
        """Give up every held row, filling a short open gap from its past. More data may follow."""
        return self._work(self._held, final=True) if self._held else []

    def state(self) -> State:
        """Return what :meth:`restore` needs to continue bit for bit."""
        return {
            "position": self._position,
            "history": self._history.copy() if self.max_gap else None,
            "out": self._out.copy(),
            "held": _joined(self._held) if self._held else None,
            "held_filled": self._held_filled,
            "wanted": self._wanted,
        }

    def restore(self, state: State) -> None:
        """Continue from the :meth:`state` of a filler with the same settings."""
        self._position = state["position"]
        if state["history"] is not None:
            self._history = state["history"].copy()
        self._out = state["out"].copy()
        self._held = [] if state["held"] is None else [state["held"]]
        self._held_rows = sum(map(len, self._held))
        self._held_filled = state["held_filled"]
        self._wanted = state["wanted"]

    def _is_steady(self, x: np.ndarray) -> bool:
        """Whether ``x`` lacks the channels that are out, and nothing else."""
        if x.dtype.kind != "f":
            return not self._out.any()
        if not self._out[0] and np.isnan(x[0, 0]):
            return False
        return next_change(read_only(x.astype(_float_type(x), copy=False)), 0, self._out) == len(x)

    @cached_property
    def _workspace(self) -> Workspace:
        return make_workspace()

    def _work(self, parts: list[np.ndarray], final: bool) -> list[Piece]:
        """Decide as many rows of ``parts`` as can be decided, and hold the others."""
        oldest = self._position % HISTORY
        rows = _joined(parts, self._history[oldest:], self._history[:oldest])
        filled = np.zeros(rows.shape, bool)
        filled[HISTORY : HISTORY + len(self._held_filled)] = self._held_filled
        blank = np.zeros(len(rows), bool)
        self._wanted = 0
        t, steady, largest = HISTORY, True, float(np.finfo(rows.dtype).max)
        while t < len(rows):
            if self._out.all():
                change = next_change(read_only(rows), t, self._out)
                blank[t:change], t = True, change
            else:
                t = fill_rows(rows, filled, t, self._out, self.max_gap, largest, self._workspace)
            if t == len(rows):
                break
            stop = self._decide(rows, filled, t, final)
            if stop == t:
                break
            lost = ~np.isfinite(rows[t:stop])
            if lost.any():
                rows[t:stop][lost] = np.nan
                blank[t:stop] = lost.all(axis=1)
            steady = steady and bool((lost == self._out).all())
            self._out = lost[-1].copy()
            t = stop
        self._held = [rows[t:].copy()] if t < len(rows) else []
        self._held_rows = len(rows) - t
        marked = np.flatnonzero(filled[t:].any(axis=1))
        self._held_filled = filled[t : t + (marked[-1] + 1 if len(marked) else 0)].copy()
        if t == HISTORY:
            return []
        edges = [HISTORY, *(np.flatnonzero(np.diff(blank[HISTORY:t])) + HISTORY + 1).tolist(), t]
        return [
            piece
            for a, b in pairwise(edges)
            for piece in self._emit(rows[a:b], filled[a:b], bool(blank[a]), steady)
        ]

    def _decide(self, rows: np.ndarray, filled: np.ndarray, t: int, final: bool) -> int:
        """Fill the gaps that begin at or soon after row ``t``. Returns where final rows end."""
        if not self.max_gap:
            return min(t + STRIDE, len(rows))
        if not (~np.isfinite(rows[t]) & ~self._out).any():
            if np.isinf(rows[t]).any():  # or a channel stuck at infinity would stop every row
                rows[t:][np.isinf(rows[t:])] = np.nan
            return t + 1  # a channel has come back, and no gap begins
        # The window doubles, so that its size depends on the data alone and the work stays linear.
        size = WINDOW
        while True:
            if t + size > len(rows) and not final:
                self._wanted = size
                return t
            window = rows[t : t + size]
            longest, complete, needed = measure_runs(window, self._out, STRIDE, self.max_gap)
            if needed <= size or size == self.delay or len(window) < size:
                break
            size = min(2 * size, self.delay)
        context = slice(t - HISTORY, t + size)
        fill_runs(rows[context], filled[context], self._out, longest, complete, STRIDE)
        return min(t + STRIDE, len(rows))

    def _emit(
        self, values: np.ndarray, filled: np.ndarray | None, blank: bool, steady: bool
    ) -> list[Piece]:
        start = self._position
        self._position += len(values)
        if self.max_gap:
            self._remember(values[-HISTORY:])
        if blank:
            return [Piece(start, len(values), None)]
        if filled is not None and not filled.any():
            filled = None
        return [Piece(start, len(values), values, filled, steady)]

    def _remember(self, recent: np.ndarray) -> None:
        if self._history.dtype != _float_type(recent):
            with np.errstate(over="ignore"):
                self._history = self._history.astype(_float_type(recent))
        stop = self._position % HISTORY
        wrapped = max(len(recent) - stop, 0)
        self._history[HISTORY - wrapped :] = recent[:wrapped]
        self._history[stop - len(recent) + wrapped : stop] = recent[wrapped:]


def _float_type(*arrays: np.ndarray) -> type[np.floating]:
    """The narrower of float32 and float64 that holds every value of ``arrays`` exactly."""
    narrow = all(a.itemsize <= (4 if a.dtype.kind == "f" else 2) for a in arrays)
    return np.float32 if narrow else np.float64


def _joined(parts: list[np.ndarray], *past: np.ndarray) -> np.ndarray:
    """The ``past`` and then the ``parts``, in the floating type of the parts."""
    with np.errstate(over="ignore"):
        return np.concatenate([*past, *parts], dtype=_float_type(*parts))
