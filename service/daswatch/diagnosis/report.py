"""The diagnosis of an excerpt, as JSON values."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from daswatch.describe import iso_time
from daswatch.diagnosis import neighbours, spectrum, stationarity
from daswatch.diagnosis.excerpt import FEWEST_SAMPLES, Excerpt
from daswatch.diagnosis.stationarity import Change, median
from mvlsw.diagnostics._channel import standardise
from mvlsw.spectrum.bands import level_bands

# A baseline is kept for each channel, so a few unsteady ones do not spoil the others'.
_UNSTEADY_SHARE = 0.1
_MOST_CHANGES = 10

Json = dict[str, Any]


@dataclass(frozen=True)
class _Findings:
    """What was found on one live channel."""

    rms: float
    stationarity: stationarity.Stationarity
    spectrum: spectrum.Spectrum
    share: float | None

    @property
    def steady(self) -> bool | None:
        if self.stationarity.changes or self.stationarity.spike is not None:
            return False
        return None if self.stationarity.p_value is None else True


def diagnose(excerpt: Excerpt, progress: Callable[[list[int]], Iterable[int]] = iter) -> Json:
    """Answer the five questions, for the excerpt as a whole and for each channel."""
    live, rms, spikes = {}, {}, {}
    for channel, column in excerpt.columns.items():
        series, _, deviation = standardise(column)
        if deviation > 0 and np.isfinite(series).sum() >= FEWEST_SAMPLES:
            series, spikes[channel] = stationarity.without_spike(series)
            series, _, share = standardise(series)
            if share > 0:
                live[channel], rms[channel] = series, float(deviation * share)
    found = {
        channel: _Findings(
            rms[channel],
            stationarity.examine(live[channel], spikes[channel]),
            spectrum.examine(live[channel]),
            neighbours.predicted_share(channel, live),
        )
        for channel in progress(excerpt.channels)
        if channel in live
    }
    return _Report(excerpt, found).json()


class _Report:
    def __init__(self, excerpt: Excerpt, found: dict[int, _Findings]) -> None:
        self.excerpt, self.found = excerpt, found
        self.length, self.rate = excerpt.stop - excerpt.start, excerpt.source.sample_rate or 1.0
        self.frequencies = spectrum.frequencies(self.length) * self.rate
        self.typical = neighbours.typical_share(
            [one.share for one in found.values() if one.share is not None]
        )
        self.comparable = (self.typical or 0) >= neighbours.LEAST_TYPICAL

    def json(self) -> Json:
        excerpt = self.excerpt
        channels = [self._channel(channel) for channel in excerpt.channels]

        def those(key: str, value: object) -> list[int]:
            return [row["channel"] for row in channels if row[key] == value]

        return {
            "start": excerpt.start,
            "stop": excerpt.stop,
            "start_time": self._time(0),
            "sample_rate": excerpt.source.sample_rate,
            "notes": excerpt.notes,
            "baseline": self._baseline(),
            "changes": self._changes(),
            "spikes": self._spikes(),
            "dead_channels": those("state", "dead"),
            "empty_channels": those("state", "empty"),
            "white_channels": those("white", True),
            "unpredicted_channels": those("predicted", False) if self.comparable else None,
            "typical_neighbour_share": _rounded(self.typical),
            "spectrum": self._spectrum() if self.found else None,
            "power": self._power() if self.found else None,
            "channels": channels,
        }

    def _channel(self, channel: int) -> Json:
        source, missing = self.excerpt.source, np.isnan(self.excerpt.columns[channel])
        row: Json = {
            "channel": channel,
            "name": None if source.names is None else source.names[channel],
            "depth": None if source.depths is None else _rounded(source.depths[channel], 8),
            "state": "empty" if (~missing).sum() < FEWEST_SAMPLES else "dead",
            "missing": int(missing.sum()),
        }
        row |= dict.fromkeys(("rms", "steady", "steady_p", "changes", "spike", "white", "white_p"))
        row |= dict.fromkeys(("tilt_db", "peak", "cepstrum", "neighbour_share", "predicted"))
        if (one := self.found.get(channel)) is None:
            return row
        spike, judged = one.stationarity.spike, self.comparable and one.share is not None
        return row | {
            "state": "live",
            "rms": _rounded(one.rms),
            "steady": one.steady,
            "steady_p": _rounded(one.stationarity.p_value),
            "changes": [self._change(change) for change in one.stationarity.changes],
            "spike": None if spike is None else self.excerpt.start + spike,
            "white": one.spectrum.white,
            "white_p": _rounded(one.spectrum.p_value),
            "tilt_db": round(one.spectrum.tilt_db, 1),
            "peak": _rounded(self.frequencies[one.spectrum.density.argmax()]),
            "cepstrum": one.spectrum.cepstrum.round(4).tolist(),
            "neighbour_share": _rounded(one.share),
            "predicted": (one.share or 0) >= (self.typical or 0) / 2 if judged else None,
        }

    def _baseline(self) -> Json:
        verdicts = {c: one.steady for c, one in self.found.items() if one.steady is not None}
        unsteady = [channel for channel, steady in verdicts.items() if not steady]
        steady = len(unsteady) <= _UNSTEADY_SHARE * len(verdicts) if verdicts else None
        return {
            "steady": steady,
            "tested_channels": len(verdicts),
            "unsteady_channels": unsteady,
            "steadiest": self._steadiest() if steady is False else None,
        }

    def _steadiest(self) -> Json | None:
        """A quiet stretch without a shared change, or None if no part is better than all."""
        edges, powers = stationarity.cell_edges(self.length), self._cell_powers()
        counts = np.zeros(len(edges) - 1)
        for one in self.found.values():
            samples = [change.sample for change in one.stationarity.changes] + [
                one.stationarity.spike
            ]
            counts += np.histogram([s for s in samples if s is not None], edges)[0] > 0
        excluded = (counts > _UNSTEADY_SHARE * len(self.found)) | np.isnan(powers[0])
        start, stop = edges[list(stationarity.steadiest_stretch(powers, excluded))].tolist()
        if not max(FEWEST_SAMPLES, self.length // 16) <= stop - start < self.length:
            return None
        return {"start": self.excerpt.start + start, "stop": self.excerpt.start + stop}

    def _changes(self) -> list[Json]:
        """The channels' changes, gathered by time and direction. The weightiest are kept."""
        groups = []
        for rising in (True, False):
            changes = [
                (channel, change)
                for channel, one in self.found.items()
                for change in one.stationarity.changes
                if (change.decibels > 0) == rising
            ]
            for members in _gather([change.sample for _, change in changes], self.length // 50):
                channels, together = zip(*(changes[i] for i in members), strict=True)
                level = int(np.bincount([change.level for change in together]).argmax())
                sample = int(np.median([change.sample for change in together]))
                decibels = float(np.median([c.decibels for c in together if c.level == level]))
                typical = self._change(Change(sample, level, decibels))
                groups.append(typical | {"channels": sorted(set(channels))})
        return _weightiest(groups)

    def _spikes(self) -> list[Json]:
        spikes = [
            (c, at) for c, one in self.found.items() if (at := one.stationarity.spike) is not None
        ]
        return _weightiest(
            self._moment(int(np.median([spikes[i][1] for i in members])))
            | {"channels": sorted(spikes[i][0] for i in members)}
            for members in _gather([sample for _, sample in spikes], 8)
        )

    def _spectrum(self) -> Json:
        """The median channel's. Logarithms keep any units within range."""
        decibels = np.median(
            [
                10 * np.log10(one.spectrum.density) + 20 * np.log10(one.rms)
                for one in self.found.values()
            ],
            axis=0,
        ) - 10 * np.log10(self.rate)
        shares = spectrum.octave_shares(10 ** ((decibels - decibels.max()) / 10))
        bands = level_bands(len(shares), self.rate)
        bands[-1, 0] = 0
        return {
            "frequencies": self.frequencies.tolist(),
            "density_db": decibels.round(2).tolist(),
            "octaves": [
                {"low": low, "high": high, "share": round(share, 4)}
                for (low, high), share in zip(bands.tolist(), shares.tolist(), strict=True)
            ],
            "tones": [
                {"frequency": _rounded(self.frequencies[peak]), "height_db": round(height, 1)}
                for peak, height in spectrum.tones(decibels)
            ],
        }

    def _power(self) -> Json:
        powers = self._cell_powers().round(2)
        return {
            "edges": (self.excerpt.start + stationarity.cell_edges(self.length)).tolist(),
            "bands": level_bands(len(powers), self.rate).tolist(),
            "decibels": [[_rounded(value) for value in row] for row in powers],
        }

    def _cell_powers(self) -> np.ndarray:
        return median(
            np.array([one.stationarity.cell_powers for one in self.found.values()]), axis=0
        )

    def _change(self, change: Change) -> Json:
        low, high = level_bands(change.level, self.rate)[-1].tolist()
        size = {"low": low, "high": high, "decibels": round(change.decibels, 1)}
        return self._moment(change.sample) | size

    def _moment(self, offset: int) -> Json:
        return {"sample": self.excerpt.start + offset, "time": self._time(offset)}

    def _time(self, offset: int) -> str | None:
        source = self.excerpt.source
        if source.start_time_ns is None or source.sample_rate is None:
            return None
        elapsed = min((self.excerpt.start + offset) * 1e9 / self.rate, 1e30)
        return iso_time(source.start_time_ns + round(elapsed))


def _gather(samples: list[int], reach: int) -> list[np.ndarray]:
    """Group the indices of samples that lie within ``reach`` of one of them, densest first."""
    left = np.argsort(samples)
    groups: list[np.ndarray] = []
    while len(left) and len(groups) < _MOST_CHANGES:
        times = np.take(samples, left)
        first, stop = (
            np.searchsorted(times, times - reach),
            np.searchsorted(times, times + reach + 1),
        )
        densest = (stop - first).argmax()
        groups.append(left[first[densest] : stop[densest]])
        left = np.delete(left, np.s_[first[densest] : stop[densest]])
    return groups


def weight(group: Json) -> float:
    """How much a change or spike matters: its channels times its size. A fall counts half."""
    decibels = np.clip(group.get("decibels", 20), -20, 20)
    return len(group["channels"]) * max(decibels, -decibels / 2)


def _weightiest(groups: Iterable[Json]) -> list[Json]:
    kept = sorted(groups, key=weight, reverse=True)[:_MOST_CHANGES]
    return sorted(kept, key=lambda group: group["sample"])


def _rounded(value: float | None, digits: int = 4) -> float | None:
    return None if value is None or not np.isfinite(value) else float(f"{value:.{digits}g}")
