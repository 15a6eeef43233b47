"""Searching a stream for wavefronts, one band and one chunk of steps at a time."""

import math
from typing import NamedTuple

import numpy as np

from mvlsw._robust import quantile
from mvlsw._state import State
from mvlsw.detectors.arrivals import parameters as params
from mvlsw.detectors.arrivals.kernels import (
    EVIDENCE,
    ONE_SEGMENT,
    STEPS,
    make_search,
    search_chunk,
    sum_groups,
)
from mvlsw.detectors.arrivals.parameters import CHUNK, MAX_MOVEOUT, SEGMENT, Scale

_CELL = 32  # samples that the rows of one cell cover
_UNCAPPED = 1e12  # a variance so large that no stack is capped, and none has evidence


class Wavefront(NamedTuple):
    """A wave's passage: it is at ``from_channel`` at ``start``, and ``to_channel`` at ``stop``."""

    start: int
    stop: int
    from_channel: int
    to_channel: int
    support: int  # samples: about the length of the pulse
    evidence: float  # nats
    onset: int  # the sample at which it has crossed its first segment, which may be noise
    peak_sample: int  # when and where it is in the middle of its last segment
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
        self._channels, self._arrays = channels, make_search(channels // SEGMENT)
        self._steps = 0  # of the chunk that is being filled
        self._start = 0  # the sample at which that chunk begins
        self._age = 0.0  # chunks that the variances rest on

    def learn(self, rows: np.ndarray) -> None:
        """Set the variances from a warm-up. Medians leave out the waves that it holds."""
        trial, powers, self._age = make_search(self._arrays.segments), [], 0.0
        sums = np.zeros((len(trial.sums), len(rows) * self._per_cell), np.int16)
        sum_groups(rows, self._scale.first_row, self._per_cell, 0, sums)
        for start in range(0, sums.shape[1] - STEPS + 1, CHUNK // 2):
            trial.sums[:], trial.variance[:] = sums[:, start : start + STEPS], _UNCAPPED
            if share := search_chunk(trial, 1.0, 0.0, math.inf)[0]:
                powers.append(trial.variance.copy())
                self._age += share / 2
        self._arrays.variance[:] = quantile(np.array(powers), 0.5) if powers else _UNCAPPED

    def update(self, rows: np.ndarray, start: int, threshold: float) -> list[Wavefront]:
        """Take cells that begin at sample ``start``, and search each chunk that they complete."""
        found: list[Wavefront] = []
        while len(rows):
            if self._steps == 0:
                self._start = start
            count = min(len(rows), (CHUNK - self._steps) // self._per_cell)
            at = MAX_MOVEOUT + self._steps
            sum_groups(rows[:count], self._scale.first_row, self._per_cell, at, self._arrays.sums)
            self._steps += count * self._per_cell
            rows, start = rows[count:], start + count * _CELL
            if self._steps == CHUNK:
                found += self._search(threshold)
        return found

    def interrupt(self, threshold: float) -> list[Wavefront]:
        """Search what is left. The next cell does not follow on."""
        found = self._search(threshold) if self._steps else []
        self._arrays.sums[:] = self._arrays.evidence[:] = self._arrays.peak[:] = 0
        return found

    def state(self) -> State:
        # Only fronts with positive evidence are continued, and noise leaves few of those.
        evidence, length = self._arrays.evidence[..., CHUNK:], self._arrays.length[..., CHUNK:]
        alive = evidence > 0
        return {
            "sums": self._arrays.sums[:, : MAX_MOVEOUT + self._steps].copy(),
            "start": self._start,
            "age": self._age,
            "variance": self._arrays.variance.copy(),
            "peak": self._arrays.peak.copy(),
            "alive": np.packbits(alive),
            "evidence": evidence[alive],
            "length": length[alive],
        }

    def restore(self, state: State) -> None:
        arrays, sums = self._arrays, state["sums"]
        arrays.sums[:, : sums.shape[1]], self._steps = sums, sums.shape[1] - MAX_MOVEOUT
        self._start, self._age = state["start"], state["age"]
        arrays.variance[:], arrays.peak[:] = state["variance"], state["peak"]
        evidence, length = arrays.evidence[..., CHUNK:], arrays.length[..., CHUNK:]
        alive = np.unpackbits(state["alive"]).view(bool).reshape(evidence.shape)
        evidence[alive], length[alive] = state["evidence"], state["length"]

    def _search(self, threshold: float) -> list[Wavefront]:
        arrays, steps, self._steps = self._arrays, self._steps, 0
        if steps < CHUNK:
            arrays.sums[:, MAX_MOVEOUT + steps :] = 0
        if self._age == 0:
            arrays.variance[:] = _UNCAPPED
        # A chunk holds about CHUNK / 2 independent values. Allow for one standard error.
        known = self._age >= 1
        caution = 1 + math.sqrt(4 / (CHUNK * self._age)) if known else 1.0
        least = _nats_needed(threshold) if known else math.inf
        share, picked = search_chunk(arrays, caution, self._age, least)
        self._age = min(self._age + share, params.MEMORY)
        places = np.flatnonzero(arrays.picks[:, EVIDENCE]).tolist() if picked else ()
        return [wave for place in places if (wave := self._wavefront(place, steps))]

    def _wavefront(self, place: int, steps: int) -> Wavefront | None:
        """Describe a pick, unless it is too short or too nearly simultaneous to be a wave."""
        direction, segment = divmod(place, self._arrays.segments)
        nats, step, length, amplitude = self._arrays.picks[place].tolist()
        segments, moveout = divmod(int(length), ONE_SEGMENT)
        if segments < params.MIN_SEGMENTS or moveout < params.MIN_MOVEOUT:
            return None
        support, stride, _ = self._scale
        # A coefficient is dated by the last sample that it reads, and the pulse is mid-way.
        stop = self._start + (min(int(step), steps - 1) + 1) * stride - support // 2
        start, half = stop - moveout * stride, moveout * stride // (2 * segments)
        onset, peak = start + 2 * half, (stop - half, segment * SEGMENT + SEGMENT // 2)
        low = max(segment if direction else segment - segments + 1, 0) * SEGMENT
        high = low + segments * SEGMENT - 1
        if (beyond := self._channels - 1 - high) < SEGMENT:  # these channels are not searched
            later, high = moveout * stride * beyond // (segments * SEGMENT), high + beyond
            start, stop = (start - later, stop) if direction else (start, stop + later)
        ends = (high, low) if direction else (low, high)
        power = 1 + (amplitude / (SEGMENT * params.UNIT)) ** 2
        evidence = _threshold_met(nats)
        found = self._start + steps * stride
        return Wavefront(start, stop, *ends, support, evidence, onset, *peak, power, found)


def _nats_needed(threshold: float) -> float:
    return max(params.MARGIN * threshold, params.BASE_NATS + params.LOW_MARGIN * threshold)


def _threshold_met(nats: float) -> float:
    """The inverse of ``_nats_needed``: a front's evidence on the scale of all other events."""
    return min(nats / params.MARGIN, (nats - params.BASE_NATS) / params.LOW_MARGIN)


def slant_stacks(channels: int) -> list[SlantStack]:
    """One search for each band, or none on a fibre that is too short to stack along."""
    enough = channels >= params.MIN_SEGMENTS * SEGMENT
    return [SlantStack(channels, scale) for scale in params.SCALES if enough]
