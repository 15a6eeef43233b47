"""ASN OptoDAS's ZeroMQ feed: a JSON header, then messages of a timestamp and rows of samples."""

import json
import math
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

import numpy as np

from daswatch.formats.errors import MissingExtraError
from mvlsw.errors import FormatError, InputError

DEFAULT_PORT = 3333
MAX_WAITING_BYTES = 256 * 2**20
_SILENCE_SECONDS = 10.0
_MAX_MESSAGE_BYTES = 2**28
_TYPES = {"short": "<i2", "int": "<i4", "long": "<i8", "float": "<f4", "double": "<f8"}
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_METRES = {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}


@dataclass(frozen=True)
class Address:
    """``decimated_dx``: the header's ``dx`` is the distance between the channels that are sent."""

    endpoint: str
    decimated_dx: bool = False

    @classmethod
    def parse(cls, url: str) -> Self:
        try:
            parts = urlsplit(url)
            host, port, query = parts.hostname, parts.port, parse_qs(parts.query)
        except ValueError:
            host = None
        if not host or query not in ({}, {"dx": ["raw"]}, {"dx": ["decimated"]}):
            raise InputError(
                "write the feed as optodas://host:port, or add ?dx=decimated", "source"
            )
        host = f"[{host}]" if ":" in host else host
        return cls(f"tcp://{host}:{port or DEFAULT_PORT}", query == {"dx": ["decimated"]})


@dataclass(frozen=True)
class Header:
    rows: int  # in each message
    dtype: np.dtype
    sample_rate: float
    depths: tuple[float, ...]
    gain: str  # the settings that change the size of the samples, but not their meaning

    @property
    def message_bytes(self) -> int:
        return 8 + self.rows * len(self.depths) * self.dtype.itemsize

    def unpack(self, message: bytes) -> tuple[int, np.ndarray]:
        """The time of the first row in nanoseconds since 1970, and the rows."""
        samples = np.frombuffer(message, self.dtype, offset=8).reshape(self.rows, -1)
        return int.from_bytes(message[:8], "little", signed=True), samples


def parse_header(message: bytes, decimated_dx: bool = False) -> Header | None:
    """The header that a message holds, or None if it is not one.

    Length alone does not tell: a new header may be exactly as long as a message of samples.
    """
    if not (message[:16].lstrip().startswith(b"{") and message.rstrip(b"\0 \r\n").endswith(b"}")):
        return None
    try:
        fields = json.loads(message.rstrip(b"\0"))
    except (ValueError, RecursionError):
        return None
    try:
        return _header(fields, decimated_dx)
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        reason = f"{error} is absent or unknown" if isinstance(error, KeyError) else error
        raise FormatError(f"the OptoDAS header cannot be used: {reason}") from None


def _header(fields: dict[str, Any], decimated_dx: bool) -> Header:
    dtype, channels = np.dtype(_TYPES[fields["dataType"]]), int(fields["nChannels"])
    rows, row_bytes = int(fields["nPackagesPerMessage"]), fields["bytesPerPackage"]
    if (
        row_bytes != channels * dtype.itemsize
        or not 0 < rows * row_bytes < _MAX_MESSAGE_BYTES
        or rows < 1
    ):
        raise ValueError(f"{rows} rows of {row_bytes} bytes do not fit {channels} {dtype} channels")
    regions = [
        range(roi["roiStart"], roi["roiEnd"] + 1, roi["roiDec"]) for roi in fields["roiTable"]
    ]
    if (count := sum(map(len, regions))) != channels:
        raise ValueError(f"its regions of interest have {count} channels, not {channels}")
    rate = 1 / (fields["dt"] * _SECONDS[fields.get("dtUnit", "s")])
    spacing = fields["dx"] * _METRES[fields.get("dxUnit", "m")]
    if not (0 < rate < math.inf and math.isfinite(spacing)):
        raise ValueError("dt and dx must be positive numbers")
    depths = tuple(
        (channel // region.step if decimated_dx else channel) * float(spacing)
        for region in regions
        for channel in region
    )
    gain = json.dumps([fields.get(name) for name in ("dataType", "gaugeLength", "sensitivities")])
    return Header(rows, dtype, float(f"{rate:.12g}"), depths, gain)


class Subscriber:
    """Receives on a thread of its own. The feed has no back-pressure, so messages wait here while
    the service is busy or away; past the limit the oldest are dropped and counted.
    """

    def __init__(self, endpoint: str, limit: int = MAX_WAITING_BYTES) -> None:
        try:
            import zmq
        except ImportError:
            raise MissingExtraError("an optodas:// feed", "zmq") from None
        self._zmq, self._context = zmq, zmq.Context()
        self.endpoint, self._limit = endpoint, limit
        self.dropped = 0
        self._waiting: deque[bytes] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._stop, self._again = threading.Event(), threading.Event()
        try:
            socket = self._connect()
        except zmq.ZMQError as error:
            self._context.destroy()
            raise InputError(f"cannot subscribe to {endpoint}: {error}", "source") from None
        self._thread = threading.Thread(target=self._receive, args=(socket,), daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join()
        self._context.term()

    def get(self, timeout: float) -> bytes | None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._waiting, timeout):
                return None
            self._bytes -= len(self._waiting[0])
            return self._waiting.popleft()

    def subscribe_again(self) -> None:
        """Become a new subscriber, to whom the publisher sends its header."""
        self._again.set()

    def _connect(self) -> Any:
        socket = self._context.socket(self._zmq.SUB)
        socket.linger, socket.ipv6, socket.maxmsgsize = 0, "[" in self.endpoint, _MAX_MESSAGE_BYTES
        socket.subscribe(b"")
        socket.connect(self.endpoint)
        return socket

    def _receive(self, socket: Any) -> None:
        heard = time.monotonic()
        while not self._stop.is_set():
            if socket.poll(100):
                self._keep(socket.recv())
                heard = time.monotonic()
            # ZeroMQ reconnects by itself, but not when a link dies without a word.
            if self._again.is_set() or time.monotonic() - heard > _SILENCE_SECONDS:
                socket.close()
                socket, heard = self._connect(), time.monotonic()
                self._again.clear()
        socket.close()

    def _keep(self, message: bytes) -> None:
        with self._changed:
            self._waiting.append(message)
            self._bytes += len(message)
            header = None  # the messages that stay cannot be read without the last one dropped
            while self._bytes > self._limit and len(self._waiting) > 1:
                oldest = self._waiting.popleft()
                self._bytes -= len(oldest)
                if oldest[:16].lstrip().startswith(b"{") and b'"roiTable"' in oldest:
                    header = oldest
                else:
                    self.dropped += 1
            if header is not None:
                self._waiting.appendleft(header)
                self._bytes += len(header)
            self._changed.notify()
