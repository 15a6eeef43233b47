"""What goes wrong in a simulated well. Amplitudes are in units of each channel's noise level."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Fault:
    """The truth about one fault. The sample range is half-open, the channel range closed.

    ``kind`` is the kind of event that it should raise: ``"stripe"``, ``"disturbance"``,
    ``"dead_channel"`` or ``"gap"``. ``cause`` says what was simulated, such as ``"leak"``.
    """

    kind: str
    cause: str
    start_sample: int
    stop_sample: int
    first_channel: int
    last_channel: int


# Paints a (time, channel) part of the fault's box, given how far through the fault each row is.
Painter = Callable[[np.ndarray, np.ndarray], None]
# The kind, the length in samples, the first and last channel, and the painter.
Plan = tuple[str, int, int, int, Painter]


def schedule(
    rng: np.random.Generator, channels: int, rate: float, start: int, interval: int
) -> Iterator[tuple[Fault, Painter]]:
    """Faults for ever, in rounds that hold every cause. A stripe opens each round."""
    opening, *others = _CAUSES
    while True:
        for cause in [opening, *rng.permutation(others)]:
            kind, length, first, last, painter = _CAUSES[cause](rng.spawn(1)[0], channels, rate)
            yield Fault(kind, str(cause), start, start + length, first, last), painter
            start += (length if kind != "dead_channel" else 0) + _vary(rng, interval, 0.7, 1.3)


def _vary(rng: np.random.Generator, scale: float, low: float, high: float, least: int = 1) -> int:
    return max(round(scale * rng.uniform(low, high)), least)


def _span(rng: np.random.Generator, channels: int, share: float) -> tuple[int, int]:
    width = min(_vary(rng, channels * share, 0.7, 1.3, least=3), channels)
    first = int(rng.integers(channels - width + 1))
    return first, first + width - 1


def _stripe(rng: np.random.Generator, last: int, rate: float) -> Plan:
    strength = rng.uniform(2, 4)

    def paint(box: np.ndarray, progress: np.ndarray) -> None:
        box += strength * rng.standard_normal((len(box), 1), np.float32)

    return "stripe", _vary(rng, rate, 0.05, 0.25, least=48), 0, last, paint


def _interrogator(rng: np.random.Generator, channels: int, rate: float) -> Plan:
    return _stripe(rng, channels - 1, rate)


def _cable(rng: np.random.Generator, channels: int, rate: float) -> Plan:
    """A knock on the cable: a stripe from the top of the well to some depth."""
    return _stripe(rng, min(_vary(rng, channels, 0.45, 0.75), channels - 1), rate)


def _rumble(rng: np.random.Generator, box: np.ndarray, envelope: np.ndarray) -> None:
    box += envelope * rng.standard_normal(box.shape, np.float32)


def _leak(rng: np.random.Generator, channels: int, rate: float) -> Plan:
    """Hiss at one depth."""
    first, last = _span(rng, channels, 0.05)
    profile = rng.uniform(6, 10) * np.hanning(last - first + 5)[2:-2].astype(np.float32)

    def paint(box: np.ndarray, progress: np.ndarray) -> None:
        _rumble(rng, box, np.minimum(20 * np.minimum(progress, 1 - progress), 1) * profile)

    return "disturbance", _vary(rng, rate, 1.5, 3, least=256), first, last, paint


def _tool(rng: np.random.Generator, channels: int, rate: float) -> Plan:
    """A noise that moves steadily down or up the well."""
    first, last = _span(rng, channels, 0.4)
    places = np.linspace(0, 1, last - first + 1, dtype=np.float32)[:: rng.choice([-1, 1])]
    width = max(0.04, 1 / len(places))

    def paint(box: np.ndarray, progress: np.ndarray) -> None:
        _rumble(rng, box, 8 * np.maximum(1 - np.abs(places - progress) / (2 * width), 0))

    return "disturbance", _vary(rng, rate, 2, 3.5, least=512), first, last, paint


def _tremor(rng: np.random.Generator, channels: int, rate: float) -> Plan:
    """A P and an S wave from beside the well, each arriving along a hyperbola with its coda."""
    first, last = _span(rng, channels, 0.6)
    offsets = np.linspace(-0.5, 0.5, last - first + 1, dtype=np.float32) + rng.uniform(-0.15, 0.15)
    distance = np.hypot(offsets, 0.08)
    length = _vary(rng, rate, 0.8, 1.2, least=512)
    phases = rng.uniform(0, 2 * np.pi, len(offsets)).astype(np.float32)

    def paint(box: np.ndarray, progress: np.ndarray) -> None:
        for slowness, strength, period in ((0.3, 8, 7), (0.52, 18, 13)):
            since = np.maximum(progress - slowness * (distance - 0.08) - (slowness - 0.3), 0)
            envelope = strength * np.minimum(100 * since, 1) * np.exp(-9 * since - 2 * distance)
            # Scattering and uneven coupling give each channel a phase of its own.
            box += envelope * np.sin(2 * np.pi * length / period * since + phases)

    return "disturbance", length, first, last, paint


def _fading(rng: np.random.Generator, channels: int, rate: float) -> Plan:
    """One channel reads zero for a while."""
    channel, length = int(rng.integers(channels)), _vary(rng, rate, 5, 10, least=1024)
    return "dead_channel", length, channel, channel, lambda box, progress: box.fill(0)


def _dropout(rng: np.random.Generator, channels: int, rate: float) -> Plan:
    """Lost rows: a few, or a whole frame's worth."""
    length = _vary(rng, 5, 0.5, 1.5) if rng.random() < 0.5 else _vary(rng, rate, 0.1, 0.3)
    return "gap", length, 0, channels - 1, lambda box, progress: box.fill(np.nan)


_CAUSES = {
    "interrogator": _interrogator,
    "cable": _cable,
    "leak": _leak,
    "tool": _tool,
    "tremor": _tremor,
    "fading": _fading,
    "dropout": _dropout,
}
