"""Disturbed channels that no source explains, joined into boxes: an earthquake, a knock, a fall."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.arrivals.slant_stack import Wavefront
from mvlsw.detectors.transient import channel_sets
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.channel_sets import ChannelSet
from mvlsw.detectors.transient.disturbances.crossings import Arm, split, two_lines
from mvlsw.detectors.transient.disturbances.onsets import Cluster, clustered
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.sources.paths import Point, Regression


@dataclass(eq=False)
class Region:
    track: Track
    grown: int  # the sample at which it last became half as wide again
    grown_width: int
    widest: int = 0  # the most channels that it had disturbed in one snapshot
    visits: int = 0  # those channels, summed over its snapshots
    passages: list[np.ndarray] | None = field(default_factory=list)  # while it may be two sources
    clusters: list[Cluster] = field(default_factory=list)  # of its earliest onsets
    onsets: Regression = field(default_factory=Regression)  # of its channels
    wave: list[Point] = field(default_factory=list)  # the two ends of its best wavefront
    wave_evidence: float = 0.0
    reported: list[int] = field(default_factory=list)  # its box when it was last reported

    @classmethod
    def of_channels(cls, snapshot: Snapshot, channels: ChannelSet, fresh: ChannelSet) -> "Region":
        """``fresh`` are the channels of the fibre that were not disturbed just before."""
        track = snapshot.track(channels)
        region = cls(track, track.start, track.width)
        region.note_visit(snapshot, channels)
        if channels & fresh:
            new = channel_sets.listed(channels & fresh)
            onsets = snapshot.onsets(new)
            region.onsets, times = Regression.of(onsets, new), sorted(onsets.tolist())
            if len(new) > 2 * params.LEAST_WIDTH:  # one or two noisy channels must not date it
                times = times[params.LEAST_WIDTH - 1 :]
            region.clusters = clustered([[t, t, count] for t, count in Counter(times).items()])
            region.grown = track.start = region.clusters[0][0]
        else:
            region.clusters = [[track.start, track.start, 0]]
        return region

    @classmethod
    def of_wave(cls, wave: Wavefront, samples: range, threshold: float) -> "Region":
        """``samples`` are those that it may cover."""
        first, last = sorted((wave.from_channel, wave.to_channel))
        start = min(max(wave.onset, samples.start), samples.stop - 1)
        stop = max(min(wave.stop + wave.support, samples.stop), start + 1)
        track = Track("disturbance", start, stop, first, last, 0.0)
        track.note_evidence(wave.evidence, threshold)
        track.note_peak(wave.power, wave.peak_sample, wave.peak_channel)
        ends = [[float(wave.start), wave.from_channel], [float(wave.stop), wave.to_channel]]
        return cls(
            track,
            start,
            track.width,
            clusters=[[start, start, track.width]],
            wave=ends,
            wave_evidence=wave.evidence,
        )

    @property
    def falling(self) -> bool:
        return self.track.severity_db < 0 and not self.wave

    @property
    def settled(self) -> bool:
        """Whether it has gone on for a while without spreading."""
        return self.track.stop - self.grown >= params.SETTLED

    def outweighs(self, channels: int) -> bool:
        """Tell whether so few channels may be noisy ones, which must not set its peak."""
        return channels < params.NARROW and self.track.width >= params.LONG_FRONT

    def note_visit(self, snapshot: Snapshot, channels: ChannelSet) -> None:
        count = channels.bit_count()
        self.widest, self.visits = max(self.widest, count), self.visits + count
        if self.passages is not None and count >= params.LEAST_WIDTH:
            stride = -(-count // params.PASSAGES)
            self.passages.append(snapshot.passages(channel_sets.listed(channels)[::stride]))
            if stride > 1:
                self.passages[-1][2] *= stride
            self._forget_passages()

    def front(self) -> list[Point]:
        """The two ends of the line along which it spread, if it did so at one speed."""
        onsets, track = self.onsets, self.track
        if onsets.count < params.FRONT_CHANNELS or 2 * onsets.count < track.width:
            return self.wave
        # Onsets are whole cells, so a wavefront is the better measure of a short one.
        line, least = onsets.line(), params.FRONT_CELLS * CELL * (3 if self.wave else 1)
        if line.fit < params.FRONT_FIT or line.duration < least:
            return self.wave
        # Time is regressed on channel, since the errors are in the onsets.
        slowness = onsets.tc / onsets.cc
        ends = (track.first, track.last)
        return sorted([onsets.time + (c - onsets.channel) * slowness, c] for c in ends)

    def lines(self) -> tuple[Arm, Arm] | None:
        """The lines of two fast sources, if that is what it holds."""
        if not self.passages or self.track.width < params.FRONT_CHANNELS:
            return None
        return two_lines(np.concatenate(self.passages, axis=1))

    def tracks(self) -> list[Track]:
        """Its final events: one, or one for each of two sources that crossed within it."""
        self.track.path = self.front()
        lines = self.lines()
        return split(self.track, lines) if lines else [self.track]

    def absorb(self, other: "Region") -> None:
        track = self.track
        narrow, wide = (other, self) if other.track.width < track.width else (self, other)
        peak = wide.track.peak if wide.outweighs(narrow.visits) and not narrow.wave else None
        track.absorb(other.track)
        track.peak = peak or track.peak
        self.clusters = clustered(self.clusters + other.clusters)
        track.start = self.clusters[0][0]
        self.onsets.add(other.onsets)
        self.widest, self.visits = max(self.widest, other.widest), self.visits + other.visits
        if self.passages is not None:
            self.passages = None if other.passages is None else self.passages + other.passages
            self._forget_passages()
        if other.wave_evidence > self.wave_evidence:
            self.wave, self.wave_evidence = other.wave, other.wave_evidence
        if track.width >= params.GROWTH * self.grown_width:
            self.grown, self.grown_width = max(self.grown, other.grown), track.width

    def _forget_passages(self) -> None:
        """Sound that stays on its channels is no fast source, and a long one can be followed."""
        stays = self.visits > params.MAX_VISITS * self.track.width
        if stays or len(self.passages or ()) > params.MAX_PASSAGE_SETS:
            self.passages = None

    def state(self) -> State:
        passages = self.passages and list(self.passages)
        parts = {"track": self.track.state(), "onsets": dict(vars(self.onsets))}
        return {**vars(self), **parts, "passages": passages}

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

    def continue_settled(
        self, snapshot: Snapshot, free: ChannelSet, dense: ChannelSet
    ) -> ChannelSet:
        """Give each settled region the ``free`` channels within it, and return the others."""
        for region in sorted(self.open, key=lambda region: region.track.width):
            track = region.track
            own = free & channel_sets.between(track.first, track.last)
            if own and region.settled:
                own &= snapshot.falling if region.falling else ~snapshot.falling
                # A lone noisy channel must not keep a wide event open.
                if own & dense if track.width > params.NARROW else own:
                    peak = track.peak if region.outweighs(own.bit_count()) else None
                    snapshot.extend(track, own)
                    track.peak = peak or track.peak
                    region.note_visit(snapshot, own)
                    free &= ~own
        return free

    def join(self, found: Region, least_width: int) -> None:
        """Add to the oldest region nearby, and merge any others that this links to it.

        With none nearby it becomes a region of its own, if it is wide enough.
        """
        near = [r for r in self.open if r.falling == found.falling and self._adjoin(r, found)]
        if _fills_gap(found, near):
            for region in near:  # these are its beginnings, so their onsets are not noise
                region.clusters = [[region.track.start, found.track.stop, region.track.width]]
        elif near:
            widest = max([found, *near], key=lambda region: region.track.width)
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

    def overlapping(self, track: Track) -> list[Region]:
        return [r for r in self.open if r.track.touches(track, 0) and not r.falling]

    def _adjoin(self, a: Region, b: Region) -> bool:
        """Wide disturbances reach across a longer stretch of fibre that is poorly coupled."""
        if a.track.touches(b.track, self.near):
            return True
        narrow, wide = sorted([a.track.width - 1, b.track.width - 1])
        if not a.track.touches(b.track, max(2 * narrow, wide // 2)):
            return False
        # A box that a moving source has swept says nothing of how far its sound reaches.
        return all(region.wave or not region.front() for region in (a, b))


def _was_there_before(region: Region, wide: Region) -> bool:
    """Tell whether a region is local noise that a wider event has run over, not its beginning."""
    track = region.track
    narrow = params.WIDER * track.width <= wide.track.width
    if not (narrow and region.settled and track.start < wide.track.start):
        return False
    if wide.wave or not (front := wide.front()):
        return True
    (began, origin), (ended, _) = front  # a fast source may have set out from it just now
    adjoins = track.first - track.width <= origin <= track.last + track.width
    return not adjoins or began - track.start > ended - began


def _fills_gap(found: Region, near: list[Region]) -> bool:
    """Tell whether two regions have grown together, at one level."""
    new = found.track
    alike = [r.track for r in near if abs(r.track.severity_db - new.severity_db) <= params.FLAT_DB]
    return new.first - 1 in [t.last for t in alike] and new.last + 1 in [t.first for t in alike]
