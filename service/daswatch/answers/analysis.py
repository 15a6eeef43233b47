"""Imputations, spectra and diagnoses of samples that a caller sends."""

from typing import Literal, NotRequired

from daswatch.answers import Answer
from daswatch.answers.streams import SampleRange

Values = list[list[float | None]] | list[float | None]
Matrices = list[list[list[list[float | None]]]]


class Imputation(Answer):
    """The arrays have the shape of the samples that were sent."""

    samples: Values
    std: Values
    mask: list[list[bool]] | list[bool]
    empty_channels: list[int]


class Spectrum(Answer):
    """The matrices are `[level][time][channel][channel]`."""

    sample_rate: float | None
    samples: list[int]
    bands: list[list[float]]
    smoothing: list[int]
    gcv: float | None
    spectrum: Matrices
    coherence: Matrices
    partial_coherence: NotRequired[Matrices]


class Baseline(Answer):
    steady: bool | None
    tested_channels: int
    unsteady_channels: list[int]
    steadiest: SampleRange | None


class Moment(Answer):
    sample: int
    time: str | None


class Change(Moment):
    low: float
    high: float
    decibels: float


class SharedChange(Change):
    channels: list[int]


class Spike(Moment):
    channels: list[int]


class Octave(Answer):
    low: float
    high: float
    share: float


class Tone(Answer):
    frequency: float | None
    height_db: float


class MedianSpectrum(Answer):
    frequencies: list[float]
    density_db: list[float | None]
    octaves: list[Octave]
    tones: list[Tone]


class BandPower(Answer):
    edges: list[int]
    bands: list[list[float]]
    decibels: list[list[float | None]]


class ChannelDiagnosis(Answer):
    """The findings are null for a channel that is not live."""

    channel: int
    name: str | None
    depth: float | None
    state: Literal["live", "dead", "empty"]
    missing: int
    rms: float | None
    steady: bool | None
    steady_p: float | None
    changes: list[Change] | None
    spike: int | None
    white: bool | None
    white_p: float | None
    tilt_db: float | None
    peak: float | None
    cepstrum: list[float] | None
    neighbour_share: float | None
    predicted: bool | None


class Diagnosis(Answer):
    start: int
    stop: int
    start_time: str | None
    sample_rate: float | None
    notes: list[str]
    baseline: Baseline
    changes: list[SharedChange]
    spikes: list[Spike]
    dead_channels: list[int]
    empty_channels: list[int]
    white_channels: list[int]
    unpredicted_channels: list[int] | None
    typical_neighbour_share: float | None
    spectrum: MedianSpectrum | None
    power: BandPower | None
    channels: list[ChannelDiagnosis]
