"""Giving each source that moves, or that begins and stays, an event of its own."""

import math

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import SHARP
from mvlsw.detectors.transient.channel_sets import ChannelSet, between
from mvlsw.detectors.transient.disturbances.regions import Region, Regions
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.parameters import Durations
from mvlsw.detectors.transient.sources.association import associate, is_tail
from mvlsw.detectors.transient.sources.paths import median_slope
from mvlsw.detectors.transient.sources.peaks import MEAN, Peak, Profile, with_weaker_neighbours
from mvlsw.detectors.transient.sources.source import Leg, Source
from mvlsw.detectors.transient.sources.steady import LevelHistory, Rise, surroundings
from mvlsw.results import ClosedBecause


class SourceFollower:
    """A source is often first reported as a region. Once confirmed, it takes over that event."""

    def __init__(
        self, channels: int, reporter: EventReporter, regions: Regions, durations: Durations
    ) -> None:
        self._channels, self._reporter, self._regions = channels, reporter, regions
        self._durations, self._step = durations, durations.snapshot
        self._history = LevelHistory(channels)
        self.profile = Profile(channels, SHARP)
        self.sources: list[Source] = []
        self.moving_until = -(2**62)  # the last sample at which a source was seen to move

    @property
    def confirmed(self) -> list[tuple[Source, Track]]:
        return [(s, s.track) for s in self.sources if s.confirmed and s.track]

    def update(self, snapshot: Snapshot) -> ChannelSet:
        """Take a snapshot and mark it. Returns the channels that confirmed sources explain."""
        peaks = self.profile.measure(snapshot.power, 1 / snapshot.cells, bool(self.sources))
        snapshot.mark(self.profile.levels)
        if peaks is None:
            self._history.add_quiet()
            return 0
        time = (snapshot.start + snapshot.stop) / 2 / self._step
        owners = associate(self.sources, peaks, time, self._channels)
        # A stricter sensitivity asks for more dB, as it asks for more nats elsewhere.
        extra = 10 * math.log10(snapshot.threshold / params.THRESHOLD)
        for peak, source in zip(peaks, owners, strict=True):
            if source is None or not source.missed:
                self._measure(snapshot, peak, source, params.MOVING_DB + extra)
            elif source.track and is_tail(source, peak, self._channels):
                source.track.cover(snapshot.stop, peak.core_first, peak.core_first + peak.width - 1)
                self._reporter.report(source.track)
        for rise in self._history.add(self.profile.levels, params.STEADY_DB + extra):
            self._add_steady(snapshot, rise)
        explained = 0
        for source in self.sources[:]:
            if not source.confirmed or source.track is None:
                if source.missed > params.CANDIDATE_COASTING:
                    self.sources.remove(source)
            elif reason := self._carry_on(snapshot, source, source.track):
                self._finish(source, reason)
            elif snapshot.marked:
                explained |= self._explained(source, peaks, owners)
        return explained

    def passed(self, source: Source, track: Track, margin: float) -> bool:
        """Tell whether a source was within ``margin`` of a track when that was at its peak."""
        return source.passed(track.first, track.last, track.peak_sample / self._step, margin)

    def expire(self, now: int) -> None:
        """After a gap: forget the sources that it has outlasted."""
        for source in self.sources[:]:
            if now - source.time * self._step > self._durations.hold + self._step:
                self._finish(source, "ended")

    def close(self, now: int, reason: ClosedBecause) -> None:
        for _, track in self.confirmed:
            self._reporter.cut_short(track, now, reason)
        self.sources = []
        self._history.clear()

    def state(self) -> State:
        return {
            "sources": [s.state() for s in self.sources],
            "history": self._history.state(),
            "moving_until": self.moving_until,
        }

    def restore(self, state: State) -> None:
        self.sources = [Source.restored(source) for source in state["sources"]]
        self.moving_until = state["moving_until"]
        self._history.restore(state["history"])

    def _measure(self, snapshot: Snapshot, peak: Peak, source: Source | None, least: float) -> None:
        """Give a peak to its source, or to a new candidate. ``least`` is the dB to report it."""
        first, last = peak.core_first, peak.core_first + peak.width - 1
        track = None if source is None or source.steady else source.track
        if is_new := track is None:
            track = Track("disturbance", snapshot.start, snapshot.start, first, last, 0.0)
        time = snapshot.extend(track, between(first, last), is_new) / self._step
        if source is None:
            source = Source.at(peak.centre, peak.width, peak.level, time, params.UNKNOWN_SPEED)
            source.track = track
            self.sources.append(source)
            return
        source.measure(peak, time)
        track = source.track or track
        if not source.direction and source.level >= least:
            self._confirm_moving(source, track)
        if source.direction and source.track:
            stopped, self.moving_until = source.has_stopped(), snapshot.stop
            track.path, track.path_step = source.path.points, self._step
            self._reporter.report(track)
            if stopped:
                self._finish(source, "ended")

    def _confirm_moving(self, source: Source, track: Track) -> None:
        if abs(source.path.points[0][1] - source.position) < params.LEAST_TRAVEL:
            return
        hosts = self._regions.overlapping(track)
        alone = len(hosts) == 1 and hosts[0].track.width <= params.GROWTH * track.width
        leg: Leg | None = source.straight_leg(*params.TRAVEL)
        if not (leg := leg or (source.straight_leg(*params.TRAVEL_ALONE) if alone else None)):
            return
        # The peaks of an earthquake wander by chance, so far more is asked of one within it.
        contrast = {r: self._contrast(source, r) for r in hosts if self._is_wide(r, source.width)}
        wide = [r for r, over in contrast.items() if r.wave or over < params.DOMINANT_DB]
        if any(over < params.DISTINCT_DB for over in contrast.values()):
            return
        if wide and not (leg := source.straight_leg(*params.TRAVEL_IN_WIDE_EVENT)):
            return
        if any(region.lines() for region in hosts):
            return  # its peak may be the sum of two, which the region tells apart
        was_steady = source.steady
        source.start_moving(leg)
        if was_steady:
            return
        if same := next((s for s in self.sources if s.continues_as(source)), None):
            same.level, same.width, same.missed = source.level, source.width, 0
            self.sources.remove(source)
            source.track = None
            return
        first_seen = source.path.points[0][0] - source.path.stride
        track.start = min(max(track.start, int(first_seen - 2) * self._step), track.peak_sample)
        earliest = track.start - params.LEAD_SNAPSHOTS * self._step
        own = [
            r
            for r in self._regions.open
            if r not in wide
            and not r.falling
            and (r in hosts or self.passed(source, r.track, source.width))
            and (r.track.start >= earliest or r.track.width <= params.GROWTH * source.width)
        ]
        self._take_over(track, own)

    def _add_steady(self, snapshot: Snapshot, rise: Rise) -> None:
        levels = self.profile.levels
        centre, width = (rise.first + rise.last) / 2, rise.last - rise.first + 1
        here = [s for s in self.sources if abs(s.position - centre) <= (s.width + width) / 2]
        if rise.age < params.GRADUAL_SNAPSHOTS and any(other.direction for other in here):
            return  # it may only be lingering
        level = sorted(levels[MEAN, rise.first : rise.last + 1].tolist())[width // 2]
        if self._were_crossing(rise, level):
            return
        seen = next((s for s in here if not s.missed and s.width <= params.WIDER * width), None)
        first, last = self._place(seen) if seen else (rise.first, rise.last)
        flanks = surroundings(levels[rise.band], min(first, rise.first), max(last, rise.last))
        alone = flanks < params.FOOT_DB
        if known := next((other for other in here if _is_same(other, width, level)), None):
            again = known.steady and rise.band == known.band
            if again and known.track and (not alone or (known.missed and width < known.width)):
                # A longer floor has less of what was passing when the source was found.
                known.position, known.width = centre, width
                known.track.first, known.track.last = rise.first, rise.last
            return
        track = snapshot.track(between(rise.first, rise.last))
        track.start = max(snapshot.stop - rise.age * self._step, snapshot.earliest)
        hosts, slack = self._regions.overlapping(track), params.ONSET_SNAPSHOTS * self._step
        begun = [r for r in hosts if abs(r.track.start - track.start) <= slack]
        if any(self._is_wide(r, width) for r in begun):
            return  # a part of an earthquake that is louder than the rest
        time = (snapshot.start + snapshot.stop) / 2 / self._step
        source = Source.at(centre, width, level, time, params.STEADY_SPEED)
        if alone and seen and not seen.confirmed:
            source = seen  # it keeps its filter and its path, in case it moves slowly
        source.band, source.plateau, source.track = rise.band, rise.plateau, track
        source.confirmed, source.steady, source.rest = (
            True,
            True,
            [track.start / self._step, centre],
        )
        self.sources = [
            s for s in self.sources if s is not source and (s.confirmed or s not in here)
        ]
        self.sources.append(source)
        if alone:
            # Alone on the fibre, it is all that its region held: also its edges, and its growth.
            since = [r for r in hosts if r.track.start >= track.start - slack]
            grew = hosts if rise.age >= params.GRADUAL_SNAPSHOTS else since
            for region in (r for r in grew if r.track.width <= 2 * width + 2):
                track.absorb(region.track)
                begun += [region] * (region not in begun)
        self._take_over(track, begun)

    def _were_crossing(self, rise: Rise, level: float) -> bool:
        """Tell whether the floor rose only because two sources as loud as this crossed there."""
        directions = {
            s.direction
            for s in self.sources
            if level <= s.level + params.FLAT_DB
            and s.passed(rise.first, rise.last, s.time - rise.age / 2, s.width / 2)
        }
        return directions >= {-1, 1}

    def _is_wide(self, region: Region, width: float) -> bool:
        least = min(params.WIDE_HOST * width, params.WIDE_SHARE * self._channels)
        return bool(region.wave) or region.widest > least

    def _contrast(self, source: Source, region: Region) -> float:
        """Return the dB by which a source stands over the median level of a region."""
        around = np.sort(self.profile.levels[MEAN, region.track.first : region.track.last + 1])
        return source.level - max(float(around[len(around) // 2]), 0)

    def _take_over(self, track: Track, regions: list[Region]) -> None:
        for region in sorted(regions, key=lambda region: region.track.number):
            self._regions.open.remove(region)
            track.start = min(track.start, region.track.start)
            track.score = max(track.score, region.track.score)
            if track.number < 0:
                track.number = region.track.number
            else:
                self._reporter.merge(region.track, track)
        self._reporter.report(track)

    def _carry_on(self, snapshot: Snapshot, source: Source, track: Track) -> ClosedBecause | None:
        """Extend a steady source if its level holds. Returns why a source is over, if it is."""
        hold = self._durations.hold
        if snapshot.blind:
            snapshot.note_blindness(track, *self._place(source), hold)
        if (source.time - source.rest[0]) * self._step > self._durations.longest + 2 * hold:
            return "became_level_shift" if track.stop > snapshot.start - hold else "ended"
        if source.direction:
            return track.why_over(hold) if source.lost else None
        level, (first, last) = self.profile.levels[source.band], self._place(source)
        flanks = surroundings(level, first, last)
        if not _holds(source, level[first : last + 1].tolist(), flanks):
            return track.why_over(hold) if track.is_over(snapshot.stop, hold) else None
        if flanks <= params.FOOT_DB:
            snapshot.extend(track, between(first, last))
        elif source.missed:  # something else is passing, so this peak may not be its own
            track.cover(snapshot.stop, track.first, track.last)
        else:
            snapshot.extend(track, between(track.first, track.last))
        self._reporter.report(track)
        return None

    def _place(self, source: Source) -> tuple[int, int]:
        """Return the first and last channel of a source's core."""
        first = min(max(round(source.position - (source.width - 1) / 2), 0), self._channels - 1)
        return first, min(first + round(source.width), self._channels) - 1

    def _finish(self, source: Source, reason: ClosedBecause) -> None:
        self.sources.remove(source)
        if source.confirmed and source.track:
            self._reporter.report(source.track, reason)

    def _explained(self, source: Source, peaks: list[Peak], owners: list[Source | None]) -> int:
        """A source explains its own peak, and a moving one also weaker peaks that touch it."""
        position, reach = source.position, params.REACH_WIDTHS * source.width
        first, last = position - source.width / 2, position + source.width / 2
        for i, peak in enumerate(peaks):
            low, high = peak.foot_first, peak.foot_last
            under = low <= position <= high and peak.level <= source.level + params.CORE_DB
            if under or (owners[i] is source and not source.missed):
                if source.direction and len(peaks) > 1:
                    low, high = with_weaker_neighbours(peaks, i, source.level)
                first, last = min(first, low), max(last, high)
        first, last = max(first, position - reach), min(last, position + reach)
        # The coarse bands still hold its sound on the channels that it has just left.
        trail = source.velocity * params.RINGING / self._step if source.direction else 0
        first, last = (first - trail, last) if trail > 0 else (first, last - trail)
        return between(int(first) - 1, int(last) + 2)


def _is_same(other: Source, width: int, level: float) -> bool:
    """Tell whether a rise of this width and level is a source that is known to be there."""
    within = other.width > params.WIDER * width and level > other.level + params.CORE_DB
    if within or 2 * other.width < width or not other.confirmed:
        return False
    speed = 0 if other.steady else abs(median_slope(other.path.points))
    return speed * params.GRADUAL_SNAPSHOTS < other.width


def _holds(source: Source, levels: list[float], flanks: float) -> bool:
    """Tell whether a steady source is near its plateau, or at least over its surroundings."""
    now = sorted(levels)[len(levels) // 4]
    if now < min(source.plateau - params.CORE_DB, flanks + params.PROMINENCE_DB):
        return False
    source.plateau += params.STEADY_ADAPTATION * min(now - source.plateau, params.FLAT_DB)
    source.plateau = max(source.plateau, params.CORE_DB + params.FOOT_DB)
    return True
