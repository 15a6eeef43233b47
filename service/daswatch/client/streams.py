"""Creating streams, and sending them samples."""

import time
import warnings
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from daswatch.client.answers import (
    LiveSettings,
    Settings,
    Stream,
)
from daswatch.client.base import Calls, stream_path
from daswatch.client.encoding import as_samples, json_body, npy_body
from daswatch.client.transport import ServiceError, Transport

_FRAME_BYTES = 8 * 2**20


class StreamCalls(Calls):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self._frame_bytes = _FRAME_BYTES
        self._sent: dict[str, tuple[int, int]] = {}  # by stream: its creation, and the next sample

    def create_stream(
        self, stream: str, channels: int, sample_rate: float, **settings: Unpack[Settings]
    ) -> Stream:
        """Create a stream. Doing so again with the same settings is harmless."""
        members = {"channels": channels, "sample_rate": sample_rate, **settings}
        return self._json("PUT", stream_path(stream), **json_body(members))

    def update_stream(self, stream: str, **changes: Unpack[LiveSettings]) -> Stream:
        """Change the given settings of a running stream. No sample is lost."""
        return self._json("PATCH", stream_path(stream), **json_body(changes))

    def stream(self, stream: str) -> Stream:
        """A stream's settings and state."""
        return self._json("GET", stream_path(stream))

    def streams(self) -> list[Stream]:
        """Every stream. One that the service cannot read at all gets a ``RuntimeWarning``."""
        answer = self._json("GET", "/v1/streams")
        for unreadable in answer.get("unreadable", ()):
            warnings.warn(unreadable["error"], RuntimeWarning, stacklevel=2)
        return answer["streams"]

    def delete_stream(self, stream: str) -> None:
        """Delete a stream with its samples, results, events, labels and history."""
        self._transport.request("DELETE", stream_path(stream))

    def reset_baseline(self, stream: str) -> Stream:
        """Have the detector learn a new baseline, from the next frame on."""
        return self._json("POST", stream_path(stream, "reset"))

    def dead_letters(self, stream: str) -> list[dict[str, Any]]:
        """The latest broker entries that were set aside as malformed."""
        return self._json("GET", stream_path(stream, "dead-letters"))["dead_letters"]

    def send(
        self,
        stream: str,
        samples: ArrayLike,
        *,
        first_sample: int | None = None,
        start_time_ns: int | None = None,
    ) -> None:
        """Send ``(time, channel)`` samples, of any length, and return once they are accepted.

        They are placed by ``first_sample``, ``start_time_ns`` or both. With neither they follow
        the stream's last sample, which costs a request to find.
        """
        x, created = as_samples(samples), None
        if not x.size:
            return
        if first_sample is None and start_time_ns is None:
            state = self.stream(stream)
            created, (known, sent) = state["created_ns"], self._sent.get(stream, (0, 0))
            first_sample = max(state["next_sample"], sent if known == created else 0)
        self._send_frames(stream, x, first_sample, start_time_ns)
        if created is not None and first_sample is not None:
            self._sent[stream] = (created, first_sample + len(x))

    def _send_frames(
        self, stream: str, x: np.ndarray, first: int | None, time_ns: int | None
    ) -> None:
        done, rate = 0, None
        while done < len(x):
            frame = x[done : done + max(1, self._frame_bytes // x[0].nbytes)]
            place = {
                "first_sample": None if first is None else first + done,
                "start_time_ns": time_ns,
            }
            if done and time_ns is not None:
                rate = rate or self.stream(stream)["sample_rate"]
                place["start_time_ns"] = time_ns + round(done * 1e9 / rate)
            try:
                self._json("POST", stream_path(stream, "frames"), place, **npy_body(frame))
                done += len(frame)
            except ServiceError as error:
                if error.status != 413 or len(frame) == 1:
                    raise
                self._frame_bytes = frame.nbytes // 2  # the service, or a proxy, takes less

    def flush(self, stream: str, *, wait: float = 120) -> Stream:
        """End the run, and wait up to ``wait`` seconds for results up to the last sample.

        Raises ``TimeoutError`` if they take longer, unless ``wait`` is 0. They still come.
        """
        deadline = time.monotonic() + wait
        while True:
            # A second flush finds nothing to do, and is answered once the first is done.
            turn = min(max(deadline - time.monotonic(), 0), self._transport.timeout / 2, 600)
            response = self._transport.request("POST", stream_path(stream, "flush"), {"wait": turn})
            if response.status_code == 200 or not wait:
                return response.json()
            if time.monotonic() >= deadline:
                raise TimeoutError(
                    f"stream {stream!r} is not processed to its end after {wait:g} s: "
                    "its samples are safe, but check that a worker is running"
                )
