"""A recording reduced to an image, a piece at a time and in bounded memory."""

import warnings
from dataclasses import dataclass

import numpy as np

from mvlsw.products.waterfall.reducer import Waterfall
from mvlsw.products.waterfall.tiles import HIGH_DB, LOW_DB, Tile, bin_edges, column_step, join_tiles

_MAX_COLUMNS = 1500  # no more than the axes have pixels, so that none is left out
_MAX_BINS = 700
# Up to here single waves can be made out, and the samples are cheap to keep.
_WAVEFIELD_SAMPLES = 12_000
_WAVEFIELD_VALUES = 8_000_000
_CLIP_SIGMAS = 4


@dataclass(frozen=True)
class Image:
    values: np.ndarray  # (column, bin); NaN where there is no signal
    step: int  # samples in a column
    limits: tuple[float, float]
    colours: str
    label: str


class Wavefield:
    """The signed samples of a short recording, with each channel scaled by its own spread."""

    def __init__(self) -> None:
        self._pieces: list[np.ndarray] = []

    def add(self, piece: np.ndarray) -> None:
        self._pieces.append(piece)

    def image(self) -> Image:
        x = np.concatenate(self._pieces, dtype=np.result_type(self._pieces[0].dtype, np.float32))
        x[~np.isfinite(x)] = np.nan
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # dead channels
            x -= np.nanmedian(x, axis=0)
            # The median is 0 on a channel of a few coarse counts, which is not dead for that.
            spread = np.fmax(1.4826 * np.nanmedian(abs(x), axis=0), np.nanmean(abs(x), axis=0) / 4)
            x /= np.where(spread > 0, spread, np.nan)
        step = -(-len(x) // _MAX_COLUMNS)
        return Image(
            _loudest_channels(_loudest_rows(x, step)),
            step,
            (-_CLIP_SIGMAS, _CLIP_SIGMAS),
            "RdBu_r",
            "amplitude (robust σ of each channel)",
        )


class Envelope:
    """The level of a long recording: the live waterfall, pooled to the width of a picture."""

    def __init__(self, samples: int, channels: int, sample_rate: float) -> None:
        step = min(column_step(sample_rate), max(samples // _MAX_COLUMNS, 1))
        self._samples = samples
        self._waterfall = Waterfall(channels, sample_rate, step, _MAX_BINS)
        self._joined: Tile | None = None

    def add(self, piece: np.ndarray) -> None:
        self._join(self._waterfall.update(piece))

    def image(self) -> Image:
        self._join(self._waterfall.flush())
        assert self._joined is not None
        shades = self._joined.values
        decibels = LOW_DB + (shades - np.float32(1)) * (HIGH_DB - LOW_DB) / 254
        return Image(
            np.where(shades > 0, decibels, np.nan),
            self._joined.step,
            (LOW_DB, HIGH_DB),
            "viridis",
            "level (dB above each channel's usual)",
        )

    def _join(self, tiles: list[Tile]) -> None:
        if not tiles:
            return
        joined = join_tiles(tiles, 0, self._samples, _MAX_COLUMNS)
        if self._joined:
            np.maximum(joined.values, self._joined.values, out=joined.values)
        self._joined = joined


def picture_for(samples: int, channels: int, sample_rate: float) -> Wavefield | Envelope:
    if samples <= _WAVEFIELD_SAMPLES and samples * channels <= _WAVEFIELD_VALUES:
        return Wavefield()
    return Envelope(samples, channels, sample_rate)


def _loudest_rows(x: np.ndarray, step: int) -> np.ndarray:
    """The loudest of every ``step`` rows, so that a stripe of one sample is among those drawn."""
    loudness = np.nansum(np.minimum(abs(x), 2 * _CLIP_SIGMAS), axis=1)
    padded = np.pad(loudness, (0, -len(x) % step), constant_values=-1).reshape(-1, step)
    return x[np.arange(0, len(x), step) + padded.argmax(axis=1)]


def _loudest_channels(x: np.ndarray) -> np.ndarray:
    """The largest value in each bin of channels, with its sign."""
    starts = bin_edges(x.shape[1], _MAX_BINS)[:-1]
    high, low = np.fmax.reduceat(x, starts, axis=1), np.fmin.reduceat(x, starts, axis=1)
    return np.where(high >= -low, high, low)
