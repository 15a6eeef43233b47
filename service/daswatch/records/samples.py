"""A stream's raw samples: the latest from the broker, and older ones from the clips of events."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from daswatch.records.past import Past
from daswatch.store import Store
from daswatch.store.streams import StreamState

if TYPE_CHECKING:
    from daswatch.history.clips import Clip

Piece = tuple[int, int, np.ndarray]  # its first sample, its first channel, and its values
_FURTHEST = 1 << 24  # samples, that a run of clips is followed for


def assembled(pieces: Iterable[Piece], rows: range, channels: range) -> np.ndarray:
    """Pieces as one array of their own type, or of a float type with NaN if they leave holes."""
    pieces = list(pieces)
    known = np.zeros((len(rows), len(channels)), bool)
    places = [np.s_[row - rows.start :, channel - channels.start :] for row, channel, _ in pieces]
    for place, (_, _, values) in zip(places, pieces, strict=True):
        known[place][: len(values), : values.shape[1]] = True
    types = {values.dtype for _, _, values in pieces}
    if pieces and known.all():
        out = np.empty(known.shape, np.result_type(*types))
    else:
        out = np.full(known.shape, np.nan, np.result_type(np.float32, *types))
    for place, (_, _, values) in zip(places, pieces, strict=True):
        out[place][: len(values), : values.shape[1]] = values
    return out


def _common(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


class Samples:
    def __init__(self, store: Store, state: StreamState, past: Past) -> None:
        self._store, self._stream, self._past = store, state.stream, past
        self._retained = state.retained

    def held(
        self, start: int | None, stop: int | None, channels: range | None = None
    ) -> tuple[int, int] | None:
        """The unbroken run of samples that a range touches. The broker's is preferred.

        With ``channels``, only clips that have them all count.
        """
        if self._retained and (stop is None or stop > self._retained[0]):
            oldest = self._retained[0]
            if start is None or start >= oldest:
                return self._retained
            return self._runs(max(start, oldest - _FURTHEST), oldest, channels)[-1]
        start = start or 0
        first = None
        if self._past:
            with self._past.optional():
                first = self._past.history.clips.first_after(self._past.row.key, start)
        if first is not None:
            begin = max(start, first)
            end = begin + _FURTHEST if stop is None else min(stop, begin + _FURTHEST)
            for low, high in self._runs(begin, end, channels) if begin < end else ():
                if low < end and high > begin:
                    return low, high
        self._past.check()
        return self._retained

    def read(self, start: int, stop: int, channels: range) -> np.ndarray:
        """The samples as float64, with NaN where none is kept."""
        out = np.full((stop - start, len(channels)), np.nan)
        for row, channel, values in self._pieces(range(start, stop), channels):
            corner = out[row - start :, channel - channels.start :]
            corner[: len(values), : values.shape[1]] = values
        return out

    def as_sent(self, start: int, stop: int, channels: range) -> np.ndarray:
        """The samples in the sender's type, or in a float type with NaN if some are not kept."""
        rows = range(start, stop)
        return assembled(self._pieces(rows, channels), rows, channels)

    def _clips(self, start: int, stop: int) -> "list[Clip]":
        past = self._past
        with past.optional():
            return past.history.clips.overlapping(past.row.key, start, stop) if past else []
        return []

    def _runs(self, start: int, stop: int, channels: range | None) -> list[tuple[int, int]]:
        """The runs that the clips in a range and the broker's samples make together, in order."""
        spans = [self._retained] if self._retained else []
        for rows, held in (clip.window for clip in self._clips(start, stop)):
            if channels is None or _common(held, channels) == channels:
                spans.append((rows.start, rows.stop))
        runs: list[tuple[int, int]] = []
        for low, high in sorted(spans):
            if runs and low <= runs[-1][1]:
                low, high = runs[-1][0], max(high, runs.pop()[1])
            runs.append((low, high))
        return runs

    def _pieces(self, rows: range, channels: range) -> Iterator[Piece]:
        recent = self._store.series.pieces(self._stream, rows.start, rows.stop, channels)
        first = next(recent, None)
        stop = first[0] if first else rows.stop
        if rows.start < stop and not (self._retained and self._retained[0] <= rows.start and first):
            yield from self._from_clips(range(rows.start, stop), channels)
        for row, values in chain([first], recent) if first else ():
            yield row, channels.start, values

    def _from_clips(self, rows: range, channels: range) -> Iterator[Piece]:
        done = rows.start  # all of the channels have been given up to here
        for clip in self._clips(rows.start, rows.stop):
            held = clip.window
            some = _common(held.rows, range(done, rows.stop))
            across = _common(held.channels, channels)
            if not (some and across):
                continue
            row, channel = some.start - held.rows.start, across.start - held.channels.start
            with self._past.history.clips.samples(clip) as dataset:
                values = dataset[row : row + len(some), channel : channel + len(across)]
            yield some.start, across.start, values
            if across == channels and some.start == done:
                done = some.stop
