"""Where a source has been, and how fast it went."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mvlsw.detectors.transient import parameters as params

Point = list[float]  # time, channel


class Line(NamedTuple):
    slope: float  # channels to a unit of time
    fit: float  # the share of the channels' variance that the line explains
    duration: float  # that evenly spread times with this variance would span


@dataclass
class Regression:
    """The running sums of a least-squares line, about the means so that they keep precision."""

    count: int = 0
    time: float = 0.0
    channel: float = 0.0
    tt: float = 0.0
    tc: float = 0.0
    cc: float = 0.0

    @classmethod
    def of(cls, times: np.ndarray, channels: np.ndarray) -> "Regression":
        if not (count := len(times)):
            return cls()
        time, channel = float(times.sum(dtype=float)) / count, float(channels.sum()) / count
        t, c = times - time, channels - channel
        return cls(count, time, channel, float(t @ t), float(t @ c), float(c @ c))

    def add(self, other: "Regression") -> None:
        if not other.count:
            return
        count, dt, dc = (
            self.count + other.count,
            other.time - self.time,
            other.channel - self.channel,
        )
        weight = self.count * other.count / count
        self.tt += other.tt + weight * dt * dt
        self.tc += other.tc + weight * dt * dc
        self.cc += other.cc + weight * dc * dc
        self.time += dt * other.count / count
        self.channel += dc * other.count / count
        self.count = count

    def line(self) -> Line:
        return _line(self.count, self.tt, self.tc, self.cc)


def _line(count: int, tt: float, tc: float, cc: float) -> Line:
    if tt <= 0 or cc <= 0:
        return Line(0.0, 0.0, 0.0)
    return Line(tc / tt, tc * tc / (tt * cc), (12 * tt / count) ** 0.5)


@dataclass
class Path:
    """At most PATH_POINTS points. Each is the mean of ``stride`` measurements, but the last."""

    points: list[Point] = field(default_factory=list)
    stride: int = 1
    in_last: int = 0  # measurements in the last point, if it has fewer than ``stride``

    def add(self, time: float, channel: float) -> None:
        if self.in_last:
            (t, c), share = self.points[-1], 1 / (self.in_last + 1)
            self.points[-1] = [t + share * (time - t), c + share * (channel - c)]
        else:
            self.points.append([time, channel])
        self.in_last = (self.in_last + 1) % self.stride
        if len(self.points) == params.PATH_POINTS and not self.in_last:
            pairs = zip(self.points[::2], self.points[1::2], strict=True)
            self.points = [[(a[0] + b[0]) / 2, (a[1] + b[1]) / 2] for a, b in pairs]
            self.stride *= 2


def fit_line(points: list[Point]) -> Line:
    """Least squares, in plain Python because the lists are short."""
    count, (t0, c0) = len(points), points[0]
    st = sc = tt = tc = cc = 0.0
    for time, channel in points:
        t, c = time - t0, channel - c0
        st, sc, tt, tc, cc = st + t, sc + c, tt + t * t, tc + t * c, cc + c * c
    return _line(count, tt - st * st / count, tc - st * sc / count, cc - sc * sc / count)


def median_slope(points: list[Point]) -> float:
    """The median slope between points a third of the path apart, which outliers do not move."""
    lag = max(len(points) // 3, 1)
    pairs = zip(points, points[lag:], strict=False)
    slopes = sorted([(c1 - c0) / (t1 - t0) for (t0, c0), (t1, c1) in pairs if t1 > t0]) or [0.0]
    return (slopes[len(slopes) // 2] + slopes[(len(slopes) - 1) // 2]) / 2


def one_way(channels: np.ndarray, direction: float) -> np.ndarray:
    """Return a path's channels with no step backwards, which can only be an error of measurement.

    >>> one_way(np.array([0.0, 3, 1, 4]), 1).tolist()
    [0.0, 2.0, 2.0, 4.0]
    """
    ahead, behind = (np.maximum, np.minimum) if direction > 0 else (np.minimum, np.maximum)
    return (ahead.accumulate(channels) + behind.accumulate(channels[::-1])[::-1]) / 2
