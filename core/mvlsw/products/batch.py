"""The band energy and the low-frequency log of a whole array."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._arguments import positive
from mvlsw._checks import as_series
from mvlsw.errors import InputError
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from mvlsw.products.cascade.design import Bands, Design
from mvlsw.products.cascade.parameters import FIBRE_BLOCKS

_FRAME_VALUES = 1 << 22


@dataclass(frozen=True)
class BandEnergy:
    """Row ``i`` covers ``step`` samples from ``i * step``."""

    values: np.ndarray  # (row, band, channel), float32: mean squares, or NaN where unknown
    bands: np.ndarray  # (band, 2): the low and the high edge, in Hz
    excluded: np.ndarray  # (row,): the share of the row that was left out
    step: int


@dataclass(frozen=True)
class LowFrequency:
    """Row ``i`` is the low-pass signal at the middle of the ``step`` samples from ``i * step``."""

    values: np.ndarray  # (row, channel), float32, or NaN where unknown
    step: int


def band_energy(
    x: ArrayLike,
    sample_rate: float,
    bands: Bands | None = None,
    window: float = 1.0,
    *,
    keep_stripes: bool = False,
) -> BandEnergy:
    """The mean square of ``x`` in frequency bands, for each window and channel, in its own units.

    Parameters
    ----------
    x
        A ``(time, channel)`` array. NaN is missing, and is left out.
    sample_rate
        Samples a second.
    bands
        ``(low, high)`` pairs or ascending edges, in Hz. By default, octaves from about 1 Hz up to
        half the sample rate.
    window
        Seconds in a row. Samples after the last whole row are dropped, unless there is none.
    keep_stripes
        Whether stripes count. By default they are found and left out, as in a stream's log. They
        always count on fewer than 8 channels, where any sound may look like one, and if they fill
        most of ``x``, since they are then its signal.

    Examples
    --------
    >>> tone = 2 * np.sin(2 * np.pi * 30 * np.arange(3000) / 1000)
    >>> energy = band_energy(tone, 1000, bands=[(10, 50), (100, 500)])
    >>> energy.values.shape, energy.values[1, :, 0].round(1).tolist()
    ((3, 2, 1), [2.0, 0.0])
    """
    samples, rate = _samples(x), positive(sample_rate, "sample_rate")
    try:
        design = Design(rate, bands, window)
    except InputError as error:
        raise _renamed(error, "band_window", "window") from None
    settings = PipelineSettings(
        samples.shape[1],
        rate,
        detector=not keep_stripes and samples.shape[1] >= FIBRE_BLOCKS,
        bands=design.bands.tolist(),
        band_window=window,
    )
    rows = max(len(samples) // design.band_step, 1)
    values = np.full((rows, len(design.bands), samples.shape[1]), np.nan, np.float32)
    excluded = np.ones(rows, np.float32)
    _fill("band_energy", samples, settings, {"values": values, "excluded": excluded})
    if settings.detector and _mostly_striped(samples, excluded):
        return band_energy(samples, rate, bands, window, keep_stripes=True)
    return BandEnergy(values, design.bands, excluded, design.band_step)


def low_frequency(x: ArrayLike, sample_rate: float, rate: float = 1.0) -> LowFrequency:
    """``x``, low-pass filtered without delay and decimated to ``rate`` rows a second.

    The response is flat up to a quarter of ``rate``, and 60 dB down from 0.55 of it.

    >>> low_frequency(np.full(3000, -2.0), 1000).values.tolist()
    [[-2.0], [-2.0], [-2.0]]
    """
    samples, sample_rate = _samples(x), positive(sample_rate, "sample_rate")
    try:
        step = Design(sample_rate, low_frequency_rate=rate).low_step
    except InputError as error:
        raise _renamed(error, "low_frequency_rate", "rate") from None
    settings = PipelineSettings(
        samples.shape[1], sample_rate, detector=False, low_frequency_rate=rate
    )
    values = np.full((max(len(samples) // step, 1), samples.shape[1]), np.nan, np.float32)
    _fill("low_frequency", samples, settings, {"values": values})
    return LowFrequency(values, step)


def _mostly_striped(x: np.ndarray, excluded: np.ndarray) -> bool:
    return bool(excluded.mean() > 0.5 and excluded.mean() - np.isnan(x).mean() > 0.5)


def _samples(x: ArrayLike) -> np.ndarray:
    """``x`` as a ``(time, channel)`` array. A plain one is not copied, as it may be large."""
    plain = isinstance(x, np.ndarray) and not np.ma.isMaskedArray(x) and x.dtype.kind in "iuf"
    if plain and np.ndim(x) == 2 and np.shape(x)[1]:
        samples = np.asarray(x)
    else:
        samples = as_series(x, missing=True)
    if not len(samples):
        raise InputError("x holds no samples", "x")
    return samples


def _renamed(error: InputError, setting: str, argument: str) -> InputError:
    """The error, with the name that the caller knows a setting by."""
    field = argument if error.field == setting else error.field
    return InputError(str(error).replace(setting, argument), field)


def _fill(name: str, x: np.ndarray, settings: PipelineSettings, out: dict[str, np.ndarray]) -> None:
    """Run a pipeline over ``x``, and copy the rows of one of its series into ``out``."""
    pipeline = Pipeline(replace(settings, waterfall=False, find_dropouts=False, wrap_period=0))
    length = max(_FRAME_VALUES // x.shape[1], 1)
    for start in [*range(0, len(x), length), None]:
        if start is None:
            output = pipeline.flush()
        else:
            output = pipeline.push(Frame(x[start : start + length], start))
        for block in (block for block in output.series if block.name == name):
            for key, array in out.items():
                target = array[block.start // block.step :][: len(block)]
                target[:] = block.arrays[key][: len(target)]
