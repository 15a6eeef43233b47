"""Cutting clips from the broker's samples, before they are trimmed."""

import io
import time
from collections.abc import Callable

from daswatch.formats.prodml_writer import RawWriter
from daswatch.history.archive.writer import ArchiveWriter
from daswatch.history.clips import PENDING_AT_ONCE, Clip, Pending, Window
from daswatch.history.errors import OverBudget
from daswatch.history.history import History
from daswatch.history.streams import Claim
from daswatch.recorder.windows import FIRST_SEEN, ONSET, PEAK, ClipSizes
from daswatch.records import StreamRecords
from daswatch.records.samples import assembled
from daswatch.store import Store
from daswatch.store.recording import Report, dropped_early

_ROUND_SECONDS = 1.0  # so that a flood of clips does not hold up events and series


def _superseded(one: Pending, wanted: dict[str, Window]) -> list[Clip]:
    """The stored parts that better ones have made needless."""
    parts, found = one.parts, []
    if FIRST_SEEN in parts and len(parts) > 1:
        found.append(parts[FIRST_SEEN])
    onset_stop = parts[ONSET].window.rows.stop if ONSET in parts else 0
    if PEAK in parts and PEAK not in wanted and onset_stop > (one.event.get("peak_sample") or 0):
        found.append(parts[PEAK])
    return found


class ClipRound:
    """One pass over a stream's events that await their clips.

    On a stream that ``is_idle``, a clip is cut from what there is, and again when more has come.
    """

    def __init__(
        self, store: Store, history: History, view: StreamRecords, sizes: ClipSizes, is_idle: bool
    ) -> None:
        self._store, self._history, self._view = store, history, view
        self._sizes, self._is_idle = sizes, is_idle
        self._status = view.state.status["pipeline"] if view.state.status else {}
        self._head = self._status.get("received_samples", 0)
        self._oldest = view.state.retained[0] if view.state.retained else self._head
        self._position = self._status.get("processed_samples", 0)
        self.is_behind = False  # some could have been cut, but time ran out
        self.has_cut = False

    def run(self, claim: Claim, writer: Callable[[], ArchiveWriter], report: Report) -> None:
        """Cut what can be cut, and report which samples the rest still need."""
        pending = self._history.clips.pending(claim.key)
        needed, done, unwanted = [self._position - self._sizes.lookback], [], []
        deadline, zones = time.monotonic() + _ROUND_SECONDS, self._status.get("zones", [])
        try:
            for one in pending:
                wanted, is_whole = self._sizes.windows(one.event, zones, self._position)
                waiting, lost = [], self._dropped(one, wanted)
                for part, window in self._obtainable(one, wanted).items():
                    is_final = self._is_final(one, part, window, is_whole)
                    is_due = is_final or self._is_idle
                    self.is_behind |= is_due and time.monotonic() > deadline
                    if is_due and not self.is_behind:
                        try:
                            self._cut(writer, one, part, window)
                        except OverBudget as error:
                            report.error, is_final, lost = str(error), True, [window.rows]
                    if self.is_behind or not is_final:
                        waiting.append(window.rows.start)
                needed += waiting
                if not waiting:
                    done.append((one, lost))
                    unwanted += _superseded(one, wanted)
        finally:
            if done:
                self._history.clips.finish(claim, [one for one, _ in done], unwanted)
                report.lost_clips += [lost[0] for _, lost in done if lost]
        if len(pending) == PENDING_AT_ONCE and done:  # there may be more, whose needs are unknown
            self.is_behind = True
        else:
            report.clips_need, report.clips_pending = min(needed), len(pending) - len(done)

    def _obtainable(self, one: Pending, wanted: dict[str, Window]) -> dict[str, Window]:
        """The parts that the broker's samples would add or improve, cut to what it holds."""
        event, found = one.event, {}
        for part, (rows, channels) in wanted.items():
            held = Window(range(max(rows.start, self._oldest), rows.stop), channels)
            centre = event["peak_sample" if part == PEAK else "start_sample"]
            stored = one.parts[part].window if part in one.parts else None
            # A later cut must not lose the beginning that an earlier one has.
            loses_start = stored and held.rows.start > max(rows.start, stored.rows.start)
            if held.rows and centre >= self._oldest and held != stored and not loses_start:
                found[part] = held
        stop = self._position if event["open"] else min(event["stop_sample"], self._position)
        if not (found or one.parts) and stop > self._oldest:
            rows, channels = wanted[ONSET]
            found[FIRST_SEEN] = Window(range(max(stop - len(rows), self._oldest), stop), channels)
        return found

    def _is_final(self, one: Pending, part: str, window: Window, is_whole: bool) -> bool:
        """Whether a part's samples have all come, and it is unlikely to be wanted otherwise."""
        if part == FIRST_SEEN:
            return True
        if one.event["open"] and is_whole:
            return False
        # The peak of an event that is still growing keeps moving.
        patience = self._sizes.longest // 2 if one.event["open"] and part == PEAK else 0
        return self._head >= window.rows.stop + patience

    def _dropped(self, one: Pending, wanted: dict[str, Window]) -> list[range]:
        """The onset, if it is missing because trimming could wait no longer."""
        is_gone = one.event["start_sample"] < min(self._oldest, dropped_early(self._view.state))
        return [wanted[ONSET].rows] if is_gone and not one.parts else []

    def _cut(
        self, writer: Callable[[], ArchiveWriter], one: Pending, part: str, window: Window
    ) -> None:
        stream, channels = self._view.state.stream, window.channels
        rows = range(window.rows.start, min(window.rows.stop, self._head))
        stored = one.parts[part].window if part in one.parts else None
        if stored == (rows, channels):
            return
        found = self._store.series.pieces(stream, rows.start, rows.stop, channels)
        pieces = [(first, channels.start, values) for first, values in found]
        if not pieces:
            return
        # A gap at either end is left out, so that whole numbers need not become floats.
        rows = range(pieces[0][0], pieces[-1][0] + len(pieces[-1][2]))
        if stored == (rows, channels):
            return
        samples, file = assembled(pieces, rows, channels), io.BytesIO()
        depths = stream.settings.depths()
        with RawWriter(
            file,
            channels=len(channels),
            sample_rate=stream.settings.sample_rate,
            dtype=samples.dtype,
            start_time_ns=self._view.clock.time_at(rows.start),
            depths=depths and depths[channels.start : channels.stop],
            first_channel=channels.start,
            first_sample=rows.start,
            attributes={"stream": stream.id, "event": one.event["id"]},
        ) as raw:
            raw.write(samples)
        self._history.clips.store(writer(), one, part, Window(rows, channels), file.getvalue())
        self.has_cut = True
