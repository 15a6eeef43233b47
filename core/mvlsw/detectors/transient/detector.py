"""The label-free detector of stripes, disturbances and dead channels."""

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Real

import numpy as np

from mvlsw._arguments import positive, whole_number
from mvlsw._state import State
from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.bands import CELL
from mvlsw.detectors.transient.buffer import SampleBuffer
from mvlsw.detectors.transient.cells import REACH
from mvlsw.detectors.transient.channels.reading import DTYPES
from mvlsw.detectors.transient.partition import Partition
from mvlsw.detectors.transient.processor import CellProcessor
from mvlsw.errors import InputError
from mvlsw.results import Detections, Zone
from mvlsw.zones import make_zones

MAX_CHANNELS = 1 << 20
MAX_HOP = 1 << 30
MAX_WARMUP = 1 << 16
MAX_WARMUP_VALUES = 1 << 27  # a longer warm-up than the default may hold this many


class Detector:
    """Watch a fibre with no labels, against a baseline learned from its first samples.

    A *stripe* is a burst of zero-lag wavelet coherence between distant channels. A *disturbance*
    is a change of power that a stripe does not explain, or a wave. On one or two channels alone it
    is a *channel fault*. Channels that stop changing are *dead*.
    Results depend neither on how samples are cut into frames nor on the number of threads.

    Parameters
    ----------
    channels, sample_rate
        The width of a frame, and samples a second.
    zones
        None for automatic zones, their number, or the zones. Channels in none are ignored.
    hop
        Samples to a row of probabilities. By default 32, or more to stay within 200 rows a second.
    sensitivity
        Between 0 and 1. Higher values find weaker events and raise more false ones.
    warmup
        Samples that the baseline is learned from, rounded up to a multiple of 32. By default one
        second, but from 1,024 to 2,048. They are held, and judged once the baseline is known.
    spacing
        Metres from one channel to the next, if known. It may be changed later.
    threads
        Threads that share the channels.
    id_prefix
        Text to put before the id of each event.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(3000, 64))
    >>> x[2000:2002] += [[5], [-5]]
    >>> detector = Detector(64, 1000.0)
    >>> [(e.kind, e.start_sample, e.stop_sample) for e in detector.update(x).events]
    [('stripe', 2000, 2002)]
    """

    def __init__(
        self,
        channels: int,
        sample_rate: float,
        *,
        zones: int | Sequence[Zone] | None = None,
        hop: int | None = None,
        sensitivity: float = 0.5,
        warmup: int | None = None,
        spacing: float | None = None,
        threads: int = 1,
        id_prefix: str = "",
    ) -> None:
        self.channels = whole_number(channels, "channels", 1, MAX_CHANNELS)
        if not isinstance(sample_rate, float | Real) or not 0 < sample_rate < math.inf:
            message = f"sample_rate must be a positive number of hertz, not {sample_rate!r}"
            raise InputError(message, "sample_rate")
        self.sample_rate = float(sample_rate)
        self.zones = make_zones(channels, zones)
        if hop is None:
            hop = min(CELL * math.ceil(self.sample_rate / (200 * CELL)), MAX_HOP)
        self.hop = whole_number(hop, "hop", 1, MAX_HOP)
        if warmup is None:
            warmup = round(min(max(self.sample_rate, 1024), 2048))
        longest = min(MAX_WARMUP, max(MAX_WARMUP_VALUES // self.channels, 2048))
        self.warmup = -(-whole_number(warmup, "warmup", 1, longest) // CELL) * CELL
        self.sensitivity = sensitivity
        self.spacing = None if spacing is None else positive(spacing, "spacing")
        self._threads = whole_number(threads, "threads", 1, 1024)
        self._id_prefix = id_prefix
        self._learning = True
        self._held = SampleBuffer()
        self._warmup_samples = SampleBuffer()  # those already judged, after a flush or a gap
        self._reset_due = False

    @property
    def sensitivity(self) -> float:
        return self._sensitivity

    @sensitivity.setter
    def sensitivity(self, value: float) -> None:
        if not isinstance(value, float | Real) or not 0 < value < 1:
            message = f"sensitivity must lie between 0 and 1, ends excluded, not {value!r}"
            raise InputError(message, "sensitivity")
        self._sensitivity = float(value)

    @property
    def warming_up(self) -> bool:
        """Whether results wait for a baseline. A flush judges a warm-up on the samples so far."""
        all_judged = self._warmup_samples.rows > 0 and self._held.rows == 0
        return self._reset_due or (self._learning and not all_judged)

    @property
    def position(self) -> int:
        """One past the last sample that has a row, or was skipped."""
        return self._processor.position

    @property
    def judged(self) -> int:
        """One past the last sample that is known to be in a stripe or not, whatever the hop."""
        return self._processor.judged

    @property
    def striped(self) -> list[tuple[int, int]]:
        """The (start, stop) samples of the parts of stripes that the last call judged."""
        return self._processor.striped

    @property
    def delay(self) -> int:
        """The most samples by which ``position`` trails the input after the warm-up."""
        return (REACH + 1) * CELL + self.hop - math.gcd(self.hop, CELL) - 1

    @property
    def dead_channels(self) -> list[int]:
        return self._processor.dead_channels.tolist()

    def update(self, x: np.ndarray, filled: np.ndarray | None = None) -> Detections:
        """Take the next ``(time, channel)`` samples. NaN and ``filled`` values are left out."""
        x, filled = self._checked(x, filled)
        processor = self._ready()
        while len(x):
            if self._learning or self._held.rows or len(x) < CELL:
                count = self._room()
                self._held.add(x[:count], None if filled is None else filled[:count])
                if self._room() == 0:
                    self._release()
            else:
                count = len(x) // CELL * CELL
                processor.take(x[:count], None if filled is None else filled[:count])
            x, filled = x[count:], None if filled is None else filled[count:]
        return processor.collect()

    def skip(self, n: int) -> Detections:
        """Judge up to a gap of ``n`` samples, which get no rows. The baseline is kept."""
        n = whole_number(n, "n", 0, 2**62)
        processor = self._ready()
        self._release()
        processor.interrupt(n)
        return processor.collect()

    def flush(self) -> Detections:
        """Judge to the last sample and close every event. More samples may follow."""
        processor = self._ready()
        self._release()
        processor.interrupt(0, "flushed")
        return processor.collect()

    def reset_baseline(self) -> None:
        """Start a new warm-up with the next sample. Open stripes and disturbances end there."""
        self._reset_due = True

    def state(self) -> State:
        return {
            "sensitivity": self._sensitivity,
            "warming_up": self._learning,
            "reset_due": self._reset_due,
            "held": self._held.state(),
            "warmup_samples": self._warmup_samples.state(),
            "processor": self._processor.state(),
        }

    def restore(self, state: State) -> None:
        self.sensitivity = state["sensitivity"]
        self._learning, self._reset_due = state["warming_up"], state["reset_due"]
        self._held.restore(state["held"])
        self._warmup_samples.restore(state["warmup_samples"])
        self._processor.restore(state["processor"])

    @cached_property
    def _partition(self) -> Partition:
        return Partition(self.channels, self.zones)

    @cached_property
    def _processor(self) -> CellProcessor:
        """Built on first use, so that checking settings allocates nothing."""
        return CellProcessor(
            self._partition, self.sample_rate, self.hop, self._threads, self._id_prefix
        )

    def _ready(self) -> CellProcessor:
        processor = self._processor
        processor.threshold = params.THRESHOLD * params.THRESHOLD_RANGE ** (
            1 - 2 * self._sensitivity
        )
        processor.set_spacing(self.spacing)
        if self._reset_due:
            self._release()
            processor.interrupt(0, "reset")
            self._warmup_samples.clear()
            self._learning, self._reset_due = True, False
        return processor

    def _room(self) -> int:
        """Return the samples that are still needed before those held can be judged."""
        if not self._learning:
            return CELL - self._held.rows
        return -(-(self.warmup - self._warmup_samples.rows) // CELL) * CELL - self._held.rows

    def _release(self) -> None:
        """Judge the samples held. Within a warm-up, use the baseline that it gives so far."""
        if self._held.rows == 0:
            return
        x, filled = self._held.joined()
        self._held.clear()
        if self._learning:
            if self._warmup_samples.rows:  # a filled row keeps the two sides of a break apart
                self._warmup_samples.add(x[:1], np.ones_like(x[:1], bool))
            self._warmup_samples.add(x, filled)
            alive = self._processor.learn(*self._warmup_samples.joined())
            if self._warmup_samples.rows >= self.warmup:
                self._learning = not alive
                self._warmup_samples.clear()
        self._processor.take(x, filled)

    def _checked(
        self, x: np.ndarray, filled: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        x = np.asarray(x)
        if x.ndim != 2 or x.shape[1] != self.channels or x.dtype.kind not in "biuf":
            raise InputError(
                f"a frame must be real numbers of shape (time, {self.channels}), "
                f"not {x.dtype} of shape {x.shape}",
                "x",
            )
        if filled is not None:
            filled = np.asarray(filled, bool)
            if filled.shape != x.shape:
                raise InputError(f"filled must have the frame's shape, {x.shape}", "filled")
        if self._partition.channels < self.channels:
            x = x.take(self._partition.watched, axis=1)
            filled = None if filled is None else filled.take(self._partition.watched, axis=1)
        return x if x.dtype in DTYPES else x.astype(np.float64), filled
