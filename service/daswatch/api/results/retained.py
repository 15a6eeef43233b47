"""Reading retained samples back, with their short gaps filled."""

from dataclasses import dataclass

import numpy as np

from daswatch.errors import NotFound, TooLarge
from daswatch.store import Store
from daswatch.store.streams import Stream, StreamState
from mvlsw import InputError
from mvlsw.imputation.live import GapFiller
from mvlsw.pipeline.conditioning.common_mode import remove_common_mode

# Rows read on each side of a range, for the fill to lean on.
_CONTEXT = 256


@dataclass(frozen=True)
class Excerpt:
    values: np.ndarray  # NaN in gaps that are too long to fill
    filled: np.ndarray


def retained_range(state: StreamState, start: int | None, stop: int | None) -> range:
    """The part of ``start`` to ``stop`` that is retained."""
    if start is not None and stop is not None and stop <= start:
        raise InputError(f"the range {start} to {stop} is empty: stop must be the greater", "stop")
    oldest, newest = state.retained or (0, 0)
    rows = range(max(oldest, start or 0), newest if stop is None else min(newest, stop))
    if not rows and (start, stop) != (None, None):
        held = f"only {oldest} to {newest} are" if state.retained else "none are"
        raise NotFound(f"those samples are not retained: {held}", "start")
    return rows


def channel_range(stream: Stream, first: int | None, last: int | None) -> range:
    highest = stream.settings.channels - 1
    first, last = first or 0, highest if last is None else last
    if not first <= last <= highest:
        raise InputError(
            f"channels {first} to {last} do not lie in order within 0 to {highest}", "last_channel"
        )
    return range(first, last + 1)


def check_size(rows: range, channels: range, most: int, remedy: str) -> None:
    if len(rows) * len(channels) > most:
        raise TooLarge(
            f"{len(rows):,} samples of {len(channels):,} channels pass the limit of {most:,} "
            f"values: {remedy} at most {most // len(channels):,} samples, or fewer channels",
            "stop",
        )


def widened(state: StreamState, rows: range, margin: int) -> range:
    oldest, newest = state.retained or (0, 0)
    return range(max(oldest, rows.start - margin), min(newest, rows.stop + margin))


def read_filled(store: Store, state: StreamState, rows: range, channels: range) -> Excerpt:
    """Retained ``rows``, with the gaps filled that the worker fills."""
    longest = state.stream.settings.for_pipeline().longest_fill
    # A gap that runs past the margin is too long to fill, whatever lies beyond.
    read = widened(state, rows, _CONTEXT + longest)
    first, sent = read.start, store.series.samples(state.stream, read.start, read.stop, channels)
    filler = GapFiller(len(channels), longest)
    values, filled = np.full(sent.shape, np.nan), np.zeros(sent.shape, bool)
    for piece in filler.update(sent) + filler.flush():
        if piece.values is not None:
            values[piece.start : piece.start + piece.length] = piece.values
        if piece.filled is not None:
            filled[piece.start : piece.start + piece.length] = piece.filled
    values[np.isinf(values)] = np.nan
    wanted = slice(rows.start - first, rows.stop - first)
    return Excerpt(values[wanted], filled[wanted])


def read_destriped(store: Store, state: StreamState, rows: range, channels: range) -> Excerpt:
    """The same, with the common mode taken out within stripe events, over the whole fibre."""
    stream, read = state.stream, widened(state, rows, _CONTEXT)
    first, whole = read.start, read_filled(store, state, read, range(stream.settings.channels))
    values = whole.values
    stripes = store.events.search(
        stream.id, kinds=["stripe"], source="detector", start=rows.start, stop=rows.stop
    )
    for event in store.events.fetch(stream.id, [stripe.id for stripe in stripes]):
        begin = max(event["start_sample"] - first, 0)
        end = min(event["stop_sample"] - first, len(values))
        if begin < end:
            near = slice(max(0, begin - _CONTEXT), end + _CONTEXT)
            values[near] = remove_common_mode(
                values[near],
                begin - near.start,
                end - near.start,
                event["first_channel"],
                event["last_channel"],
            )
    wanted = np.s_[rows.start - first : rows.stop - first, channels.start : channels.stop]
    return Excerpt(values[wanted], whole.filled[wanted])
