"""Disturbed channels that no source explains, joined into boxes: an earthquake, a knock, a fall."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.arrivals.slant_stack import Wavefront
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.disturbances.paths import Point, Regression
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
from mvlsw.detectors.transient.events import EventReporter, Track


@dataclass(eq=False)
class Region:
    track: Track
    grown: int  # the sample at which it last became half as wide again
    grown_width: int
    widest: int = 0  # the most channels that it had disturbed in one snapshot
    onsets: Regression = field(default_factory=Regression)  # of its channels
    wave: list[Point] = field(default_factory=list)  # the two ends of its best wavefront
    wave_evidence: float = 0.0
    reported: list[int] = field(default_factory=list)  # its box when it was last reported

    @classmethod
    def of_channels(cls, snapshot: Snapshot, channels: np.ndarray, fresh: np.ndarray) -> "Region":
        """``fresh`` marks the channels of the fibre that were not disturbed just before."""
        track, new = snapshot.track(channels), channels[fresh[channels]]
        onsets = snapshot.onsets[new]
        if len(new) > 2 * params.LEAST_WIDTH:  # one or two noisy channels must not date it
            track.start = min(int(np.sort(onsets)[params.LEAST_WIDTH - 1]), track.peak_sample)
        return cls(track, track.start, track.width, len(channels), Regression.of(onsets, new))

    @classmethod
    def of_wave(cls, wave: Wavefront, samples: range, threshold: float) -> "Region":
        """``samples`` are those that it may cover."""
        first, last = sorted((wave.from_channel, wave.to_channel))
        start = min(max(wave.onset, samples.start), samples.stop - 1)
        stop = max(min(wave.stop + wave.support, samples.stop), start + 1)
        track = Track("disturbance", start, stop, first, last, 0.0)
        track.note_evidence(wave.evidence, threshold)
        track.note_peak(wave.power, min(max(wave.peak_sample, start), stop - 1), wave.peak_channel)
        ends = [[float(wave.start), wave.from_channel], [float(wave.stop), wave.to_channel]]
        return cls(track, start, track.width, wave=ends, wave_evidence=wave.evidence)

    @property
    def falling(self) -> bool:
        return self.track.severity_db < 0 and not self.wave

    @property
    def settled(self) -> bool:
        """Whether it has gone on for a while without spreading."""
        return self.track.stop - self.grown >= params.SETTLED

    def front(self) -> list[Point]:
        """The two ends of the line along which it spread, if it did so at one speed."""
        line, onsets, track = self.onsets.line(), self.onsets, self.track
        enough = onsets.count >= max(params.FRONT_CHANNELS, track.width / 2)
        if not enough or line.fit < params.FRONT_FIT or line.duration < params.FRONT_CELLS * CELL:
            return self.wave
        if self.wave and line.duration < 3 * params.FRONT_CELLS * CELL:  # onsets are whole cells
            return self.wave
        # Time is regressed on channel, since the errors are in the onsets.
        slowness = onsets.tc / onsets.cc
        ends = (track.first, track.last)
        return sorted([onsets.time + (c - onsets.channel) * slowness, c] for c in ends)

    def absorb(self, other: "Region") -> None:
        self.track.absorb(other.track)
        self.onsets.add(other.onsets)
        self.widest = max(self.widest, other.widest)
        if other.wave_evidence > self.wave_evidence:
            self.wave, self.wave_evidence = other.wave, other.wave_evidence
        if self.track.width >= 1.5 * self.grown_width:
            self.grown, self.grown_width = max(self.grown, other.grown), self.track.width

    def state(self) -> State:
        return {**vars(self), "track": self.track.state(), "onsets": vars(self.onsets)}

    @classmethod
    def restored(cls, state: State) -> "Region":
        parts = {"track": Track.restored(state["track"]), "onsets": Regression(**state["onsets"])}
        return cls(**{**state, **parts})


class Regions:
    """The open regions. ``near`` is the channels across which two of them join."""

    def __init__(self, reporter: EventReporter) -> None:
        self._reporter = reporter
        self.open: list[Region] = []
        self.near = 0

    def continue_settled(self, snapshot: Snapshot, free: np.ndarray, dense: np.ndarray) -> None:
        """Give each settled region the ``free`` channels within it, and mark them as taken."""
        for region in sorted(self.open, key=lambda region: region.track.width):
            track = region.track
            if region.settled:
                inside = slice(track.first, track.last + 1)
                own = free[inside] & (snapshot.falling[inside] == region.falling)
                # A lone noisy channel must not keep a wide event open.
                if (own & dense[inside] if track.width > params.NARROW else own).any():
                    found = snapshot.track(track.first + np.flatnonzero(own))
                    found.start = track.start
                    track.absorb(found)
                    region.widest = max(region.widest, int(np.count_nonzero(own)))
                    free[inside] &= ~own

    def join(self, found: Region, least_width: int) -> None:
        """Add to the oldest region nearby, and merge any others that this links to it.

        With none nearby it becomes a region of its own, if it is wide enough.
        """
        near = [r for r in self.open if r.falling == found.falling and self._adjoin(r, found)]
        widest = max([found, *near], key=lambda region: region.track.width)
        if not _fills_gap(found, near):
            near = [region for region in near if not _was_there_before(region, widest)]
        if not near:
            self.open += [found] * (found.track.width >= least_width)
            return
        oldest, *others = sorted(near, key=lambda r: (r.track.number < 0, r.track.number))
        oldest.absorb(found)
        for region in others:
            oldest.absorb(region)
            self.open.remove(region)
            self._reporter.merge(region.track, oldest.track)

    def overlapping(self, track: Track, margin: int = 0) -> list[Region]:
        return [r for r in self.open if not r.falling and r.track.touches(track, margin)]

    def remove(self, is_over: Callable[[Region], bool]) -> list[Region]:
        over = [region for region in self.open if is_over(region)]
        self.open = [region for region in self.open if region not in over]
        return over

    def _adjoin(self, a: Region, b: Region) -> bool:
        """Wide disturbances reach across a longer stretch of fibre that is poorly coupled."""
        narrow, wide = sorted([a.track.width - 1, b.track.width - 1])
        if a.track.touches(b.track, self.near):
            return True
        if not a.track.touches(b.track, max(2 * narrow, wide // 2)):
            return False
        # A box that a moving source has swept says nothing of how far its sound reaches.
        return all(region.wave or not region.front() for region in (a, b))


def _was_there_before(region: Region, wide: Region) -> bool:
    """Tell whether a region is local noise that a wider event has run over, not its beginning."""
    narrow = params.WIDER * region.track.width <= wide.track.width
    return narrow and region.settled and region.track.start < wide.track.start


def _fills_gap(found: Region, near: list[Region]) -> bool:
    """Tell whether two regions have grown together, at one level."""
    new = found.track
    alike = [r.track for r in near if abs(r.track.severity_db - new.severity_db) <= params.FLAT_DB]
    return any(t.last + 1 == new.first for t in alike) and any(
        t.first - 1 == new.last for t in alike
    )
