"""From a stream's settings to the filters that compute its logs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mvlsw._arguments import positive
from mvlsw.errors import InputError
from mvlsw.products.cascade import parameters as p

if TYPE_CHECKING:
    from mvlsw.pipeline import PipelineSettings

Bands = Sequence[Sequence[float]] | Sequence[float] | np.ndarray

_MAX_STEP = 2**p.MAX_LEVELS


@dataclass(frozen=True)
class BandFilter:
    """How one band is computed from the cascade's ``level``, which has ``rate / 2**level`` Hz."""

    level: int
    sections: np.ndarray  # second-order sections; none for an octave, which the cascade gives
    delay: int  # input samples by which its energy trails the input
    spacing: int  # input samples from one output to the next


class Design:
    """The bands, their filters, and the samples in a row of each log. None means the default."""

    def __init__(
        self,
        sample_rate: float,
        bands: Bands | None = None,
        band_window: float | None = None,
        low_frequency_rate: float | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.bands = octaves(sample_rate) if bands is None else _checked(bands, sample_rate)
        if band_window is None:
            band_window = max(1.0, 2**p.FEWEST_OCTAVES / sample_rate)
        self.band_window = positive(band_window, "band_window")
        self.band_step = _step(self.band_window * sample_rate, "band_window")
        if low_frequency_rate is None:
            low_frequency_rate = min(1.0, sample_rate)
        self.low_frequency_rate = positive(low_frequency_rate, "low_frequency_rate")
        self.low_step = _step(sample_rate / self.low_frequency_rate, "low_frequency_rate")
        self.low_level = max((self.low_step // p.OVERSAMPLING).bit_length() - 1, 0)
        self.filters = [self._filter(low, high) for low, high in self.bands.tolist()]
        deepest = max(band.spacing.bit_length() - 1 for band in self.filters)
        self.levels = max(deepest, self.low_level, p.INTEGRATED_LEVEL)

    @classmethod
    def of(cls, settings: "PipelineSettings") -> Self:
        return cls(
            settings.sample_rate, settings.bands, settings.band_window, settings.low_frequency_rate
        )

    def resolved(self) -> dict[str, Any]:
        """The settings in force, as JSON values."""
        return {
            "bands": self.bands.tolist(),
            "band_window": self.band_window,
            "low_frequency_rate": self.low_frequency_rate,
        }

    def _filter(self, low: float, high: float) -> BandFilter:
        rate = self.sample_rate
        if high - low < rate / _MAX_STEP:
            raise InputError(f"the band from {low:g} to {high:g} Hz is too narrow", "bands")
        level = round(math.log2(rate / 2 / high))
        if math.isclose(high * 2**level, rate / 2) and math.isclose(2 * low, high):
            band = octave_filter(level)
        else:
            level = max(math.floor(math.log2(p.ALIAS_FREE * rate / high)), 0)
            sections, delay = _butterworth(low / rate * 2**level, high / rate * 2**level)
            samples = round(decimation_delay(level) + delay * 2**level)
            band = BandFilter(level, sections, samples, 1 << level)
        if band.delay > p.MAX_DELAY_ROWS * self.band_step:
            raise InputError(
                f"the band from {low:g} to {high:g} Hz needs {band.delay / rate:.3g} s to respond, "
                f"which is over {p.MAX_DELAY_ROWS} rows: widen the band, or lengthen the window",
                "bands",
            )
        return band


def octave_filter(level: int) -> BandFilter:
    """The upper octave of a level."""
    delay = round(decimation_delay(level) + p.HIGH_DELAY * 2**level)
    return BandFilter(level, np.empty((0, 6)), delay, 2 << level)


def decimation_delay(level: int) -> float:
    """The input samples by which a slow signal at ``level`` trails the input."""
    return p.LOW_DELAY * (2**level - 1)


def octaves(sample_rate: float) -> np.ndarray:
    """The default bands: octaves from about 1 Hz up to the Nyquist frequency.

    >>> octaves(20.0).tolist()
    [[1.25, 2.5], [2.5, 5.0], [5.0, 10.0]]
    """
    count = max(math.floor(math.log2(sample_rate / 2 / p.LOWEST_OCTAVE_HZ)), p.FEWEST_OCTAVES)
    edges = sample_rate / 2 / 2.0 ** np.arange(count, -1, -1)
    return np.column_stack([edges[:-1], edges[1:]])


def _step(samples: float, field: str) -> int:
    if not 0.5 < samples <= _MAX_STEP:
        raise InputError(
            f"{field} gives rows of {samples:.3g} samples: a row needs from 1 to {_MAX_STEP:.3g}",
            field,
        )
    return round(samples)


def _checked(bands: Any, sample_rate: float) -> np.ndarray:
    """Return ``(band, 2)`` edges, from pairs or from a list of ascending edges."""
    try:
        edges = np.array(bands, np.float64)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim == 1:
        edges = np.column_stack([edges[:-1], edges[1:]])
    if edges.shape[1:] != (2,) or not 1 <= len(edges) <= p.MAX_BANDS:
        raise InputError(
            f"bands must be from 1 to {p.MAX_BANDS} (low, high) pairs in Hz, or ascending edges",
            "bands",
        )
    nyquist = sample_rate / 2
    for low, high in edges.tolist():
        # A rate that was measured from timestamps may fall just short of the nominal one.
        if not 0 <= low < min(high, nyquist) or high > nyquist * 1.001:
            raise InputError(
                f"the band from {low:g} to {high:g} Hz is out of range: give "
                f"0 <= low < high <= {nyquist:g} Hz, which is half the sample rate",
                "bands",
            )
    edges = np.minimum(edges, nyquist)
    if len(np.unique(edges, axis=0)) < len(edges):
        raise InputError("a band is given twice", "bands")
    return edges


def _butterworth(low: float, high: float) -> tuple[np.ndarray, float]:
    """The sections and the mean delay of a filter whose edges are in cycles a sample."""
    from scipy.signal import butter, sosfreqz

    if low == 0 and high == 0.5:
        return np.array([[1.0, 0, 0, 1, 0, 0]]), 0.0
    kind, edges = "bandpass", [low, high]
    if low == 0 or high == 0.5:
        kind, edges = ("lowpass", [high]) if low == 0 else ("highpass", [low])
    sections = butter(p.BUTTERWORTH_ORDER, np.squeeze(edges), kind, fs=1, output="sos")
    # The mean group delay over the band is the phase that the band loses, over its width.
    response = sosfreqz(sections, np.linspace(low, high, 512), fs=1)[1]
    lost = (-np.diff(np.angle(response)) + 0.01) % (2 * np.pi) - 0.01
    return sections, float(lost.sum() / (2 * np.pi * (high - low)))
