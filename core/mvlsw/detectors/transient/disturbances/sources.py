"""Following the peaks of the level from one snapshot to the next, with a Kalman filter each.

Time is counted in snapshots. Noise and gates scale with a source's own width and speed, so the
same constants serve a vehicle and a logging tool. While two sources cross, neither is measured:
each goes on at its own speed until their peaks part.
"""

from bisect import bisect
from dataclasses import dataclass, field

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.disturbances.paths import Path, Point, fit_line
from mvlsw.detectors.transient.disturbances.peaks import Peak
from mvlsw.detectors.transient.events import Track


@dataclass(eq=False)
class Source:
    """Something that makes a peak. It is only a candidate until it is moving or steady."""

    position: float  # channel
    width: float  # channels of its core
    level: float  # dB
    time: float  # to which ``position`` refers
    covariance: list[float]  # of position, of position with velocity, and of velocity
    velocity: float = 0.0
    missed: float = 0.0  # snapshots since it was measured; those in which it was hidden count less
    direction: int = 0  # -1 or 1, once it is known to move
    band: int = -1  # for a steady source, the row of ``LevelHistory`` in which it was found
    plateau: float = 0.0  # dB in that row
    rest: Point = field(default_factory=list)  # when and where it last moved by half its width
    furthest: float = 0.0  # the furthest position in its direction, once it is moving
    path: Path = field(default_factory=Path)
    recent: list[Point] = field(default_factory=list)
    track: Track | None = None

    @classmethod
    def at(cls, centre: float, width: float, level: float, time: float, speed: float) -> "Source":
        """``speed`` is the deviation of the unknown velocity, in widths a snapshot."""
        covariance = [_noise(width), 0.0, (speed * width) ** 2]
        source = cls(centre, width, level, time, covariance, rest=[time, centre])
        source.path.add(time, centre)
        source.recent.append([time, centre])
        return source

    @property
    def moving(self) -> bool:
        return self.direction != 0

    @property
    def steady(self) -> bool:
        return self.band >= 0 and not self.moving

    @property
    def confirmed(self) -> bool:
        return self.moving or self.band >= 0

    @property
    def lost(self) -> bool:
        """Whether it has gone unseen for too long. This does not apply to a steady source."""
        return self.missed > (params.COASTING if self.moving else params.CANDIDATE_COASTING)

    def place(self, track: Track) -> Track:
        """Return the times of its track, on the channels where it is now."""
        first, last = round(self.position - self.width / 2), round(self.position + self.width / 2)
        return Track(track.kind, track.start, track.stop, first, last, 0.0)

    def predict(self, time: float) -> None:
        dt, (pp, pv, vv), speed = time - self.time, self.covariance, abs(self.velocity)
        wander = (params.WANDER * self.width) ** 2
        change = (params.SPEED_CHANGE * speed) ** 2 * min(speed / self.width, 0.25)
        least = params.LEAST_ACCELERATION if self.confirmed else params.CANDIDATE_ACCELERATION
        change += 0 if self.moving else (least * self.width) ** 2
        self.covariance = [pp + dt * (2 * pv + dt * vv + wander), pv + dt * vv, vv + dt * change]
        self.position, self.time = self.position + dt * self.velocity, time

    def measure(self, peak: Peak, time: float) -> None:
        """Take in a peak, which was at its centre at ``time``: within the present snapshot."""
        pp, pv, vv = self.covariance
        total = pp + _noise(max(self.width, peak.width))
        error = peak.centre + (self.time - time) * self.velocity - self.position
        self.position += pp / total * error
        self.velocity += pv / total * error
        self.covariance = [pp - pp * pp / total, pv - pp * pv / total, vv - pv * pv / total]
        share = params.STEADY_ADAPTATION if self.steady else params.ADAPTATION
        self.width += share * (peak.width - self.width)
        self.level += share * (peak.level - self.level)
        self.missed = 0
        self.path.add(time, peak.centre)
        self.recent = [*self.recent[1 - params.RECENT_POINTS :], [time, peak.centre]]
        if abs(self.position - self.rest[1]) > self.width / 2:
            self.rest = [time, self.position]

    def confirm_moving(self, widths: float, points: int, fit: float = params.MOVING_FIT) -> bool:
        """Take it for moving if it has gone this many widths in a line, in so many points.

        If only its latest points do, the ones off their line were of something else.
        """
        least = max(widths * self.width, params.LEAST_TRAVEL)
        for path in (self.path, Path(self.recent)):
            first, last = path.points[0], path.points[-1]
            if len(path.points) * path.stride >= points and abs(last[1] - first[1]) >= least:
                line = fit_line(path.points)
                if line.fit >= fit and abs(line.slope) * line.duration >= least:
                    self.path = path if path is self.path else self._latest_leg(line.slope)
                    self.direction, self.furthest = (1 if line.slope > 0 else -1), self.position
                    if self.band < 0:  # a candidate's own velocity is quick but noisy
                        self.velocity = line.slope
                        self.covariance = [self.covariance[0], 0.0, (line.slope / 3) ** 2]
                    return True
        return False

    def _latest_leg(self, slope: float) -> Path:
        """Return the recent points, and the older ones that lead up to them in a line."""
        (time, channel), leg, path = self.recent[0], list(self.recent), Path()
        for t, c in reversed([point for point in self.path.points if point[0] < time]):
            if abs(c - channel - slope * (t - time)) > self.width / 2:
                break
            leg.insert(0, [t, c])
        for point in leg:
            path.add(*point)
        return path

    def has_stopped(self) -> bool:
        """Tell whether a moving source has stalled or turned. The points since are then dropped.

        What is there now is a new source: the next vehicle, or a plunger on its way back.
        """
        self.furthest = self.direction * max(
            self.direction * self.furthest, self.direction * self.position
        )
        points, (since, was), (now, _) = self.path.points, self.recent[0], self.recent[-1]
        if abs(self.position - self.furthest) > self.width:
            since = max(points, key=lambda point: self.direction * point[1])[0]
        elif len(self.recent) == params.RECENT_POINTS and since - points[0][0] > (now - since) / 2:
            expected = abs(was - points[0][1]) / (since - points[0][0]) * (now - since)
            travel = self.direction * (self.position - was)
            if expected < self.width or travel > params.STALLED * expected:
                return False
            if (
                self.direction * fit_line(self.recent).slope * (now - since)
                > params.STALLED * expected
            ):
                return False
        else:
            return False
        self.path.points = points[:2] + [point for point in points[2:] if point[0] <= since]
        return True

    def continues_as(self, new: "Source") -> bool:
        """Tell whether a new moving source is this one, unrecognised because it got louder."""
        alike = abs(new.velocity - self.velocity) < params.STALLED * abs(self.velocity)
        near = abs(new.position - self.position) < self.width / 2
        return self is not new and self.moving and self.missed > 0 and alike and near

    def is_leaving(self, channels: int) -> bool:
        """Tell whether it has reached an end of the fibre, where its peak no longer moves."""
        ahead = self.position + self.direction * self.width / 2
        return (
            self.moving and not 0 <= ahead <= channels - 1 and (ahead < 0) == (self.direction < 0)
        )

    def state(self) -> State:
        track = self.track and self.track.state()
        return {**vars(self), "path": vars(self.path), "track": track}

    @classmethod
    def restored(cls, state: State) -> "Source":
        track = state["track"] and Track.restored(state["track"])
        return cls(**{**state, "path": Path(**state["path"]), "track": track})


def _noise(width: float) -> float:
    return max(params.CENTRE_ERROR * width, 0.5) ** 2


def associate(
    sources: list[Source], peaks: list[Peak], time: float, channels: int
) -> list[Source | None]:
    """Move the sources on to ``time``, and return the source that explains each peak, if any.

    A peak that is the sum of two sources explains both. Its entry is then one of them, whose
    ``missed`` is not 0: measure only those whose ``missed`` is.
    """
    centres, options = [peak.centre for peak in peaks], []
    for source in sources:
        source.predict(time)
    confirmed = [
        source for source in sources if source.confirmed and not source.is_leaving(channels)
    ]
    owners: list[Source | None] = [None] * len(peaks)
    covered = []
    for order, source in enumerate(sources):
        place, missed = min(max(source.position, 0), channels - 1), 1.0
        after, leaving = bisect(centres, place), source.is_leaving(channels)
        crossing = source.confirmed and not leaving and _is_crossing(source, confirmed)
        for i in range(max(after - 1, 0), min(after + 1, len(peaks))):
            peak = peaks[i]
            if source.confirmed and peak.foot_first - 1 <= place <= peak.foot_last + 1:
                missed = params.CROSSING_COST if crossing else params.HIDDEN_COST
                alike = peak.level <= source.level + params.LOUDER_DB
                if source.steady or (crossing and alike):
                    covered.append((i, source))
            if not (crossing or leaving) and (cost := _cost(source, peak)) is not None:
                options.append((not source.confirmed, cost, order, i))
        source.missed += missed
        source.position = place if leaving else source.position
    for is_candidate, _, order, i in sorted(options):
        taken = owners[i] is not None or (is_candidate and any(i == j for j, _ in covered))
        if not taken and sources[order].missed:
            owners[i], sources[order].missed = sources[order], 0
    for i, source in covered:
        owners[i] = owners[i] or (source if source.missed else None)
    return owners


def _is_crossing(source: Source, others: list[Source]) -> bool:
    """Tell whether a source at another speed is near enough, and loud enough, to shift its peak."""
    return any(
        abs(other.position - source.position) < params.CROSSING * (other.width + source.width)
        and other.level > source.level - params.CORE_DB
        and abs(other.velocity - source.velocity)
        > max(abs(other.velocity), abs(source.velocity)) / 2
        for other in others
        if other is not source
    )


def _cost(source: Source, peak: Peak) -> float | None:
    """How unlike the source a peak is, or None if it cannot be the source."""
    if source.steady:
        alike = abs(peak.width - source.width) <= 1 + source.width / 4
        if not alike or abs(peak.level - source.level) > params.CORE_DB:
            return None
    elif (source.moving and peak.level > source.level + params.LOUDER_DB + source.missed) or (
        len(source.recent) > 2 and peak.width > 3 * source.width + 4
    ):
        return None
    gate = max(source.width / 2, 1.5) + 2 * source.covariance[0] ** 0.5
    if len(source.recent) == 1:  # a fast source's next peak only touches its last
        gate = max(gate, (source.width + peak.width) / 2 + 1)
    distance = abs(peak.centre - source.position) / gate
    return distance + abs(peak.level - source.level) / params.LOUDER_DB if distance <= 1 else None
