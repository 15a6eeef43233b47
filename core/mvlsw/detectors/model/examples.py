"""Training examples from labelled stretches of raw fibre."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mvlsw.detectors.model.stacks import Stacker
from mvlsw.errors import InputError
from mvlsw.results import Zone


def examples_from(
    x: np.ndarray,
    zones: Sequence[Zone],
    label: int | str | np.ndarray,
    first_channel: int | None = None,
    last_channel: int | None = None,
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Signals and labels for ``train(..., reads="stacks")``: one of each for every zone labelled.

    ``x`` is a stretch of the whole fibre, and ``label`` is one for all of it or one a sample.

    >>> zones = [Zone("upper", 0, 31), Zone("lower", 32, 63)]
    >>> x = np.random.default_rng(0).normal(size=(500, 64))
    >>> signals, labels = examples_from(x, zones, "leak", first_channel=30)
    >>> [signal.shape for signal in signals], str(labels[0][0])
    ([(500, 4)], 'leak')
    """
    if np.ndim(label) and np.shape(label) != (len(x),):
        raise InputError(
            f"there are {len(x)} samples and {len(np.atleast_1d(label))} labels: "
            "give one label a sample",
            "labels",
        )
    chosen = [zones[place] for place in zones_labelled(zones, first_channel, last_channel)]
    if not len(x):
        raise InputError("a labelled range holds no samples: check its start and stop", "labels")
    (stacks,) = zone_stacks([x], chosen)
    labels = np.broadcast_to(label, len(x))
    return [stacks[:, place].copy() for place in range(len(chosen))], [labels] * len(chosen)


def zone_stacks(pieces: Iterable[np.ndarray], zones: Sequence[Zone]) -> Iterator[np.ndarray]:
    """The ``(time, zone, stack)`` stacks of each of the successive pieces of a stretch of fibre."""
    stacker = None
    for piece in pieces:
        if stacker is None:
            _check_width(piece, zones)
            stacker = Stacker(piece.shape[1], zones)
            stacker.prime(piece)
        yield stacker.update(piece)


def zones_labelled(
    zones: Sequence[Zone], first_channel: int | None, last_channel: int | None
) -> list[int]:
    """The places of the zones that a label covers: at least half of each, or else the most."""
    edges = np.array([(zone.first_channel, zone.last_channel + 1) for zone in zones], np.float64)
    first = -np.inf if first_channel is None else first_channel
    stop = np.inf if last_channel is None else last_channel + 1
    covered = np.diff(edges.clip(first, stop))[:, 0] / np.diff(edges)[:, 0]
    if covered.max() <= 0:
        raise InputError(
            f"the labelled channels, {first_channel or 0} to {last_channel or 'the last'}, lie in "
            f"no zone: the zones cover channels {edges.min():.0f} to {edges.max() - 1:.0f}",
            "first_channel",
        )
    return np.flatnonzero(covered >= min(0.5, covered.max())).tolist()


def _check_width(x: np.ndarray, zones: Sequence[Zone]) -> None:
    needed = max(zone.last_channel for zone in zones) + 1
    if x.ndim != 2 or x.shape[1] < needed:
        raise InputError(
            f"the zones need (time, channel) samples of {needed} channels, not {x.shape}", "zones"
        )
