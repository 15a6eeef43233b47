"""Labels: what one may be, and a compact form for those of a long signal."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mvlsw.errors import InputError

Label = int | str
UNLABELLED = -1
MAX_LABEL_LENGTH = 128
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_BACKGROUND_NAMES = ("normal", "background", "clean", "quiet", "ok", "none", "0", "false")


@dataclass(frozen=True)
class LabelRuns:
    """One label a sample, held as runs: ``values[i]`` lasts from ``edges[i]`` to the next edge."""

    values: list[Any]
    edges: np.ndarray

    @classmethod
    def of(cls, pieces: Iterable[np.ndarray]) -> Self:
        """From successive vectors of labels, none of them empty."""
        values, edges, length = [], [], 0
        for piece in pieces:
            observed = piece == piece  # NaN differs from itself
            changes = (piece[1:] != piece[:-1]) & (observed[1:] | observed[:-1])
            starts = np.flatnonzero(np.append(True, changes))
            values += piece[starts].tolist()
            edges.append(length + starts)
            length += len(piece)
        return cls(values, np.concatenate([*edges, [length]]))

    def __len__(self) -> int:
        return int(self.edges[-1])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.repeat(np.array(self.values, dtype), np.diff(self.edges))


def usual_background(classes: Sequence[Label]) -> int | None:
    """The place of the class whose name says that nothing is wrong, if there is one."""
    names = [str(label).lower() for label in classes]
    return next((names.index(name) for name in _BACKGROUND_NAMES if name in names), None)


def as_label(value: Any) -> Label:
    """A label as a plain ``str``, ``int`` or ``bool``. A whole float becomes an ``int``."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    if isinstance(value, str) and 0 < len(value) <= MAX_LABEL_LENGTH and not _CONTROL.search(value):
        return str(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, int | float) and abs(value) < 2**63 and value % 1 == 0:
        return int(value)
    raise InputError(
        f"{value!r:.60} is no label: use whole numbers, or plain text of 1 to "
        f"{MAX_LABEL_LENGTH} characters, and None for a sample without a label",
        "labels",
    )
