"""One source, followed from snapshot to snapshot by a Kalman filter.

Time is counted in snapshots. Noise and gates scale with a source's own width and speed, so the
same constants serve a vehicle and a logging tool.
"""

from dataclasses import dataclass, field

from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.events import Track
from mvlsw.detectors.transient.sources.paths import Path, Point, fit_line
from mvlsw.detectors.transient.sources.peaks import Peak

Leg = tuple[Path, float]  # a straight part of a path, and its slope


@dataclass(eq=False)
class Source:
    """Something that makes a peak. It is only a candidate until it is moving or steady."""

    position: float  # channel
    width: float  # channels of its core
    level: float  # dB
    time: float  # to which ``position`` refers
    covariance: tuple[float, float, float]  # of position, of it with velocity, and of velocity
    velocity: float = 0.0
    missed: float = 0.0  # snapshots since it was measured; those in which it was hidden count less
    confirmed: bool = False  # as moving or steady
    steady: bool = False
    direction: int = 0  # -1 or 1, once it is known to move
    band: int = -1  # if it was found as a steady source, in which row of the levels
    plateau: float = 0.0  # dB in that row
    rest: Point = field(default_factory=list)  # when and where it last moved by half its width
    furthest: float = 0.0  # the furthest position in its direction, once it is moving
    path: Path = field(default_factory=Path)
    recent: list[Point] = field(default_factory=list)
    track: Track | None = None

    @classmethod
    def at(cls, centre: float, width: float, level: float, time: float, speed: float) -> "Source":
        """``speed`` is the deviation of the unknown velocity, in widths a snapshot."""
        covariance, point = (_noise(width), 0.0, (speed * width) ** 2), [time, centre]
        return cls(
            centre, width, level, time, covariance, rest=point, path=Path([point]), recent=[point]
        )

    @property
    def lost(self) -> bool:
        """Whether it has gone unseen for too long. This does not apply to a steady source."""
        return self.missed > (params.COASTING if self.direction else params.CANDIDATE_COASTING)

    def passed(self, first: int, last: int, time: float, margin: float) -> bool:
        """Tell whether, at its present speed, it was within ``margin`` of these channels then."""
        travel = (time - self.time) * self.velocity
        reach = self.width / 2 + margin + params.SPEED_CHANGE * abs(travel)
        return first - reach <= self.position + travel <= last + reach

    def predict(self, time: float) -> None:
        dt, (pp, pv, vv), speed = time - self.time, self.covariance, abs(self.velocity)
        width = self.width
        wander = (params.WANDER * width) ** 2
        change = (params.SPEED_CHANGE * speed) ** 2 * (speed / width if 4 * speed < width else 0.25)
        if not self.direction:
            least = params.LEAST_ACCELERATION if self.confirmed else params.CANDIDATE_ACCELERATION
            change += (least * width) ** 2
        self.covariance = (pp + dt * (2 * pv + dt * vv + wander), pv + dt * vv, vv + dt * change)
        self.position, self.time = self.position + dt * self.velocity, time

    def measure(self, peak: Peak, time: float) -> None:
        """Take in a peak, which was at its centre at ``time``: within the present snapshot."""
        (pp, pv, vv), (centre, level, width, *_) = self.covariance, peak
        total = pp + _noise(width if width > self.width else self.width)
        error = centre + (self.time - time) * self.velocity - self.position
        self.position += pp / total * error
        self.velocity += pv / total * error
        self.covariance = (pp - pp * pp / total, pv - pp * pv / total, vv - pv * pv / total)
        share = params.STEADY_ADAPTATION if self.steady else params.ADAPTATION
        self.width += share * (width - self.width)
        self.level += share * (level - self.level)
        self.missed = 0
        self.path.add(time, centre)
        self.recent = [*self.recent[1 - params.RECENT_POINTS :], [time, centre]]
        if abs(self.position - self.rest[1]) > self.width / 2:
            self.rest = [time, self.position]

    def straight_leg(self, widths: float, points: int, fit: float) -> Leg | None:
        """Return its path, if it has gone this many widths in a line, in so many points.

        If only its latest points do, the ones off their line were of something else.
        """
        least = max(widths * self.width, params.LEAST_TRAVEL)
        for path, stride in ((self.path.points, self.path.stride), (self.recent, 1)):
            if len(path) * stride >= points and abs(path[-1][1] - path[0][1]) >= least:
                line = fit_line(path)
                if line.fit >= fit and abs(line.slope) * line.duration >= least:
                    whole = path is self.path.points
                    return self.path if whole else self._latest_leg(line.slope), line.slope
        return None

    def start_moving(self, leg: Leg) -> None:
        self.path, slope = leg
        self.direction, self.furthest = (1 if slope > 0 else -1), self.position
        if not self.steady:  # a candidate's own velocity is quick but noisy
            self.velocity, self.covariance = slope, (self.covariance[0], 0.0, (slope / 3) ** 2)
        self.confirmed, self.steady = True, False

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
        points = self.path.points
        if (behind := self.direction * (self.furthest - self.position)) < 0:
            self.furthest = self.position
        if behind > self.width:
            since = max(points, key=lambda point: self.direction * point[1])[0]
        elif self._has_stalled():
            since = self.recent[0][0]
        else:
            return False
        self.path.points = points[:2] + [point for point in points[2:] if point[0] <= since]
        return True

    def _has_stalled(self) -> bool:
        (began, origin), (since, was) = self.path.points[0], self.recent[0]
        lately = self.recent[-1][0] - since
        if len(self.recent) < params.RECENT_POINTS or since - began <= lately / 2:
            return False
        expected = abs(was - origin) / (since - began) * lately
        least = params.STALLED * expected
        return (
            expected >= self.width
            and self.direction * (self.position - was) <= least
            and self.direction * fit_line(self.recent).slope * lately <= least
        )

    def continues_as(self, new: "Source") -> bool:
        """Tell whether a new moving source is this one: louder now, or a part of its streak."""
        alike = abs(new.velocity - self.velocity) < params.STALLED * abs(self.velocity)
        reach = max(self.width / 2 if self.missed else 0, abs(self.velocity))
        near = abs(new.position - self.position) < reach
        return self is not new and self.direction != 0 and alike and near

    def state(self) -> State:
        track = self.track and self.track.state()
        path = {**vars(self.path), "points": list(self.path.points)}
        return {**vars(self), "path": path, "track": track}

    @classmethod
    def restored(cls, state: State) -> "Source":
        track = state["track"] and Track.restored(state["track"])
        return cls(**{**state, "path": Path(**state["path"]), "track": track})


def _noise(width: float) -> float:
    """Return the variance of a peak's centre. It is never known better than to half a channel."""
    error = params.CENTRE_ERROR * width
    return error * error if error > 0.5 else 0.25
