"""Giving each source that moves, or that begins and stays, an event of its own."""

import math

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL, SHARP
from mvlsw.detectors.transient.disturbances.paths import median_slope
from mvlsw.detectors.transient.disturbances.peaks import (
    Peak,
    amplitude_level,
    find_peaks,
    weaker_neighbours,
)
from mvlsw.detectors.transient.disturbances.regions import Region, Regions
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
from mvlsw.detectors.transient.disturbances.sources import Source, associate
from mvlsw.detectors.transient.disturbances.steady import LevelHistory, Rise, surroundings
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.parameters import Durations
from mvlsw.results import ClosedBecause

_MEAN = 1  # the row of the levels that peaks are found in; row 0 is the sharp band


class SourceFollower:
    """A source is often first reported as a region. Once confirmed, it takes over that event."""

    def __init__(
        self, channels: int, reporter: EventReporter, regions: Regions, durations: Durations
    ) -> None:
        self._channels, self._reporter, self._regions = channels, reporter, regions
        self._durations, self._step = durations, durations.snapshot
        self._history = LevelHistory(channels)
        self._amplitudes, self._work = np.zeros((2, channels), "f4"), np.zeros(channels, "f4")
        self._sources: list[Source] = []
        self.moving_until = -(2**62)  # the last sample at which a source was seen to move
        self.smoothing = 1  # channels on either side

    @property
    def confirmed(self) -> list[tuple[Source, Track]]:
        return [(s, s.track) for s in self._sources if s.confirmed and s.track]

    @property
    def amplitudes(self) -> np.ndarray:
        """Each channel's amplitude over its reference in the last snapshot, without lone ones."""
        return self._amplitudes[_MEAN]

    def update(self, snapshot: Snapshot) -> np.ndarray | None:
        """Take a snapshot. Returns which channels the confirmed sources explain, if any."""
        power, scale = snapshot.totals.power, np.float32(1 / snapshot.cells)
        highest = amplitude_level(power, scale, self._work, self._amplitudes[_MEAN])
        if highest < params.PEAK_AMPLITUDE and not self._sources:
            self._history.add(None)
            return None
        amplitude_level(power[SHARP : SHARP + 1], scale, self._work, self._amplitudes[0])
        levels = 20 * np.log10(np.maximum(self._amplitudes, 1e-3))
        self._history.add(levels)
        peaks = find_peaks(levels[_MEAN], self.smoothing)
        time = (snapshot.start + snapshot.stop) / 2 / self._step
        owners = associate(self._sources, peaks, time, self._channels)
        # A stricter sensitivity asks for more dB, as it asks for more nats elsewhere.
        extra = 10 * math.log10(snapshot.threshold / params.THRESHOLD)
        for peak, source in zip(peaks, owners, strict=True):
            self._measure(snapshot, peak, source, params.MOVING_DB + extra)
        for rise in self._history.rises(params.STEADY_DB + extra):
            self._add_steady(snapshot, rise, levels)
        for source in list(self._sources):
            self._carry_on(snapshot, source, levels)
        return self._explained(peaks, owners) if self.confirmed else None

    def expire(self, now: int) -> None:
        """After a gap: forget the sources that it has outlasted."""
        for source in list(self._sources):
            if now - source.time * self._step > self._durations.hold + self._step:
                self._finish(source, "ended")

    def close(self, now: int, reason: ClosedBecause) -> None:
        for _, track in self.confirmed:
            self._reporter.cut_short(track, now, reason)
        self._sources = []
        self._history.clear()

    def state(self) -> State:
        return {
            "sources": [s.state() for s in self._sources],
            "history": self._history.state(),
            "moving_until": self.moving_until,
        }

    def restore(self, state: State) -> None:
        self._sources = [Source.restored(source) for source in state["sources"]]
        self.moving_until = state["moving_until"]
        self._history.restore(state["history"])

    def _measure(self, snapshot: Snapshot, peak: Peak, source: Source | None, least: float) -> None:
        if source and source.missed:
            return
        core, totals = slice(peak.core_first, peak.core_last + 1), snapshot.totals
        cell = float(totals.moment[core].sum()) / max(float(totals.envelope[core].sum()), 1e-30)
        time = (snapshot.start + (cell + 0.5) * CELL) / self._step
        if source is None:
            source = Source.at(peak.centre, peak.width, peak.level, time, params.UNKNOWN_SPEED)
            self._sources.append(source)
        else:
            source.measure(peak, time)
        if not source.steady:
            found = snapshot.track(np.arange(peak.core_first, peak.core_last + 1))
            source.track = source.track or found
            if source.track is not found:
                found.start = source.track.start
                source.track.absorb(found)
        if not source.moving and source.level >= least and source.track:
            self._confirm_moving(source, source.track)
        if source.moving and source.track:
            stopped, self.moving_until = source.has_stopped(), snapshot.stop
            source.track.path = [[time * self._step, c] for time, c in source.path.points]
            self._reporter.report(source.track)
            if stopped:
                self._finish(source, "ended")

    def _confirm_moving(self, source: Source, track: Track) -> None:
        if abs(source.path.points[0][1] - source.position) < params.LEAST_TRAVEL:
            return
        hosts = self._regions.overlapping(track)
        # The peaks of an earthquake wander by chance, so far more is asked of one within it.
        contrast = {r: self._contrast(source, r) for r in hosts if self._is_wide(r, source.width)}
        wide = [r for r, over in contrast.items() if r.wave or over < params.DOMINANT_DB]
        if any(over < params.DISTINCT_DB for over in contrast.values()):
            return
        alone = len(hosts) == 1 and hosts[0].track.width <= 1.5 * track.width
        if wide:
            source.confirm_moving(*params.TRAVEL_IN_WIDE_EVENT)
        elif not source.confirm_moving(*params.TRAVEL) and alone:
            source.confirm_moving(*params.TRAVEL_ALONE)
        if not source.moving or source.band >= 0:
            return
        if same := next((s for s, _ in self.confirmed if s.continues_as(source)), None):
            same.level, same.width, same.missed = source.level, source.width, 0
            self._sources.remove(source)
            source.track = None
        else:
            first_seen = source.path.points[0][0] - source.path.stride
            track.start = min(max(track.start, int(first_seen - 2) * self._step), track.peak_sample)
            earliest = track.start - params.LEAD_SNAPSHOTS * self._step
            own = [r for r in hosts if r not in wide]
            self._take_over(track, [r for r in own if r.track.start >= earliest])

    def _add_steady(self, snapshot: Snapshot, rise: Rise, levels: np.ndarray) -> None:
        centre, width = (rise.first + rise.last) / 2, rise.last - rise.first + 1
        here = [s for s in self._sources if abs(s.position - centre) <= (s.width + width) / 2]
        level = float(np.median(levels[_MEAN, rise.first : rise.last + 1]))
        alone = surroundings(levels[rise.band], rise.first, rise.last) < params.FOOT_DB
        for other in here:
            stays = abs(other.velocity) * params.GRADUAL_SNAPSHOTS < other.width
            within = other.width > params.WIDER * width and level > other.level + params.CORE_DB
            if other.moving and rise.age < params.GRADUAL_SNAPSHOTS:
                return  # it may only be lingering
            stays = abs(median_slope(other.path.points)) * params.GRADUAL_SNAPSHOTS < other.width
            within = other.width > params.WIDER * width and level > other.level + params.CORE_DB
            around = 2 * other.width < width
            if (other.steady or (other.moving and stays)) and not (within or around):
                if (
                    other.steady
                    and other.track
                    and rise.band == other.band
                    and (not alone or width < other.width)
                ):
                    # A longer floor has less of what was passing when the source was found.
                    other.position, other.width = centre, width
                    other.track.first, other.track.last = rise.first, rise.last
                return
        track = snapshot.track(np.arange(rise.first, rise.last + 1))
        track.start = max(snapshot.stop - rise.age * self._step, snapshot.earliest)
        hosts = self._regions.overlapping(track)
        begun = [r for r in hosts if abs(r.track.start - track.start) <= 3 * self._step]
        if any(self._is_wide(r, width) for r in begun):
            return  # a part of an earthquake that is louder than the rest
        time = (snapshot.start + snapshot.stop) / 2 / self._step
        source = Source.at(centre, width, level, time, params.STEADY_SPEED)
        source.band, source.plateau, source.track = rise.band, rise.plateau, track
        source.rest[0] = track.start / self._step
        self._sources = [s for s in self._sources if s.confirmed or s not in here] + [source]
        if alone:
            # Alone on the fibre, it is all that its region held: also its edges, and its growth.
            grew = hosts if rise.age >= params.GRADUAL_SNAPSHOTS else begun
            for region in (r for r in grew if r.track.width <= 2 * width + 2):
                track.absorb(region.track)
                begun += [region] * (region not in begun)
        self._take_over(track, begun)

    def _is_wide(self, region: Region, width: float) -> bool:
        least = min(params.WIDE_HOST * width, params.WIDE_SHARE * self._channels)
        return bool(region.wave) or region.widest > least

    def _contrast(self, source: Source, region: Region) -> float:
        """Return the dB by which a source stands over the median level of a region."""
        around = np.sort(self.amplitudes[region.track.first : region.track.last + 1])
        return source.level - 20 * math.log10(max(around[len(around) // 2], 1))

    def _take_over(self, track: Track, regions: list[Region]) -> None:
        self._regions.remove(lambda region: region in regions)
        for region in sorted(regions, key=lambda region: region.track.number):
            track.start = min(track.start, region.track.start)
            track.score = max(track.score, region.track.score)
            if track.number < 0:
                track.number = region.track.number
            else:
                self._reporter.merge(region.track, track)
        self._reporter.report(track)

    def _carry_on(self, snapshot: Snapshot, source: Source, levels: np.ndarray) -> None:
        """Extend a steady source if its level holds, and finish any source that is over."""
        track = source.track
        if not source.confirmed or track is None:
            if source.lost:
                self._sources.remove(source)
            return
        first = min(max(round(source.position - (source.width - 1) / 2), 0), self._channels - 1)
        last = min(first + round(source.width), self._channels) - 1
        hold = self._durations.hold
        snapshot.note_blindness(track, first, last, hold)
        if (source.time - source.rest[0]) * self._step > self._durations.longest + 2 * hold:
            self._finish(
                source, "became_level_shift" if track.stop > snapshot.start - hold else "ended"
            )
        elif source.moving:
            if source.lost:
                self._finish(source, track.why_over(hold))
        elif self._holds(source, levels[source.band], first, last):
            found = snapshot.track(np.arange(first, last + 1))
            if surroundings(levels[source.band], first, last) <= params.FOOT_DB:
                track.absorb(found)
            else:  # something else is passing, so these channels and this peak may not be its own
                track.stop, track.hidden = found.stop, 0
                if not source.missed:
                    found.first, found.last = track.first, track.last
                    track.absorb(found)
            self._reporter.report(track)
        elif track.is_over(snapshot.stop, hold):
            self._finish(source, track.why_over(hold))

    def _holds(self, source: Source, level: np.ndarray, first: int, last: int) -> bool:
        """Tell whether a steady source is near its plateau, or at least over its surroundings."""
        now = float(np.sort(level[first : last + 1])[(last - first + 1) // 4])
        flanks = surroundings(level, first, last)
        if now < min(source.plateau - params.CORE_DB, flanks + params.PROMINENCE_DB):
            return False
        change = min(now - source.plateau, params.FLAT_DB)
        source.plateau += params.STEADY_ADAPTATION * change
        source.plateau = max(source.plateau, params.CORE_DB + params.FOOT_DB)
        return True

    def _finish(self, source: Source, reason: ClosedBecause) -> None:
        self._sources.remove(source)
        if source.confirmed and source.track:
            self._reporter.report(source.track, reason)

    def _explained(self, peaks: list[Peak], owners: list[Source | None]) -> np.ndarray:
        """A source explains its own peak, and a moving one also weaker peaks that touch it."""
        explained = np.zeros(self._channels, bool)
        for source, _ in self.confirmed:
            first, last = source.position - source.width / 2, source.position + source.width / 2
            for i, peak in enumerate(peaks):
                under = peak.foot_first <= source.position <= peak.foot_last
                alike = peak.level <= source.level + params.CORE_DB
                if (under and alike) or (owners[i] is source and not source.missed):
                    low, high = (
                        weaker_neighbours(peaks, i, source.level) if source.moving else (i, i)
                    )
                    first = min(first, peaks[low].foot_first)
                    last = max(last, peaks[high].foot_last)
            reach = params.REACH_WIDTHS * source.width
            first, last = max(first, source.position - reach), min(last, source.position + reach)
            explained[max(int(first) - 1, 0) : max(int(last) + 3, 0)] = True
        return explained
