"""From changes in the power of single channels to events, one snapshot at a time.

Sources that move or stay are followed first. The disturbed channels that they leave unexplained
form regions, together with the slant stack's wavefronts. Channels that are disturbed alone are
faults.
"""

import numpy as np

from mvlsw._state import State
from mvlsw.detectors.arrivals.slant_stack import Wavefront, slant_stacks
from mvlsw.detectors.transient import channel_sets
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.channel_sets import ChannelSet, between, crowded
from mvlsw.detectors.transient.disturbances.cusum import add_cells, make_cusum
from mvlsw.detectors.transient.disturbances.faults import FaultTracker
from mvlsw.detectors.transient.disturbances.follower import SourceFollower
from mvlsw.detectors.transient.disturbances.regions import Region, Regions
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.parameters import Durations
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.sources.source import Source
from mvlsw.results import ClosedBecause


class DisturbanceTracker:
    def __init__(self, partition: Partition, reporter: EventReporter, durations: Durations) -> None:
        self._partition, self._reporter, self._durations = partition, reporter, durations
        channels = partition.channels
        self._cusum = make_cusum(channels)
        self._snapshot = Snapshot(partition.block_edges)
        self._lately: list[tuple[int, ChannelSet]] = []  # when which channels were disturbed
        self._brief = params.BRIEF_SNAPSHOTS * durations.snapshot
        self._least_width = params.LEAST_WIDTH if channels >= params.FAULT_FIBRE else 1
        self._scattered = max(params.SCATTERED_CHANNELS, params.SCATTERED_SHARE * channels)
        self._regions = Regions(reporter)
        self._follower = SourceFollower(channels, reporter, self._regions, durations)
        self._faults = FaultTracker(reporter, durations)
        self._slant_stacks = slant_stacks(channels)
        self._waves: list[Wavefront] = []  # found since the last snapshot
        self._closed: list[list[int]] = []  # (stop, first, last) of the latest regions
        self._spacing: float | None = 0.0
        self.set_spacing(None)

    def set_spacing(self, spacing: float | None) -> None:
        """Take the metres from one channel to the next, or None if they are not known."""
        if spacing != self._spacing:
            self._spacing = spacing
            self._regions.near = params.near_channels(spacing, self._partition.channels)
            self._follower.profile.smoothing = params.smoothing(spacing)

    def learn(self, cells: Cells, count: int) -> None:
        """Learn the slant stacks' noise from the first cells of a warm-up."""
        for stack in self._slant_stacks:
            stack.learn(cells.decimated[:count])

    def update(
        self, cells: Cells, judged: range, striped: np.ndarray, samples: range, threshold: float
    ) -> np.ndarray:
        """Take cells that hold these samples, and return the evidence by cell and zone."""
        partition, snapshot, done = self._partition, self._snapshot, 0
        length, snapshot.threshold = self._durations.snapshot, threshold
        highest = np.zeros((len(judged), len(partition.zones)), np.float32)
        if self._slant_stacks:
            self._find_waves(cells, judged, striped, samples.start, highest)
        while done < len(judged):
            held, start = snapshot.cells, samples.start + done * CELL
            count = min(length // CELL - held, len(judged) - done)
            add_cells(
                cells.llr, cells.flags, cells.power, cells.stacks, cells.channel_power,
                cells.baseline_coherence, partition.block_edges, partition.spans,
                partition.zone_channels, striped, judged.start, done, done + count, threshold,
                self._cusum, held, snapshot.totals, snapshot.coherence, highest,
            )  # fmt: skip
            done, snapshot.cells, snapshot.start = done + count, held + count, start - held * CELL
            snapshot.stop = min(start + count * CELL, samples.stop)
            if snapshot.stop - snapshot.start == length:
                self._take_snapshot()
        return highest

    def interrupt(self, position: int, threshold: float) -> None:
        """Go on from ``position``. An event outlives a gap that is shorter than its hold."""
        snapshot = self._snapshot
        snapshot.threshold = threshold
        for stack in self._slant_stacks:
            self._waves += stack.interrupt(threshold)
        if snapshot.cells:
            self._take_snapshot()
        self._add_waves(snapshot.stop)
        self._report(snapshot.stop)
        snapshot.earliest = snapshot.start = snapshot.stop = position
        self._report(position)
        self._follower.expire(position)

    def close(self, reason: ClosedBecause) -> None:
        """End every event. ``interrupt`` must come first."""
        now = self._snapshot.stop
        for region in self._regions.open:
            if not (self._may_be_traffic(region) and self._join_to_source(region)):
                for track in region.tracks():
                    self._reporter.cut_short(track, now, reason)
        self._follower.close(now, reason)
        self._faults.close(now, reason)
        self._cusum[:] = 0
        self._regions.open, self._lately, self._closed = [], [], []

    def state(self) -> State:
        snapshot = self._snapshot
        totals = [snapshot.totals.copy(), snapshot.coherence.copy()] if snapshot.cells else []
        return {
            "cusum": self._cusum[:2, : self._partition.channels].copy(),
            "totals": totals,
            "samples": [snapshot.earliest, snapshot.start, snapshot.stop],
            "lately": [[when, f"{channels:x}"] for when, channels in self._lately],
            "regions": [region.state() for region in self._regions.open],
            "closed": list(self._closed),
            "follower": self._follower.state(),
            "faults": self._faults.state(),
            "slant_stacks": [stack.state() for stack in self._slant_stacks],
            "waves": [list(wave) for wave in self._waves],
        }

    def restore(self, state: State) -> None:
        snapshot = self._snapshot
        self._cusum[:2, : self._partition.channels] = state["cusum"]
        snapshot.earliest, snapshot.start, snapshot.stop = state["samples"]
        if state["totals"]:
            snapshot.totals[:], snapshot.coherence[:] = state["totals"]
            snapshot.cells = (snapshot.stop - snapshot.start) // CELL
        self._lately = [(when, int(channels, 16)) for when, channels in state["lately"]]
        self._closed = list(state["closed"])
        self._regions.open = [Region.restored(region) for region in state["regions"]]
        self._follower.restore(state["follower"])
        self._faults.restore(state["faults"])
        for stack, stored in zip(self._slant_stacks, state["slant_stacks"], strict=False):
            stack.restore(stored)
        self._waves = [Wavefront(*wave) for wave in state["waves"]]

    def _find_waves(
        self, cells: Cells, judged: range, striped: np.ndarray, start: int, evidence: np.ndarray
    ) -> None:
        """Search for wavefronts. Each raises the evidence of its zones in the cell that ends it."""
        rows, zones = cells.decimated[judged.start : judged.stop], self._partition.zone_channels
        if striped.any():
            rows[striped.any(axis=1)] = 0
        for stack in self._slant_stacks:
            for wave in stack.update(rows, start, self._snapshot.threshold):
                first, last = sorted((wave.from_channel, wave.to_channel))
                row = evidence[(wave.found - 1 - start) // CELL]
                row[(zones[:, 0] <= last) & (first < zones[:, 1]) & (row < wave.evidence)] = (
                    wave.evidence
                )
                self._waves.append(wave)

    def _take_snapshot(self) -> None:
        snapshot = self._snapshot
        explained = self._follower.update(snapshot)
        if snapshot.blind:
            for track in (region.track for region in self._regions.open):
                snapshot.note_blindness(track, track.first, track.last, self._durations.hold)
        if marked := snapshot.marked & ~explained:
            self._add_channels(snapshot, marked)
        if self._waves:
            self._add_waves(snapshot.stop)
        snapshot.cells, snapshot.start = 0, snapshot.stop
        self._report(snapshot.stop)

    def _add_channels(self, snapshot: Snapshot, marked: ChannelSet) -> None:
        """Sort the ``marked`` channels, which no source explains, into regions and faults."""
        since, lately, raised = snapshot.start - self._durations.hold, 0, snapshot.raised
        self._lately = [entry for entry in self._lately if entry[0] >= since]
        for _, channels in self._lately:
            lately |= channels
        sound = disturbed = marked & snapshot.disturbed
        self._lately.append((snapshot.stop, disturbed))
        if self._least_width > 1 and (disturbed & ~lately).bit_count() < self._scattered:
            # Spikes coincide by chance, so they need a full set of neighbours at the same time.
            sound = crowded(disturbed) | crowded((disturbed | lately | raised) & snapshot.sustained)
        free = self._regions.continue_settled(snapshot, disturbed, sound)
        for changed in (free & sound & ~snapshot.falling, free & sound & snapshot.falling):
            for run in channel_sets.runs(changed, self._regions.near) if changed else ():
                found = Region.of_channels(snapshot, run, ~lately)
                if found.track.width < params.LEAST_WIDTH <= self._least_width:
                    _widen(found.track, sound & (disturbed | lately | raised))
                self._regions.join(found, self._least_width)
        if self._least_width > 1:
            # A spike on channels whose neighbours are raised too is a sound, too short to count.
            spikes = marked & ~disturbed
            if alone := (free & ~sound) | (spikes and spikes & ~crowded(raised | marked)):
                self._faults.add(snapshot, alone)

    def _add_waves(self, now: int) -> None:
        waves = [wave for wave in self._waves if wave.found < now + CELL]
        self._waves = [wave for wave in self._waves if wave.found >= now + CELL]
        samples, threshold = range(self._snapshot.earliest, now), self._snapshot.threshold
        for wave in sorted(waves):
            region = Region.of_wave(wave, samples, threshold)
            if not self._is_known(region.track):
                self._regions.join(region, 1)

    def _is_known(self, wave: Track) -> bool:
        """Tell whether a wavefront is a source that is being followed, or an event just closed."""
        boxes = [[t.stop, t.first, t.last] for s, t in self._follower.confirmed if _fills(s, wave)]
        return any(
            wave.start < stop and 2 * (min(last, wave.last) - max(first, wave.first)) > wave.width
            for stop, first, last in boxes + self._closed
        )

    def _report(self, now: int) -> None:
        hold, longest = self._durations.hold, 2 * self._durations.longest
        self._faults.update(now, self._is_sound, self._has_candidate)
        for region in self._regions.open[:]:
            track, waits = region.track, self._may_be_traffic(region)
            if track.is_over(now, hold) or now - track.start > longest:
                if waits and self._join_to_source(region):
                    self._regions.open.remove(region)
                elif now - track.stop > self._brief or not (waits or self._has_candidate(track)):
                    self._finish(region)
            elif now - track.start >= params.SETTLING and not waits:
                before, track.path = (region.reported, track.path), region.front()
                region.reported = [track.start, track.stop, track.first, track.last]
                if (region.reported, track.path) != before:
                    self._reporter.report(track)

    def _finish(self, region: Region) -> None:
        track = region.track
        for own in region.tracks():
            self._reporter.report(own, track.why_over(self._durations.hold))
        self._regions.open.remove(region)
        self._closed = [*self._closed[-7:], [track.stop, track.first, track.last]]

    def _is_sound(self, fault: Track) -> bool:
        """Tell whether what seemed a fault is part of a disturbance that began about as early."""
        near, latest = self._regions.near, fault.start + params.SETTLED
        for track in (region.track for region in self._regions.open):
            if track.start <= latest and track.touches(fault, max(near, track.width // 2)):
                return True
        return any(
            track.start <= latest
            and self._follower.passed(source, fault, max(near, source.width / 2))
            for source, track in self._follower.confirmed
        )

    def _has_candidate(self, track: Track) -> bool:
        """Tell whether a moving candidate seems to have come from a track, which then waits."""
        return self._snapshot.stop - track.start < 2 * self._brief and any(
            not s.confirmed
            and abs(s.position - s.path.points[0][1]) >= params.LEAST_TRAVEL
            and self._follower.passed(s, track, s.width)
            for s in self._follower.sources
        )

    def _may_be_traffic(self, region: Region) -> bool:
        """Tell whether a brief region should wait, unreported, to join a moving source."""
        track = region.track
        if track.number >= 0 or track.stop - track.start >= self._brief:
            return False
        lately = self._follower.moving_until + params.TRAFFIC_SNAPSHOTS * self._durations.snapshot
        return track.start < lately and not region.wave and not region.falling

    def _join_to_source(self, region: Region) -> bool:
        """Make a region part of the nearest moving source, if one is or was near enough."""
        track = region.track
        near = [
            (abs(source.position - track.peak_channel), i, own)
            for i, (source, own) in enumerate(self._follower.confirmed)
            if source.direction
            and track.width <= 2 * params.REACH_WIDTHS * source.width
            and (
                source.passed(
                    track.first, track.last, source.time, params.JOIN_WIDTHS * source.width
                )
                or self._follower.passed(source, track, params.JOIN_WIDTHS * source.width)
            )
        ]
        if not near:
            return False
        own = min(near)[2]
        own.detail["joined"] = own.detail.get("joined", 0) + 1
        if track.severity_db > own.severity_db and own.start <= track.peak_sample < own.stop:
            own.absorb(track)
        self._reporter.report(own)
        return True


def _widen(track: Track, raised: ChannelSet) -> None:
    """Extend a narrow track over the raised channels beside it that make it a sound."""
    reach, middle = params.LEAST_WIDTH, (track.first + track.last) / 2
    beside = channel_sets.listed(raised & between(track.last - reach, track.first + reach))
    nearest = sorted(beside.tolist(), key=lambda channel: abs(channel - middle))[:reach]
    track.first, track.last = min(nearest), max(nearest)


def _fills(source: Source, wave: Track) -> bool:
    return params.WIDER * source.width >= wave.width / 2 or abs(source.velocity) > source.width / 2
