"""Following moving sources through a log of band energy, where there are no samples to filter."""

import numpy as np

from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.events import Track
from mvlsw.detectors.transient.sources.association import associate
from mvlsw.detectors.transient.sources.paths import median_slope, one_way
from mvlsw.detectors.transient.sources.peaks import Peak, Profile
from mvlsw.detectors.transient.sources.source import Source
from mvlsw.results import Event

_REFERENCE_ROWS = 2048  # the most, spread over the log, that its medians are taken from


def follow_sources(
    values: np.ndarray, row_seconds: float, *, spacing: float | None = None
) -> list[Event]:
    """Return a ``disturbance`` for each source that moves in (row, band, channel) powers.

    The reference is each channel's median over the log. Values that are not positive are missing.
    The events' samples count rows, and ``spacing`` is in metres a channel.
    """
    rows, _, channels = values.shape
    some = np.asarray(values[:: -(-rows // _REFERENCE_ROWS) or 1], float)
    reference = np.ma.median(np.ma.masked_where(~(some > 0), some), axis=0).filled(np.nan)
    profile = Profile(channels, band=0)
    profile.smoothing = params.smoothing(spacing)
    sources: list[Source] = []
    tracks = []
    for row in range(rows):
        with np.errstate(invalid="ignore"):
            power = np.asarray(values[row], float) / reference
        power = (
            np.where(np.isfinite(power) & (power > 0), power, 1).clip(max=1e30).astype("f4", "C")
        )
        peaks = profile.measure(power, 1.0) or []
        for peak, source in zip(peaks, associate(sources, peaks, row, channels), strict=True):
            if source is None:
                source = Source.at(peak.centre, peak.width, peak.level, row, params.UNKNOWN_SPEED)
                sources.append(source)
            elif source.missed:
                continue
            else:
                source.measure(peak, row)
            track = _extend(source, peak, power, row)
            if not source.direction and source.level >= params.MOVING_DB:
                if leg := source.straight_leg(*params.TRAVEL_IN_WIDE_EVENT):
                    source.start_moving(leg)
                    tracks.append(track)
            elif source.direction and source.has_stopped():
                sources.remove(source)
            track.path = source.path.points
        sources = [source for source in sources if not source.lost]
    tracks.sort(key=lambda track: track.path[0][0])
    return [_event(track, i + 1, rows, row_seconds) for i, track in enumerate(tracks)]


def _extend(source: Source, peak: Peak, power: np.ndarray, row: int) -> Track:
    found = Track(
        "disturbance", row, row + 1, peak.core_first, peak.core_first + peak.width - 1, 1.0
    )
    loudest = power[:, found.first : found.last + 1].max(axis=0)
    found.note_peak(float(loudest.max()), row, found.first + int(loudest.argmax()))
    source.track = source.track or found
    source.track.absorb(found)
    return source.track


def _event(track: Track, number: int, rows: int, row_seconds: float) -> Event:
    slope, (times, channels) = median_slope(track.path), np.transpose(track.path)
    path = [[round(t), round(c, 1)] for t, c in np.c_[times, one_way(channels, slope)].tolist()]
    return Event(
        f"disturbance-{number}", track.kind, "detector", track.start, track.stop, track.first,
        track.last, track.score, detail={"path": path}, severity_db=round(track.severity_db, 2),
        peak_sample=track.peak_sample, peak_channel=track.peak_channel,
        channels_per_second=float(f"{slope / row_seconds:.4g}"),
        closed_because="flushed" if track.stop == rows else "ended",
    )  # fmt: skip
