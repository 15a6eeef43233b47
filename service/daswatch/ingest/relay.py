"""Relaying an OptoDAS feed to the service."""

import time

import numpy as np

from daswatch.client import Client, ServiceError
from daswatch.client.answers import Settings, Stream
from daswatch.ingest.optodas import Address, Header, Subscriber, parse_header
from daswatch.ingest.sender import Reporter
from daswatch.ingest.target import Fibre, Target
from mvlsw.errors import FormatError

# Messages may hold a single row, and a request for each would be too slow.
_FRAME_SECONDS = 0.1
_FRAME_BYTES = 4 * 2**20
_IDLE_SECONDS = 0.5
_QUIET_SECONDS = 5.0


class Relay:
    """Frames are placed by their timestamps, so messages that are lost become gaps.

    A stream's channels and rate are fixed, so a header that changes them, or the channels'
    positions, starts another stream: NAME-2, then NAME-3.
    """

    def __init__(
        self, address: Address, client: Client, name: str, settings: Settings, reporter: Reporter
    ) -> None:
        self._address, self._client, self._reporter = address, client, reporter
        self._name, self._settings = name, settings
        self.stream: str | None = None
        self.rows = 0
        self._header: Header | None = None
        self._streams: dict[tuple[tuple[float, ...], float], str] = {}
        self._usable = False  # whether messages are those that the header describes
        self._batch: list[np.ndarray] = []
        self._batch_time = 0
        self._next_report: dict[str, float] = {}  # by topic, when it may be raised again
        self._last_valid = 0.0

    def run(self, seconds: float | None = None) -> None:
        """Relay without end, or for ``seconds``."""
        began = heard = time.monotonic()
        dropped, quiet = 0, False
        self._reporter.say(f"subscribing to {self._address.endpoint}")
        with Subscriber(self._address.endpoint) as subscriber:
            while seconds is None or time.monotonic() - began < seconds:
                if (message := subscriber.get(_IDLE_SECONDS)) is not None:
                    if quiet:
                        self._reporter.say("the feed is back")
                    self._take(message, subscriber)
                    heard, quiet = time.monotonic(), False
                else:
                    self.send_batch()
                    if not quiet and (quiet := time.monotonic() - heard > _QUIET_SECONDS):
                        self._reporter.say(f"nothing from {self._address.endpoint}: still trying")
                if subscriber.dropped > dropped and self._may_report("dropped"):
                    dropped = subscriber.dropped
                    self._reporter.say(f"the service is behind: {dropped:,} messages lost so far")
        self.send_batch()

    def send_batch(self) -> None:
        if self._batch and self.stream:
            frame = np.concatenate(self._batch)
            self._client.send(self.stream, frame, start_time_ns=self._batch_time)
            self._batch = []
            self.rows += len(frame)
            self._reporter.progress(self.stream, self.rows, None)

    def _may_report(self, topic: str) -> bool:
        """True at most once in ``_QUIET_SECONDS`` for each topic."""
        due = time.monotonic() >= self._next_report.get(topic, 0)
        if due:
            self._next_report[topic] = time.monotonic() + _QUIET_SECONDS
        return due

    def _take(self, message: bytes, subscriber: Subscriber) -> None:
        try:
            header = parse_header(message, self._address.decimated_dx)
        except FormatError as error:
            if self._header is None:
                raise
            self._usable = False
            self._reporter.say(f"{error}; waiting for another")
            return
        if header is not None:
            self._apply_header(header)
        elif self._usable and self._header and len(message) == self._header.message_bytes:
            self._add(self._header, *self._header.unpack(message))
        elif self._may_report("wrong size"):
            self._reporter.say(f"skipped a message of {len(message):,} bytes that fits no header")
        elif time.monotonic() - self._last_valid > 1 and self._may_report("again"):
            subscriber.subscribe_again()  # its header was missed

    def _add(self, header: Header, time_ns: int, samples: np.ndarray) -> None:
        self._last_valid = time.monotonic()
        if time_ns < 0:
            if self._may_report("time"):
                self._reporter.say("skipped a message whose time is before 1970")
            return
        held = len(self._batch) * header.rows
        if abs((time_ns - self._batch_time) * header.sample_rate / 1e9 - held) >= 0.5:
            self.send_batch()
        if not self._batch:
            self._batch_time = time_ns
        self._batch.append(samples)
        seconds = len(self._batch) * header.rows / header.sample_rate
        if seconds >= _FRAME_SECONDS or len(self._batch) * samples.nbytes >= _FRAME_BYTES:
            self.send_batch()

    def _apply_header(self, header: Header) -> None:
        self.send_batch()
        old, self._header, self._usable = self._header, header, True
        if old is None or (old.depths, old.sample_rate) != (header.depths, header.sample_rate):
            if self.stream is not None:
                self._client.flush(self.stream, wait=0)
            self.stream = self._choose_stream(header)
            self._reporter.say(
                f"{'the header changed: ' * (old is not None)}{len(header.depths):,} channels at "
                f"{header.sample_rate:g} Hz go to stream {self.stream!r}"
            )
        elif old.gain != header.gain and self.stream is not None:
            try:
                self._client.reset_baseline(self.stream)
                self._reporter.say("the header changed the samples' scale: learning a new baseline")
            except ServiceError as error:
                if error.status != 403:
                    raise
                self._reporter.say("the header changed the samples' scale: reset the baseline")

    def _choose_stream(self, header: Header) -> str:
        fibre = Fibre(len(header.depths), header.sample_rate, np.array(header.depths))
        layout = (header.depths, header.sample_rate)
        if layout not in self._streams:
            self._streams[layout] = self._find_name(fibre)
        target = Target(self._client, self._streams[layout], self._settings)
        if note := target.differentiate_note(fibre, target.prepare(fibre)):
            self._reporter.say(note)
        return self._streams[layout]

    def _find_name(self, fibre: Fibre) -> str:
        """The stream that an earlier run made for this fibre, or else the first free name."""
        name, number, first_fits = self._name, 1, False
        while stream := Target(self._client, name).find():
            if not fibre.mismatch(stream):
                if _same_depths(fibre, stream):
                    return name
                first_fits |= number == 1
            number += 1
            name = f"{self._name[:120]}-{number}"
        # The user may have made the stream, with true depths that the feed knows nothing of.
        return self._name if first_fits and not self._streams else name


def _same_depths(fibre: Fibre, stream: Stream) -> bool:
    wanted, stored = fibre.geometry(), stream["geometry"]
    return bool(wanted and stored and all(stored.get(name) == wanted[name] for name in wanted))
