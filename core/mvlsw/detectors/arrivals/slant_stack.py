"""Searching a stream for wavefronts, one band and one chunk of steps at a time."""

import math
from typing import NamedTuple

import numpy as np

from mvlsw._robust import quantile
from mvlsw._state import State
from mvlsw.detectors.arrivals import parameters as params
from mvlsw.detectors.arrivals.kernels import (
    MOVEOUTS,
    ONE_SEGMENT,
    STEPS,
    Fronts,
    Picks,
    remove_common_mode,
    search_chunk,
    stack_powers,
    sum_groups,
)
from mvlsw.detectors.arrivals.parameters import CHUNK, MAX_MOVEOUT, SEGMENT, Scale
from mvlsw.detectors.arrivals.simd import LANES

_CELL = 32  # samples that the rows of one cell cover


class Wavefront(NamedTuple):
    """A wave's passage: it is at ``from_channel`` at ``start``, and ``to_channel`` at ``stop``."""

    start: int
    stop: int
    from_channel: int
    to_channel: int
    support: int  # samples: about the length of the pulse
    evidence: float  # nats
    onset: int  # the sample at which it is in the middle of its first segment
    peak_sample: int  # when and where it is in the middle of its last
    peak_channel: int
    power: float  # of a typical channel there, over its baseline
    found: int  # the sample at which its chunk ends


class SlantStack:
    """Finds the wavefronts in one band.

    Its input is (cell, row, channel) int8: decimated Haar coefficients, in units of 1 / UNIT of
    each channel's standard deviation. See ``parameters.SCALES`` for the rows.
    """

    def __init__(self, channels: int, scale: Scale) -> None:
        self._scale, self._per_cell = scale, _CELL // scale.stride
        self._channels, segments = channels, channels // SEGMENT
        groups, shape = segments * params.GROUPS, (2, segments, MOVEOUTS)
        self._sums = np.zeros((STEPS, groups), np.int16)
        self._steps = 0  # of the chunk that is being filled
        self._start = 0  # the sample at which that chunk begins
        self._age = 0.0  # chunks that the variances rest on
        self._fronts = Fronts(
            variance=np.zeros(shape, np.float32),
            evidence=np.zeros((*shape, STEPS), np.float32),
            length=np.zeros((*shape, STEPS), np.float32),
            peak=np.zeros(shape[:2], np.float32),
        )
        evidence, step, length, amplitude = np.zeros((4, *shape[:2]), np.float32)
        self._picks = Picks(evidence, step, length, amplitude, np.zeros(LANES, np.float32))
        self._traces = np.zeros((groups, STEPS), np.float32)
        self._running = np.zeros((groups + 1, STEPS), np.float32)

    def learn(self, rows: np.ndarray) -> None:
        """Set the variances from a warm-up. Medians leave out the waves that it holds."""
        sums = np.zeros((len(rows) * self._per_cell, len(self._traces)), np.int16)
        sum_groups(rows, self._scale.first_row, self._per_cell, 0, sums)
        starts = range(0, len(sums) - STEPS + 1, CHUNK // 2)
        powers = np.zeros((len(starts), *self._fronts.variance.shape), np.float32)
        for start, out in zip(starts, powers, strict=True):
            remove_common_mode(sums[start : start + STEPS], self._traces, self._running)
            stack_powers(self._traces, out)
        self._fronts.variance[:] = quantile(powers, 0.5) if len(powers) else 0
        self._age = len(powers) / 2

    def update(self, rows: np.ndarray, start: int, threshold: float) -> list[Wavefront]:
        """Take cells that begin at sample ``start``, and search each chunk that they complete."""
        found: list[Wavefront] = []
        while len(rows):
            if self._steps == 0:
                self._start = start
            count = min(len(rows), (CHUNK - self._steps) // self._per_cell)
            at = MAX_MOVEOUT + self._steps
            sum_groups(rows[:count], self._scale.first_row, self._per_cell, at, self._sums)
            self._steps += count * self._per_cell
            rows, start = rows[count:], start + count * _CELL
            if self._steps == CHUNK:
                found += self._search(threshold)
        return found

    def interrupt(self, threshold: float) -> list[Wavefront]:
        """Search what is left. The next cell does not follow on."""
        found = self._search(threshold) if self._steps else []
        self._sums[:] = self._fronts.evidence[:] = self._fronts.peak[:] = 0
        return found

    def state(self) -> State:
        # Only fronts with positive evidence are continued, and noise leaves few of those.
        evidence, length = self._fronts.evidence[..., CHUNK:], self._fronts.length[..., CHUNK:]
        alive = evidence > 0
        return {
            "sums": self._sums[: MAX_MOVEOUT + self._steps].copy(),
            "start": self._start,
            "age": self._age,
            "variance": self._fronts.variance.copy(),
            "peak": self._fronts.peak.copy(),
            "alive": np.packbits(alive),
            "evidence": evidence[alive],
            "length": length[alive],
        }

    def restore(self, state: State) -> None:
        fronts, sums = self._fronts, state["sums"]
        self._sums[: len(sums)], self._steps = sums, len(sums) - MAX_MOVEOUT
        self._start, self._age = state["start"], state["age"]
        fronts.variance[:], fronts.peak[:] = state["variance"], state["peak"]
        evidence, length = fronts.evidence[..., CHUNK:], fronts.length[..., CHUNK:]
        alive = np.unpackbits(state["alive"]).view(bool).reshape(evidence.shape)
        evidence[alive], length[alive] = state["evidence"], state["length"]

    def _search(self, threshold: float) -> list[Wavefront]:
        steps, self._steps = self._steps, 0
        if steps < CHUNK:
            self._sums[MAX_MOVEOUT + steps :] = 0
        # Only a whole chunk may move the variances.
        whole = remove_common_mode(self._sums, self._traces, self._running)
        known = self._age >= 1
        # A chunk holds about CHUNK / 2 independent values. Allow for one standard error.
        caution = 1 + math.sqrt(4 / (CHUNK * self._age)) if known else 1.0
        self._age = min(self._age + whole, params.MEMORY)
        count = 0
        if known:
            rate, least = whole / self._age, params.MARGIN * threshold
            count = search_chunk(self._traces, self._fronts, caution, rate, least, self._picks)
        elif whole:
            stack_powers(self._traces, self._fronts.variance)
        self._sums[:MAX_MOVEOUT] = self._sums[CHUNK:]
        picked = np.argwhere(self._picks.evidence).tolist() if count else []
        return [wave for d, segment in picked if (wave := self._wavefront(d, segment, steps))]

    def _wavefront(self, direction: int, segment: int, steps: int) -> Wavefront | None:
        """Describe a pick, unless it is too short or too nearly simultaneous to be a wave."""
        picks, at = self._picks, (direction, segment)
        segments, moveout = divmod(int(picks.length[at]), ONE_SEGMENT)
        if segments < params.MIN_SEGMENTS or moveout < params.MIN_MOVEOUT:
            return None
        support, stride, _ = self._scale
        # A coefficient is dated by the last sample that it reads, and the pulse is mid-way.
        stop = self._start + (min(int(picks.step[at]), steps - 1) + 1) * stride - support // 2
        start, half = stop - moveout * stride, moveout * stride // (2 * segments)
        onset, peak = start + half, (stop - half, segment * SEGMENT + SEGMENT // 2)
        low = max(segment if direction else segment - segments + 1, 0) * SEGMENT
        high = low + segments * SEGMENT - 1
        if (beyond := self._channels - 1 - high) < SEGMENT:  # these channels are not searched
            later, high = moveout * stride * beyond // (segments * SEGMENT), high + beyond
            start, stop = (start - later, stop) if direction else (start, stop + later)
        ends = (high, low) if direction else (low, high)
        power = 1 + (float(picks.amplitude[at]) / (SEGMENT * params.UNIT)) ** 2
        evidence = float(picks.evidence[at]) / params.MARGIN
        found = self._start + steps * stride
        return Wavefront(start, stop, *ends, support, evidence, onset, *peak, power, found)


def slant_stacks(channels: int) -> list[SlantStack]:
    """One search for each band, or none on a fibre that is too short to stack along."""
    enough = channels >= params.MIN_SEGMENTS * SEGMENT
    return [SlantStack(channels, scale) for scale in params.SCALES if enough]
