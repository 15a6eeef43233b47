"""From changes in the power of single channels to events, one snapshot at a time.

Sources that move or stay are followed first. The disturbed channels that they leave unexplained
form regions, together with the slant stack's wavefronts. Channels that are disturbed alone are
faults.
"""

import numpy as np
from numpy import float32 as f32

from mvlsw._state import State
from mvlsw.detectors.arrivals.slant_stack import Wavefront, slant_stacks
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.cells import Cells
from mvlsw.detectors.transient.disturbances.cusum import Cusum, add_cells, make_totals
from mvlsw.detectors.transient.disturbances.faults import FaultTracker
from mvlsw.detectors.transient.disturbances.follower import SourceFollower
from mvlsw.detectors.transient.disturbances.regions import Region, Regions
from mvlsw.detectors.transient.disturbances.snapshot import Snapshot
from mvlsw.detectors.transient.disturbances.sources import Source
from mvlsw.detectors.transient.disturbances.steady import runs
from mvlsw.detectors.transient.events import EventReporter, Track
from mvlsw.detectors.transient.parameters import Durations
from mvlsw.detectors.transient.partition import Partition
from mvlsw.results import ClosedBecause

_NEVER = -(2**62)
_WINDOW = np.ones(params.LEAST_WIDTH + 1, np.int8)


class DisturbanceTracker:
    def __init__(self, partition: Partition, reporter: EventReporter, durations: Durations) -> None:
        self._partition, self._reporter, self._durations = partition, reporter, durations
        channels = partition.channels
        self._cusum = Cusum(*np.zeros((3, channels), f32))
        self._totals = make_totals(channels, partition.blocks)
        self._samples = range(0)  # that the totals hold
        self._earliest = 0  # no event starts before this sample
        self._last_disturbed = np.full(channels, _NEVER)
        self._brief = params.BRIEF_SNAPSHOTS * durations.snapshot
        self._least_width = params.LEAST_WIDTH if channels >= params.FAULT_FIBRE else 1
        self._regions = Regions(reporter)
        self._follower = SourceFollower(channels, reporter, self._regions, durations)
        self._faults = FaultTracker(reporter, durations)
        self._slant_stacks = slant_stacks(channels)
        self._waves: list[Wavefront] = []  # found since the last snapshot
        self._closed: list[list[int]] = []  # (stop, first, last) of the latest regions
        self.set_spacing(None)

    def set_spacing(self, spacing: float | None) -> None:
        """Take the metres from one channel to the next, or None if they are not known."""
        near = self._partition.channels // 8 if spacing is None else params.NEAR_METRES / spacing
        self._regions.near = round(max(min(near, params.NEAR_CHANNELS[1]), params.NEAR_CHANNELS[0]))
        self._follower.smoothing = params.smoothing(spacing)

    def learn(self, cells: Cells, count: int) -> None:
        """Learn the slant stacks' noise from the first cells of a warm-up."""
        for stack in self._slant_stacks:
            stack.learn(cells.decimated[:count])

    def update(
        self, cells: Cells, judged: range, striped: np.ndarray, samples: range, threshold: float
    ) -> np.ndarray:
        """Take cells that hold these samples, and return the evidence by cell and zone."""
        partition, length, done = self._partition, self._durations.snapshot, 0
        highest = np.empty((len(judged), len(partition.zones)), f32)
        if self._slant_stacks and striped.any():
            cells.decimated[judged.start + np.flatnonzero(striped.any(axis=1))] = 0
        for stack in self._slant_stacks:
            rows = cells.decimated[judged.start : judged.stop]
            self._waves += stack.update(rows, samples.start, threshold)
        while done < len(judged):
            held = len(self._samples) // CELL
            part = slice(done, min(done + length // CELL - held, len(judged)))
            at, start = judged[part], samples.start + done * CELL
            add_cells(
                cells, at.start, striped[part], partition.block_edges, partition.spans,
                partition.zone_channels, f32(threshold), self._cusum, held, self._totals,
                highest[part],
            )  # fmt: skip
            done = part.stop
            self._samples = range(start - held * CELL, min(start + len(at) * CELL, samples.stop))
            if len(self._samples) == length:
                self._take_snapshot(threshold)
        return highest

    def interrupt(self, position: int, threshold: float) -> None:
        """Go on from ``position``. An event outlives a gap that is shorter than its hold."""
        for stack in self._slant_stacks:
            self._waves += stack.interrupt(threshold)
        if self._samples:
            self._take_snapshot(threshold)
        self._add_waves(self._samples.stop, threshold)
        self._report(self._samples.stop)
        self._earliest, self._samples = position, range(position, position)
        self._report(position)
        self._follower.expire(position)

    def close(self, reason: ClosedBecause) -> None:
        """End every event. ``interrupt`` must come first."""
        now = self._samples.stop
        for region in self._regions.remove(lambda _: True):
            if not (self._may_be_traffic(region) and self._join_to_source(region)):
                region.track.path = region.front()
                self._reporter.cut_short(region.track, now, reason)
        self._follower.close(now, reason)
        self._faults.close(now, reason)
        self._cusum.evidence[:] = self._cusum.cells[:] = 0
        self._last_disturbed[:], self._closed = _NEVER, []

    def state(self) -> State:
        totals = {k: v.copy() for k, v in self._totals._asdict().items() if self._samples}
        return {
            "cusum": np.stack([self._cusum.evidence, self._cusum.cells]),
            "totals": totals,
            "samples": [self._samples.start, self._samples.stop],
            "earliest": self._earliest,
            "last_disturbed": self._last_disturbed.copy(),
            "regions": [region.state() for region in self._regions.open],
            "closed": list(self._closed),
            "follower": self._follower.state(),
            "faults": self._faults.state(),
            "slant_stacks": [stack.state() for stack in self._slant_stacks],
            "waves": [list(wave) for wave in self._waves],
        }

    def restore(self, state: State) -> None:
        self._cusum.evidence[:], self._cusum.cells[:] = state["cusum"]
        for name, array in state["totals"].items():
            getattr(self._totals, name)[:] = array
        self._samples, self._earliest = range(*state["samples"]), state["earliest"]
        self._last_disturbed[:], self._closed = state["last_disturbed"], list(state["closed"])
        self._regions.open = [Region.restored(region) for region in state["regions"]]
        self._follower.restore(state["follower"])
        self._faults.restore(state["faults"])
        for stack, stored in zip(self._slant_stacks, state["slant_stacks"], strict=False):
            stack.restore(stored)
        self._waves = [Wavefront(*wave) for wave in state["waves"]]

    def _take_snapshot(self, threshold: float) -> None:
        edges, now = self._partition.block_edges, self._samples.stop
        snapshot = Snapshot(self._totals, self._samples, self._earliest, edges, threshold)
        self._samples = range(now, now)
        explained = self._follower.update(snapshot)
        for region in self._regions.open:
            track = region.track
            snapshot.note_blindness(track, track.first, track.last, self._durations.hold)
        marked = (self._totals.evidence > 0) & (self._totals.absorbed == 0)
        if explained is not None:
            marked &= ~explained
        if marked.any():
            self._add_channels(snapshot, marked)
        self._add_waves(now, threshold)
        self._report(now)

    def _add_channels(self, snapshot: Snapshot, marked: np.ndarray) -> None:
        """Sort the ``marked`` channels, which no source explains, into regions and faults."""
        lately = self._last_disturbed >= snapshot.start - self._durations.hold
        disturbed = marked & snapshot.disturbed
        self._last_disturbed[disturbed] = snapshot.stop
        raised = (self._follower.amplitudes > params.PEAK_AMPLITUDE) & snapshot.sustained
        sound, free = self._sound(snapshot, disturbed, lately, raised), disturbed.copy()
        self._regions.continue_settled(snapshot, free, sound)
        for falling in (False, True):
            channels = np.flatnonzero(free & sound & (snapshot.falling == falling))
            for first, last in runs(channels, self._regions.near):
                inside = channels[(first <= channels) & (channels <= last)]
                found = Region.of_channels(snapshot, inside, ~lately)
                if last - first + 1 < params.LEAST_WIDTH <= self._least_width:
                    _widen(found.track, sound & (disturbed | lately | raised))
                self._regions.join(found, self._least_width)
        if self._least_width > 1:
            # A spike on channels whose neighbours are raised too is a sound, too short to count.
            alone = (free & ~sound) | (marked & ~disturbed & ~_crowded(raised | marked))
            self._faults.add(snapshot, np.flatnonzero(alone))

    def _sound(
        self, snapshot: Snapshot, disturbed: np.ndarray, lately: np.ndarray, raised: np.ndarray
    ) -> np.ndarray:
        """Return the channels on which a change would be a sound, and not a fault."""
        scattered = max(params.SCATTERED_CHANNELS, params.SCATTERED_SHARE * len(disturbed))
        if self._least_width == 1 or np.count_nonzero(disturbed & ~lately) >= scattered:
            return disturbed
        # Spikes coincide by chance, so they need a full set of neighbours at the same time.
        return _crowded(disturbed) | _crowded((disturbed | lately | raised) & snapshot.sustained)

    def _add_waves(self, now: int, threshold: float) -> None:
        waves = [wave for wave in self._waves if wave.found < now + CELL]
        self._waves = [wave for wave in self._waves if wave.found >= now + CELL]
        for wave in sorted(waves):
            region = Region.of_wave(wave, range(self._earliest, now), threshold)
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
        if self._faults.busy:
            sounds = [region.track for region in self._regions.open]
            sounds += [source.place(track) for source, track in self._follower.confirmed]
            self._faults.update(now, sounds, self._regions.near)
        for region in list(self._regions.open):
            track, waits = region.track, self._may_be_traffic(region)
            if track.is_over(now, hold) or now - track.start > longest:
                if waits and self._join_to_source(region):
                    self._regions.open.remove(region)
                elif not waits or now - track.stop > self._brief:
                    self._finish(region)
            elif now - track.start >= params.SETTLING and not waits:
                before, track.path = (region.reported, track.path), region.front()
                region.reported = [track.start, track.stop, track.first, track.last]
                if (region.reported, track.path) != before:
                    self._reporter.report(track)

    def _finish(self, region: Region) -> None:
        track = region.track
        track.path = region.front()
        self._reporter.report(track, track.why_over(self._durations.hold))
        self._regions.open.remove(region)
        self._closed = [*self._closed[-7:], [track.stop, track.first, track.last]]

    def _may_be_traffic(self, region: Region) -> bool:
        """Tell whether a brief region should wait, unreported, to join a moving source."""
        track = region.track
        lately = self._follower.moving_until + params.TRAFFIC_SNAPSHOTS * self._durations.snapshot
        brief = track.stop - track.start < self._brief and track.start < lately
        return brief and track.number < 0 and not region.wave and not region.falling

    def _join_to_source(self, region: Region) -> bool:
        """Make a region part of the nearest moving source, if one is near enough."""
        track = region.track
        near = [
            (abs(source.position - track.peak_channel), i, own)
            for i, (source, own) in enumerate(self._follower.confirmed)
            if source.moving
            and track.width <= 2 * params.REACH_WIDTHS * source.width
            and source.place(own).touches(track, round(params.JOIN_WIDTHS * source.width))
        ]
        if not near:
            return False
        source = min(near)[2]
        source.detail["joined"] = source.detail.get("joined", 0) + 1
        if (
            track.severity_db > source.severity_db
            and source.start <= track.peak_sample < source.stop
        ):
            source.absorb(track)
        self._reporter.report(source)
        return True


def _crowded(marked: np.ndarray) -> np.ndarray:
    """Return the channels that lie among LEAST_WIDTH marked ones, with at most one left out."""
    full = np.convolve(marked, _WINDOW, "valid") >= params.LEAST_WIDTH
    return np.convolve(full, _WINDOW) > 0


def _widen(track: Track, raised: np.ndarray) -> None:
    """Extend a narrow track over the raised channels beside it that make it a sound."""
    first = max(track.last - params.LEAST_WIDTH, 0)
    beside = first + np.flatnonzero(raised[first : track.first + params.LEAST_WIDTH + 1])
    nearest = beside[np.argsort(abs(2 * beside - track.first - track.last), kind="stable")]
    nearest = nearest[: params.LEAST_WIDTH]
    track.first, track.last = int(nearest.min()), int(nearest.max())


def _fills(source: Source, wave: Track) -> bool:
    return params.WIDER * source.width >= wave.width / 2 or abs(source.velocity) > source.width / 2
