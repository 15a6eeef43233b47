"""Reading samples back from the broker or from clips, with their short gaps filled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from daswatch.api.events.members import all_events
from daswatch.api.streams.state import pipeline_status
from daswatch.errors import NotFound, TooLarge
from daswatch.records import EventQuery, Records, StreamRecords
from daswatch.store.streams import Stream
from mvlsw import InputError, impute
from mvlsw.imputation.live import GapFiller
from mvlsw.pipeline.conditioning.common_mode import remove_common_mode
from mvlsw.pipeline.conditioning.unwrap import Unwrapper

# Rows read on each side of a range, for the fill to lean on.
_CONTEXT = 256
# Channels read on each side of a range, from which an empty one is filled.
_NEIGHBOURS = 32
_MOST_TO_IMPUTE = 1 << 22


@dataclass(frozen=True)
class Excerpt:
    values: np.ndarray  # NaN in gaps that are too long to fill
    filled: np.ndarray


def retained_range(
    view: StreamRecords, start: int | None, stop: int | None, channels: range | None = None
) -> range:
    """The part of ``start`` to ``stop`` that is kept. Only clips with all ``channels`` count."""
    if start is not None and stop is not None and stop <= start:
        raise InputError(f"the range {start} to {stop} is empty: stop must be the greater", "stop")
    oldest, newest = view.samples.held(start, stop, channels) or (0, 0)
    rows = range(max(oldest, start or 0), newest if stop is None else min(newest, stop))
    if not rows and (start, stop) != (None, None):
        recent = view.state.retained
        held = f"only {recent[0]} to {recent[1]} are" if recent else "none are"
        which = f" of channels {channels[0]} to {channels[-1]}" if channels else ""
        raise NotFound(
            f"those samples are not retained: {held}, and no clip{which} has them", "start"
        )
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


def widened(view: StreamRecords, rows: range, margin: int) -> range:
    oldest, newest = view.samples.held(rows.start, rows.stop) or (rows.start, rows.stop)
    return range(max(oldest, rows.start - margin), min(newest, rows.stop + margin))


def _unwrapped(view: StreamRecords, sent: np.ndarray, first: int, channels: range) -> np.ndarray:
    """Samples from ``first`` on, with phase unwrapped if the worker has had to unwrap any."""
    period = view.state.stream.settings.wrap_period
    if not pipeline_status(view.state).get("phase_wraps") or np.isnan(sent).all():
        return sent
    if period is None:
        row, column = divmod(int(np.isnan(sent).argmin()), len(channels))
        dtype = view.samples.as_sent(first + row, first + row + 1, channels[column:][:1]).dtype
        period = 256.0**dtype.itemsize if dtype.kind == "i" else 0.0
    return np.concatenate(Unwrapper(len(channels)).update(sent, float(period)))


def read_filled(view: StreamRecords, rows: range, channels: range, unwrap: bool = False) -> Excerpt:
    """Retained ``rows``, with the gaps filled that the worker fills."""
    longest = view.state.stream.settings.for_pipeline().longest_fill
    # A gap that runs past the margin is too long to fill, whatever lies beyond.
    read = widened(view, rows, _CONTEXT + longest)
    first, sent = read.start, view.samples.read(read.start, read.stop, channels)
    if unwrap:
        sent = _unwrapped(view, sent, first, channels)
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


def read_destriped(records: Records, view: StreamRecords, rows: range, channels: range) -> Excerpt:
    """The same, with the common mode taken out within stripe events, over the whole fibre."""
    stream, read = view.state.stream, widened(view, rows, _CONTEXT)
    first, whole = read.start, read_filled(view, read, range(stream.settings.channels))
    values = whole.values
    stripes = EventQuery(
        stream=stream.id, kinds=("stripe",), source="detector", start=rows.start, stop=rows.stop
    )
    for event in all_events(records, stripes):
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


def with_empty_filled(
    read: Callable[[range, range], Excerpt], view: StreamRecords, rows: range, channels: range
) -> Excerpt:
    """What ``read`` gives, with empty and dead channels filled from those beside them.

    Rows in which no channel has data stay NaN.
    """
    last = min(channels.stop + _NEIGHBOURS, view.state.stream.settings.channels)
    near = range(max(channels.start - _NEIGHBOURS, 0), last)
    check_size(rows, near, _MOST_TO_IMPUTE, "fill_empty reads the neighbours too, so ask for")
    longer = widened(view, rows, _CONTEXT)
    whole = read(longer, near)
    if (present := ~np.isnan(whole.values).all(axis=1)).any():
        result = impute(whole.values[present], fill_empty=True)
        whole.values[present] = result.values
        whole.filled[present] |= result.mask
    own = slice(rows.start - longer.start, rows.stop - longer.start)
    wanted = np.s_[own, channels.start - near.start : channels.stop - near.start]
    return Excerpt(whole.values[wanted], whole.filled[wanted])
