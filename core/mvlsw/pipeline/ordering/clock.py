"""The link between sample numbers and UTC, learnt from timestamps that jitter and drift."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from statistics import median, median_low

from mvlsw._state import State

JITTER_SECONDS = 0.1  # the most that a timestamp may be off and still count as jitter

_OUTAGE_DAYS = 30  # a longer leap is the clock's doing, and no gap
MAX_ANCHORS = 128
_PROVEN = 8  # frames after which the jitter seen so far is trusted
_WHOLE = 0.02  # samples: a timestamp this near to the grid is exact
_MIN_GAIN = 1 / 16
_RATE_ERROR = 2e-3  # how wrong a nominal rate is expected to be
_STEP_FRAMES = 3  # frames in a row that must disagree with the clock before it steps


def time_at(anchors: Sequence[Sequence[int]], sample_rate: float, sample: int) -> int | None:
    """The time of a sample in nanoseconds since 1970, from ``[sample, time_ns]`` anchors.

    >>> time_at([[0, 5_000], [100, 9_000_000_000]], 100.0, 150)
    9500000000
    """
    if not anchors:
        return None
    at, time_ns = anchors[max(bisect_right(anchors, sample, key=lambda a: a[0]) - 1, 0)]
    return time_ns + round((sample - at) * 1e9 / sample_rate)


class Clock:
    """Follows the sender's clock: its offset, its true rate, and how much it jitters.

    Results are timed from ``anchors`` at the nominal rate. An anchor is added whenever that would
    be off by more than the jitter, so a wrong nominal rate never adds up to drift.

    A *lead* is how many samples a frame's timestamp lies beyond the place where it would go.
    """

    def __init__(self, sample_rate: float, start_time_ns: int | None) -> None:
        self.sample_rate = sample_rate
        self.longest_outage = _OUTAGE_DAYS * 86_400 * sample_rate
        self.anchors: list[list[int]] = []
        self._period = 1e9 / sample_rate  # nanoseconds a sample, as measured
        self._latest = self._first = (0, 0)  # (sample, time): smoothed, and the rate's base
        self._frames = 0  # since the clock was last set
        self._jitter = 0.0  # the largest recent lead, in samples
        self._disagreed = 0
        self._lengths: list[int] = []
        if start_time_ns is not None:
            self.set(0, start_time_ns)

    @property
    def exact(self) -> bool:
        return self._jitter < _WHOLE

    def time_at(self, sample: int) -> int | None:
        return time_at(self.anchors, self.sample_rate, sample)

    def sample_at(self, time_ns: int) -> float:
        return self._latest[0] + (time_ns - self._latest[1]) / self._period

    def duration(self, rows: int) -> int:
        return round(rows * self._period)

    def set(self, sample: int, time_ns: int) -> None:
        """From ``sample`` on, go by this time. The rate and the jitter are remembered."""
        self._latest = self._first = (sample, time_ns)
        self._frames = self._disagreed = 0
        self._anchor(sample, time_ns)

    def allowance(self, length: int) -> float:
        """The largest lead, either way, that could be jitter or a wrong rate."""
        return max(JITTER_SECONDS * self.sample_rate, 4, 0.01 * length, 3 * self._jitter)

    def slack(self, length: int) -> float:
        """As :meth:`allowance`, but too small to hide a lost frame."""
        usual = median([*self._lengths, length])
        return max(0.5, min(usual / 2, self.allowance(round(usual))))

    def hole(self, leads: list[float], lengths: list[int]) -> int:
        """How many rows are missing before the first of some frames, given the lead of each.

        Missing rows push every later frame on, whereas jitter comes and goes.
        """
        slack = self.slack(lengths[0])
        even = len({*self._lengths, *lengths}) == 1
        # A sender of equal frames loses whole frames, so a sliver of one is not believed.
        sliver = min(0.025 * lengths[0], slack) if even else 0
        setback = max((a - b for a, b in pairwise(leads)), default=0)
        if self.exact and setback < _WHOLE and all(abs(x - round(x)) < _WHOLE for x in leads):
            return round(leads[0]) if leads[0] > max(0.5, sliver) else 0
        tolerance = slack
        if len(self._lengths) >= _PROVEN:
            tolerance = min(slack, max(0.5 + 3 * max(self._jitter, setback), sliver))
        # A clock that has seen few frames is itself off by a part of the jitter.
        offset = min(max(self._jitter, setback) / 2 / max(self._frames, 1) ** 0.5, 0.6 * tolerance)
        if leads[0] <= tolerance or median_low(leads) <= tolerance + offset:
            return 0
        rows = median(x for x in leads if abs(x - leads[0]) <= tolerance)
        frames = round(rows / lengths[0]) * lengths[0]
        doubt = self._jitter * rows / max(self._latest[0] - self._first[0], 1)  # from the rate
        return (
            frames if even and frames and abs(rows - frames) <= tolerance + doubt else round(rows)
        )

    def observe(self, sample: int, time_ns: int, length: int) -> float:
        """Learn from a frame that was placed. Returns the seconds that the clock jumped, or 0."""
        if not self.anchors:
            self.set(sample, time_ns)
        lead, slack = self.sample_at(time_ns) - sample, self.slack(length)
        self._lengths = [*self._lengths[1 - _PROVEN :], length]
        side = (lead > slack) - (lead < -slack)
        self._disagreed = self._disagreed + side if side * self._disagreed > 0 else side
        persists = abs(self._disagreed) >= _STEP_FRAMES and abs(lead) > 2 * self._jitter
        if persists or abs(lead) > self.allowance(length):
            self.set(sample, time_ns)
            self._frames = 1
            return lead / self.sample_rate
        # One stray timestamp must not pull the clock so far that the next frame looks early.
        limit = max(slack, 1.5 * self._jitter) if len(self._lengths) >= _PROVEN else abs(lead)
        clipped = min(max(lead, -limit), limit)
        self._follow(sample, time_ns - round((lead - clipped) * self._period), clipped)
        return 0.0

    def state(self) -> State:
        return {
            "anchors": self.anchors,
            "period": self._period,
            "latest": self._latest,
            "first": self._first,
            "frames": self._frames,
            "jitter": self._jitter,
            "disagreed": self._disagreed,
            "lengths": self._lengths,
        }

    def restore(self, state: State) -> None:
        self.anchors, self._lengths = state["anchors"], state["lengths"]
        self._latest, self._first = tuple(state["latest"]), tuple(state["first"])
        self._period, self._jitter = state["period"], state["jitter"]
        self._frames, self._disagreed = state["frames"], state["disagreed"]

    def _follow(self, sample: int, time_ns: int, lead: float) -> None:
        self._frames += 1
        self._jitter = max(abs(lead), 0.99 * self._jitter)
        gain = max(1 / self._frames, _MIN_GAIN)
        smoothed = time_ns - round((1 - gain) * lead * self._period)
        self._latest = (sample, smoothed)
        if self._frames == 1:
            self._first = self._latest
        elif span := sample - self._first[0]:
            # The slope since the first frame is believed as far as it stands out of the jitter.
            trust = span**2 / (span**2 + (self._jitter / _RATE_ERROR) ** 2)
            measured = (time_ns - self._first[1]) / span
            nominal = 1e9 / self.sample_rate
            self._period = nominal * min(max(1 + trust * (measured / nominal - 1), 0.5), 2)
        error = (smoothed - (self.time_at(sample) or 0)) / self._period
        if abs(error) > max(0.5, self._jitter / 2):
            self._anchor(sample, smoothed)

    def _anchor(self, sample: int, time_ns: int) -> None:
        anchors = self.anchors
        while anchors and anchors[-1][0] >= sample:
            anchors.pop()
        anchors.append([sample, time_ns])
        if len(anchors) > MAX_ANCHORS:
            # Of the older half, forget the one that corrects least. Jumps outlive drift that way.
            def correction(i: int) -> float:
                (a, t), (b, u) = anchors[i - 1], anchors[i]
                return abs(u - t - (b - a) * 1e9 / self.sample_rate)

            del anchors[min(range(1, MAX_ANCHORS // 2), key=correction)]
