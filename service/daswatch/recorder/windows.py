"""Which samples an event's clip should hold. That depends on the event and the stream alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from daswatch.history.clips import MOST_ROWS, Window
from daswatch.schemas import StreamSettings
from daswatch.settings import MIB

ONSET, PEAK = "onset", "peak"
# For an event that is reported only after the samples of its onset and its peak are gone.
FIRST_SEEN = "first_seen"

_MARGIN_CHANNELS = 16
_MARGIN_SECONDS, _MARGIN_VALUES = 1.0, 1 << 20  # on each side, whichever is less
_LEAST_MARGIN = 512  # samples: filling gaps and cutting out a label both look beyond an event
_LONGEST_SECONDS = 20.0  # of an event that is kept whole
_LOOKBACK_SECONDS, _LOOKBACK_VALUES, _LEAST_LOOKBACK = 5.0, 1 << 22, 4096
_VALUE_BYTES = 4
# These stay on their own channels, can come by the hundred, and look the same throughout.
_OF_CHANNELS = ("dead_channel", "channel_fault")


@dataclass(frozen=True)
class ClipSizes:
    """In samples."""

    channels: int
    margin: int  # before and after an event
    longest: int  # of an event that is kept whole
    lookback: int  # how long before the pipeline's position an event may yet turn out to begin

    @classmethod
    def of(cls, stream: StreamSettings, max_clip_mb: float) -> Self:
        def rows(seconds: float, values: float, least: int) -> int:
            most = min(seconds * stream.sample_rate, values / stream.channels, MOST_ROWS // 4)
            return max(int(most), least)

        return cls(
            stream.channels,
            rows(_MARGIN_SECONDS, _MARGIN_VALUES, _LEAST_MARGIN),
            rows(_LONGEST_SECONDS, max_clip_mb * MIB / _VALUE_BYTES, 4 * _LEAST_MARGIN),
            rows(_LOOKBACK_SECONDS, _LOOKBACK_VALUES, _LEAST_LOOKBACK),
        )

    def windows(
        self, event: Mapping[str, Any], zones: Sequence[Mapping[str, Any]], position: int
    ) -> tuple[dict[str, Window], bool]:
        """The parts of an event's clip, and whether it is kept whole.

        A long event keeps its onset and its peak, over the whole fibre, since it may move.
        """
        start, stop, peak = event["start_sample"], event["stop_sample"], event.get("peak_sample")
        of_channels = event["kind"] in _OF_CHANNELS
        longest = 4 * _LEAST_MARGIN if of_channels else self.longest
        is_whole = stop - start <= longest and not (
            event["open"] and position - start > 2 * longest
        )
        first = max(start - self.margin, 0)
        channels = self._around(event, () if of_channels else zones)
        if is_whole:
            return {ONSET: Window(range(first, stop + self.margin), channels)}, True
        if of_channels:
            return {ONSET: Window(range(first, start + longest // 4), channels)}, False
        onset, fibre = range(first, start + longest // 4), range(self.channels)
        parts = {ONSET: Window(onset, fibre)}
        if peak is not None and peak + _LEAST_MARGIN > onset.stop:
            half = max(longest // 8, _LEAST_MARGIN)
            parts[PEAK] = Window(range(max(peak - half, onset.stop), peak + half), fibre)
        return parts, False

    def _around(self, event: Mapping[str, Any], zones: Sequence[Mapping[str, Any]]) -> range:
        """An event's channels with a margin, and all of its zones, which a model is trained on."""
        first, last = event["first_channel"], event["last_channel"]
        touched = [z for z in zones if z["first_channel"] <= last and first <= z["last_channel"]]
        low = min([first - _MARGIN_CHANNELS, *(zone["first_channel"] - 1 for zone in touched)])
        high = max([last + _MARGIN_CHANNELS, *(zone["last_channel"] + 1 for zone in touched)])
        return range(max(low, 0), min(high + 1, self.channels))
