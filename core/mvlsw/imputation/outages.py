"""Find the long outages of single channels, and fill each from the channels beside it."""

from collections.abc import Iterator

import numpy as np

from mvlsw.imputation.neighbours import Pattern, predict
from mvlsw.imputation.tiles import spans

# A gap is an outage if it lasts this many rows, or this share of the recording. A local
# autoregression fills shorter gaps better, as it has the channel's own data close by.
_OUTAGE_ROWS, _OUTAGE_SHARE = 512, 0.25
_DEAD_ROWS = 64  # of one unchanging value
_FEWEST_ROWS = 8
_TILE_ROWS = 4096
_MOST_DONORS_A_SIDE = 3
_ENOUGH_TRIALS, _MOST_TRIALS = 4, 24
_MOST_RATIO = 5.0  # between the size of a channel and that of its donors
_SEARCHED = 64  # channels on each side; for an empty channel, doubled until there are donors


def runs(flags: np.ndarray, least: int) -> Iterator[tuple[int, slice]]:
    """The channel and the rows of each run of at least ``least`` true values."""
    for channel in np.flatnonzero(flags.sum(axis=0) >= least).tolist():
        edges = np.flatnonzero(np.diff(flags[:, channel], prepend=False, append=False))
        starts, stops = edges.reshape(-1, 2).T
        for place in np.flatnonzero(stops - starts >= least):
            yield channel, slice(int(starts[place]), int(stops[place]))


def find_dead(x: np.ndarray) -> np.ndarray:
    """Mark long runs of one value, and channels that have only one, while other channels vary."""
    dead, finite = np.zeros(x.shape, bool), np.isfinite(x)
    if len(x) < _FEWEST_ROWS:
        return dead
    for channel, rows in runs(x[1:] == x[:-1], _DEAD_ROWS - 1):
        dead[rows.start : rows.stop + 1, channel] = True
    low = x.min(axis=0, where=finite, initial=np.inf)
    constant = low == x.max(axis=0, where=finite, initial=-np.inf)
    dead |= constant & (finite.sum(axis=0) >= _FEWEST_ROWS)
    return dead & finite & (finite & ~dead).any(axis=1, keepdims=True)


def fill_outages(values: np.ndarray, std: np.ndarray, missing: np.ndarray, empty: bool) -> None:
    """Overwrite the outages in ``values`` and ``std``, which another method has filled.

    Channels that have no data at all are filled only if ``empty`` is true.
    """
    length = len(values)
    least = min(max(min(_OUTAGE_ROWS, int(_OUTAGE_SHARE * length)), _FEWEST_ROWS), length)
    outages = list(runs(missing, least))
    usable = np.asarray(~missing.all(axis=0))
    for channel, rows in outages:
        if not (usable[channel] or empty):
            continue
        count = -(-(rows.stop - rows.start) // _TILE_ROWS)
        known = _known_rows(missing[:, channel], rows)
        for _, part in spans(rows.stop - rows.start, count, margin=0):
            tile = slice(rows.start + part.start, rows.start + part.stop)
            _fill_tile(values, std, missing, usable, channel, tile, known)


def _known_rows(missing: np.ndarray, gap: slice) -> slice | None:
    """The rows on the side of the gap where the channel has more data, if it has enough."""
    sides = []
    for start, stop in (
        (max(gap.start - _TILE_ROWS, 0), gap.start),
        (gap.stop, gap.stop + _TILE_ROWS),
    ):
        seen = start + np.flatnonzero(~missing[start:stop])
        # Stop at the next long gap, where the channel's values are only a fill.
        pieces = np.split(seen, np.flatnonzero(np.diff(seen) > _DEAD_ROWS) + 1)
        sides.append(max(pieces, key=len))
    seen = max(sides, key=len)
    return slice(seen[0], seen[-1] + 1) if len(seen) >= 2 * _FEWEST_ROWS else None


def _fill_tile(
    values: np.ndarray,
    std: np.ndarray,
    missing: np.ndarray,
    usable: np.ndarray,
    channel: int,
    rows: slice,
    known: slice | None,
) -> None:
    reach = _SEARCHED
    while True:
        near = slice(max(channel - reach, 0), channel + reach + 1)
        lost = missing[rows, near].mean(axis=0)
        # A channel with no data takes the best donors that there are, and any other only good ones.
        most = 0.5 if usable[channel] else min(lost[usable[near]].min(initial=1) + 0.25, 1)
        intact = usable[near] & (lost <= most)
        if known is not None:
            intact &= missing[known, near].mean(axis=0) <= 0.5
        if intact.any() or usable[channel] or reach >= len(usable):
            break
        reach *= 2
    if not intact.any():
        return
    pattern = _pattern(intact, channel - near.start)
    earlier = None if known is None else pattern.gather(values[known, near])
    if earlier is not None and not _is_like_its_neighbours(pattern, earlier):
        return
    mean, deviation = predict(pattern, pattern.gather(values[rows, near]), earlier)
    donors_own = std[rows, channel + pattern.offsets] @ pattern.line
    largest = np.finfo(values.dtype).max
    values[rows, channel] = mean.clip(-largest, largest)
    std[rows, channel] = np.hypot(deviation, donors_own).clip(0, largest)


def _is_like_its_neighbours(pattern: Pattern, known: np.ndarray) -> bool:
    """Trials say nothing of a channel whose size or offset is far from all of theirs."""
    known = known / (np.abs(known).max() or 1.0)
    own, *donors = known[0].std(axis=1)
    means = known.mean(axis=2)
    offset, *others = np.abs(means[:, 0] - means[:, 1:] @ pattern.line)
    usual_offset = offset <= own + _MOST_RATIO * np.median(others or [offset])
    return bool(usual_offset and own / _MOST_RATIO <= np.median(donors) <= own * _MOST_RATIO)


def _pattern(intact: np.ndarray, channel: int) -> Pattern:
    """As many donors as leave enough intact channels with intact donors at the same offsets."""
    candidates = np.flatnonzero(intact)
    candidates = candidates[np.argsort(np.abs(candidates - channel), kind="stable")]
    padded = np.pad(intact, len(intact))
    for count in range(_MOST_DONORS_A_SIDE, 0, -1):
        sides = (candidates[candidates < channel][:count], candidates[candidates > channel][:count])
        offsets = np.concatenate(sides) - channel
        trials = candidates[padded[len(intact) + candidates[:, None] + offsets].all(axis=1)]
        if len(trials) >= _ENOUGH_TRIALS:
            break
    return Pattern(offsets, np.append(channel, trials[:_MOST_TRIALS]))
