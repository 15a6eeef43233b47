"""Deciding which source made which peak, by the nearest neighbour within a gate.

While two sources cross, neither is measured: each goes on at its own speed until their peaks part.
"""

from bisect import bisect

from mvlsw.detectors.transient import parameters as params
from mvlsw.detectors.transient.sources.peaks import Peak
from mvlsw.detectors.transient.sources.source import Source


def associate(
    sources: list[Source], peaks: list[Peak], time: float, channels: int
) -> list[Source | None]:
    """Move the sources on to ``time``, and return the source that explains each peak, if any.

    A peak that is the sum of two sources explains both. Its entry is then one of them, whose
    ``missed`` is not 0: measure only those whose ``missed`` is.
    """
    owners: list[Source | None] = [None] * len(peaks)
    centres, last = [peak.centre for peak in peaks], channels - 1
    covered: dict[int, list[Source]] = {}  # the sources that are hidden under each peak
    present, options = [], []
    for source in sources:
        source.predict(time)
        if source.confirmed and not _is_leaving(source, last):
            present.append(source)
    for order, source in enumerate(sources):
        place, missed, confirmed = source.position, 1.0, source.confirmed
        place = 0 if place < 0 else last if place > last else place
        leaving = confirmed and source not in present
        crossing = len(present) > 1 and confirmed and not leaving and _is_crossing(source, present)
        after = bisect(centres, place)
        for i in range(after - (after > 0), after + (after < len(peaks))):
            peak = peaks[i]
            if confirmed and peak.foot_first - 1 <= place <= peak.foot_last + 1:
                missed = params.CROSSING_COST if crossing else params.HIDDEN_COST
                if source.steady or (crossing and peak.level <= source.level + params.LOUDER_DB):
                    covered[i] = [*covered.get(i, ()), source]
                elif leaving and is_tail(source, peak, channels):
                    covered[i] = [*covered.get(i, ()), source]
                    gone = abs(source.velocity) / (params.TAIL_WIDTHS * source.width)
                    missed = min(missed, params.COASTING * gone)
            if not (crossing or leaving) and (cost := _cost(source, peak)) is not None:
                options.append((not confirmed, cost, order, i))
        source.missed += missed
        if leaving:
            source.position = place
    for is_candidate, _, order, i in sorted(options):
        if owners[i] is None and sources[order].missed and not (is_candidate and i in covered):
            owners[i], sources[order].missed = sources[order], 0
    for i, under in covered.items():
        owners[i] = owners[i] or next((source for source in under if source.missed), None)
    return owners


def is_tail(source: Source, peak: Peak, channels: int) -> bool:
    """Tell whether a peak is what the fibre still hears of a source that is leaving it."""
    return (
        _is_leaving(source, channels - 1)
        and peak.core_first == (channels - peak.width if source.direction > 0 else 0)
        and peak.level <= source.level + params.FLAT_DB
    )


def _is_leaving(source: Source, last: int) -> bool:
    """Tell whether it has reached an end of the fibre, where its peak no longer moves."""
    if source.direction > 0:
        return source.position + source.width / 2 > last
    return source.direction < 0 and source.position < source.width / 2


def _is_crossing(source: Source, others: list[Source]) -> bool:
    """Tell whether a source at another speed is near enough, and loud enough, to shift its peak."""
    for other in others:
        if (
            other is not source
            and abs(other.position - source.position)
            < params.CROSSING * (other.width + source.width)
            and other.level > source.level - params.CORE_DB
            and 2 * abs(other.velocity - source.velocity)
            > max(abs(other.velocity), abs(source.velocity))
        ):
            return True
    return False


def _cost(source: Source, peak: Peak) -> float | None:
    """How unlike the source a peak is, or None if it cannot be the source."""
    width, louder = source.width, peak.level - source.level
    gate = (width / 2 if width > 3 else 1.5) + 2 * source.covariance[0] ** 0.5
    if len(source.recent) == 1:  # a fast source's next peak only touches its last
        gate = max(gate, (width + peak.width) / 2 + 1)
    if (distance := abs(peak.centre - source.position) / gate) > 1:
        return None
    if source.steady:
        if abs(peak.width - width) > 1 + width / 4 or abs(louder) > params.CORE_DB:
            return None
    elif (source.direction and louder > params.LOUDER_DB + source.missed) or (
        len(source.recent) > 2 and peak.width > params.WIDER * width + 4
    ):
        return None
    return distance + abs(louder) / params.LOUDER_DB
