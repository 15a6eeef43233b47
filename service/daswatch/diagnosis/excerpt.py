"""Choosing the channels and times to diagnose, within limits, and reading them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from daswatch.formats.errors import TooLargeError
from daswatch.formats.recording import PIECE_VALUES
from daswatch.formats.selection import parse_row
from mvlsw import InputError
from mvlsw._arguments import positive
from mvlsw.pipeline.conditioning.differentiate import differentiate as along_fibre

FEWEST_SAMPLES = 64
# How many channels on each side count as neighbours.
REACH = 2


@dataclass(frozen=True)
class Limits:
    """What is chosen explicitly is refused past these. What is left open is cut down to fit."""

    samples: int
    values: int
    channels: int


@dataclass(frozen=True)
class Source:
    """Samples that can be read by rows, and what is known about them."""

    read: Callable[[int, int], np.ndarray]
    shape: tuple[int, ...]
    sample_rate: float | None = None
    start_time_ns: int | None = None
    depths: np.ndarray | None = None
    names: Sequence[str] | None = None


@dataclass(frozen=True)
class Excerpt:
    """The chosen ``channels`` and their neighbours, as columns by channel number."""

    source: Source
    start: int
    stop: int
    channels: list[int]
    columns: dict[int, np.ndarray]
    notes: list[str]


def read_excerpt(
    source: Source,
    limits: Limits,
    *,
    channels: str | Sequence[int] | None = None,
    start: str | int | None = None,
    stop: str | int | None = None,
    differentiate: bool = False,
) -> Excerpt:
    """Read ``channels`` (such as ``"3,10-20"``) from ``start`` to ``stop`` (``"2.5s"`` or 2500)."""
    notes = []
    if source.sample_rate is None:
        notes.append("the sample rate is not known, so frequencies are in cycles per sample")
    else:
        positive(source.sample_rate, "rate")
    if differentiate and source.shape[1] < 2:
        raise InputError("differentiate needs at least two channels", "differentiate")
    rows = _rows(source, limits, start, stop, notes)
    chosen = _channels(source.shape[1], limits, channels, len(rows), notes)
    near = np.add.outer(chosen, np.arange(-REACH, REACH + 1))
    needed = np.unique(near.clip(0, source.shape[1] - 1))
    values = np.empty((len(needed), len(rows)))
    step = max(1, PIECE_VALUES // source.shape[1])
    for offset in range(0, len(rows), step):
        piece = source.read(rows[offset], min(rows[offset] + step, rows.stop))
        piece = (along_fibre(piece) if differentiate else piece)[:, needed].T
        values[:, offset : offset + step] = np.where(np.isfinite(piece), piece, np.nan)
    columns = dict(zip(needed.tolist(), values, strict=True))
    return Excerpt(source, rows.start, rows.stop, chosen, columns, notes)


def _rows(
    source: Source,
    limits: Limits,
    start: str | int | None,
    stop: str | int | None,
    notes: list[str],
) -> range:
    length = source.shape[0]
    row = partial(parse_row, rate=source.sample_rate, start_time_ns=source.start_time_ns)
    first = 0 if start is None else row("start", start)
    last = length if stop is None else min(row("stop", stop), length)
    if last - first < FEWEST_SAMPLES:
        raise InputError(
            f"a diagnosis needs {FEWEST_SAMPLES} samples, and {first}:{last} of the {length:,} "
            f"given has {max(last - first, 0)}: choose a longer stretch",
            "stop" if stop is not None else "start" if start is not None else "samples",
        )
    if last - first > limits.samples:
        if stop is not None:
            raise TooLargeError(
                f"the limit is {limits.samples:,} samples, not {last - first:,}: bring start and "
                "stop closer",
                "stop",
            )
        last = first + limits.samples
        notes.append(f"only {limits.samples:,} samples are read: choose others with start and stop")
    return range(first, last)


def _channels(
    count: int, limits: Limits, wanted: str | Sequence[int] | None, samples: int, notes: list[str]
) -> list[int]:
    most = max(1, min(limits.channels, limits.values // samples))
    if wanted is None:
        step = math.ceil(count / most)
        if step > 1:
            notes.append(f"one channel in {step} is diagnosed: name others with channels")
        return list(range(0, count, step))
    chosen = np.zeros(count, bool)
    for part in wanted.split(",") if isinstance(wanted, str) else map(str, wanted):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if not first <= last < count:
            raise InputError(
                f"cannot use the channels {part!r:.40}: give numbers or ranges such as 3,10-20, "
                f"from 0 to {count - 1}",
                "channels",
            )
        chosen[first : last + 1] = True
    if not chosen.any():
        raise InputError("channels is empty: name at least one, or leave it out", "channels")
    if chosen.sum() > most:
        raise TooLargeError(
            f"at {samples:,} samples the limit is {most:,} channels, not {chosen.sum():,}: choose "
            "fewer channels or a shorter stretch",
            "channels",
        )
    return np.flatnonzero(chosen).tolist()
