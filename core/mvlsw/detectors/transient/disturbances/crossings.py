"""Telling apart two sources that are too fast for snapshots to follow.

Each channel is loudest as a source passes it, so the passages of two lie on two lines. These are
found one after the other, each as the line through two passages that has most amplitude near it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.events import Track
from mvlsw.zones import even_edges


class Arm(NamedTuple):
    """A line, and the (3, passage) samples, channels and amplitudes that lie on it."""

    slowness: float  # samples a channel
    intercept: float  # the sample at channel 0
    passages: np.ndarray

    def at(self, channel: float) -> float:
        return self.intercept + self.slowness * channel


def two_lines(passages: np.ndarray) -> tuple[Arm, Arm] | None:
    """Return the lines, if two explain nearly all of the amplitude and one does not."""
    samples, _, size = passages
    duration, total = samples.max() - samples.min(), size.sum()
    if len(samples) < 2 * params.FRONT_CHANNELS or duration < params.FRONT_CELLS * CELL:
        return None
    unexplained = (1 - params.FRONT_FIT) * total
    for share in params.LINE_SHARES:
        tolerance = max(params.LINE_CELLS * CELL, share * duration)
        first, rest = _best_line(passages, tolerance)
        if first is None or rest[2].sum() < unexplained:
            return None
        second, rest = _best_line(rest, tolerance)
        if second is not None and rest[2].sum() < unexplained:
            return first, second
    return None


def _best_line(passages: np.ndarray, tolerance: float) -> tuple[Arm | None, np.ndarray]:
    """Return the best line, if it is long and unbroken, and the passages that are off it."""
    samples, channels, size = passages
    if len(samples) < params.FRONT_CHANNELS:
        return None, passages
    loud = np.flatnonzero(size >= np.median(size))
    tried = loud[even_edges(len(loud), min(len(loud), params.LINE_POINTS))[:-1]]
    a, b = (tried[i] for i in np.nonzero(channels[tried, None] < channels[tried]))
    if len(a) == 0:
        return None, passages
    slowness = (samples[b] - samples[a]) / (channels[b] - channels[a])
    errors = samples - samples[a, None] - slowness[:, None] * (channels - channels[a, None])
    errors = errors[np.argmax(np.maximum(1 - (errors / tolerance) ** 2, 0) @ size)]
    for _ in range(2):
        # Time is regressed on channel, since the errors are in the times.
        weights = size * (abs(errors) <= tolerance)
        sample, channel = np.average(passages[:2], axis=1, weights=weights + 1e-30)
        offsets = channels - channel
        slope = weights * offsets @ (samples - sample) / (weights * offsets @ offsets + 1e-30)
        errors = samples - sample - slope * offsets
    own = passages[:, abs(errors) <= tolerance]
    steps = np.diff(np.unique(own[1]))
    if len(steps) < params.FRONT_CHANNELS or steps.max() > params.LINE_GAP * steps.sum():
        return None, passages
    if abs(slope) * steps.sum() < params.FRONT_CELLS * CELL:
        return None, passages
    return Arm(slope, sample - slope * channel, own), passages[:, abs(errors) > tolerance]


def split(track: Track, arms: tuple[Arm, Arm]) -> list[Track]:
    """Return a track for each line if they cross, or else only this one. The first has its number.

    Lines that only meet are one wave that spreads both ways, or that is reflected.
    """
    a, b = arms
    meeting = (b.intercept - a.intercept) / (a.slowness - b.slowness + 1e-30)
    for _, _, (_, channels, size) in arms:
        before = size[channels < meeting].sum() / size.sum()
        if min(before, 1 - before) < params.CROSSED_SHARE:
            return [track]
    loudest, tracks = max(arm.passages[2].max() for arm in arms), list[Track]()
    for arm in arms:
        samples, channels, size = arm.passages
        first, last, top = int(channels.min()), int(channels.max()), size.argmax()
        path = sorted([float(arm.at(channel)), channel] for channel in (first, last))
        start = min(max(int(path[0][0]), track.start), track.stop - 1)
        own = replace(
            track, start=start, stop=max(min(int(path[1][0]) + CELL, track.stop), start + 1),
            first=first, last=last, number=-1 if tracks else track.number,
            severity_db=track.severity_db + 20 * float(np.log10(size[top] / loudest)),
            peak_sample=int(samples[top]), peak_channel=int(channels[top]), path=path, detail={},
        )  # fmt: skip
        tracks.append(own)
    return tracks
