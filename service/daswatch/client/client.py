"""One method for each route of the HTTP API."""

import base64
import io
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from daswatch.client.answers import (
    Classified,
    Event,
    Imputed,
    Label,
    LiveSettings,
    Model,
    Row,
    Samples,
    Settings,
    Stream,
    Update,
)
from daswatch.client.encoding import as_samples, json_body, npy_body, to_json, training_body
from daswatch.client.live import follow
from daswatch.client.transport import ServiceError, Transport, segment
from mvlsw.errors import InputError

_FRAME_BYTES = 8 * 2**20
_AS_NPZ = {"Accept": "application/x-npz"}


def _stream(stream: str, *more: str) -> str:
    return "/".join(("/v1/streams", segment(stream), *more))


def _model(name: str, *more: str) -> str:
    return "/".join(("/v1/models", segment(name), *more))


class Client:
    """A connection to a daswatch service. Threads may share it, one sender to a stream.

    A request that meets back-pressure, a lost connection or a restart is tried again, wherever
    that cannot count anything twice. Refusals raise :class:`ServiceError`.

    Parameters
    ----------
    url, token
        The service's address, and a bearer token if it has any.
    timeout
        Seconds to wait for one answer.
    patience
        Seconds to go on retrying one request: 0 never retries, ``math.inf`` never gives up.
    on_retry
        Called with the failure before each pause.

    Examples
    --------
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     client.url
    'http://127.0.0.1:8000'
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        timeout: float = 60,
        patience: float = 60,
        on_retry: Callable[[ServiceError], None] | None = None,
    ) -> None:
        self.url = url
        self._transport = Transport(url, token, timeout, patience, on_retry)
        self._json = self._transport.json
        self._frame_bytes = _FRAME_BYTES
        self._sent: dict[str, tuple[int, int]] = {}  # by stream: its creation, and the next sample

    def close(self) -> None:
        self._transport.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def create_stream(
        self, stream: str, channels: int, sample_rate: float, **settings: Unpack[Settings]
    ) -> Stream:
        """Create a stream. Doing so again with the same settings is harmless."""
        members = {"channels": channels, "sample_rate": sample_rate, **settings}
        return self._json("PUT", _stream(stream), **json_body(members))

    def update_stream(self, stream: str, **changes: Unpack[LiveSettings]) -> Stream:
        """Change the given settings of a running stream. No sample is lost."""
        return self._json("PATCH", _stream(stream), **json_body(changes))

    def stream(self, stream: str) -> Stream:
        """A stream's settings and state."""
        return self._json("GET", _stream(stream))

    def streams(self) -> list[Stream]:
        return self._json("GET", "/v1/streams")["streams"]

    def delete_stream(self, stream: str) -> None:
        """Delete a stream with its samples, results, events and labels."""
        self._transport.request("DELETE", _stream(stream))

    def reset_baseline(self, stream: str) -> Stream:
        """Have the detector learn a new baseline, from the next frame on."""
        return self._json("POST", _stream(stream, "reset"))

    def dead_letters(self, stream: str) -> list[dict[str, Any]]:
        """The latest broker entries that were set aside as malformed."""
        return self._json("GET", _stream(stream, "dead-letters"))["dead_letters"]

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
                self._json("POST", _stream(stream, "frames"), place, **npy_body(frame))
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
            response = self._transport.request("POST", _stream(stream, "flush"), {"wait": turn})
            if response.status_code == 200 or not wait:
                return response.json()
            if time.monotonic() >= deadline:
                raise TimeoutError(
                    f"stream {stream!r} is not processed to its end after {wait:g} s: "
                    "its samples are safe, but check that a worker is running"
                )

    def _pages(self, path: str, query: dict[str, Any]) -> Iterator[dict[str, Any]]:
        cursor = None
        while True:
            page = self._json("GET", path, query | {"cursor": cursor})
            yield page
            if (cursor := page["next"]) is None:
                return

    def events(
        self,
        stream: str | None = None,
        *,
        kind: str | Sequence[str] | None = None,
        source: str | None = None,
        open: bool | None = None,
        start: int | None = None,
        stop: int | None = None,
        order: Literal["asc", "desc"] = "asc",
        page_size: int | None = None,
    ) -> Iterator[Event]:
        """The events that overlap samples ``start`` to ``stop``, fetched a page at a time."""
        query = {"stream": stream, "kind": kind, "source": source, "open": open, "order": order}
        for page in self._pages(
            "/v1/events", query | {"start": start, "stop": stop, "limit": page_size}
        ):
            yield from page["events"]

    def event(self, event_id: str) -> Event:
        return self._json("GET", f"/v1/events/{segment(event_id)}")

    def probabilities(
        self,
        stream: str,
        *,
        start: int | None = None,
        stop: int | None = None,
        zone: str | None = None,
        source: Literal["detector", "model"] | None = None,
        page_size: int | None = None,
    ) -> Iterator[Row]:
        """Rows of class probabilities, fetched a page at a time."""
        query = {"start": start, "stop": stop, "zone": zone, "source": source, "limit": page_size}
        for page in self._pages(_stream(stream, "probabilities"), query):
            for row in page["rows"]:
                yield row | {"classes": page["classes"]}

    def samples(
        self,
        stream: str,
        *,
        start: int | None = None,
        stop: int | None = None,
        first_channel: int | None = None,
        last_channel: int | None = None,
        remove_stripes: bool = False,
    ) -> Samples:
        """The retained part of a range, with short gaps filled."""
        query = {"start": start, "stop": stop, "remove_stripes": remove_stripes}
        query |= {"first_channel": first_channel, "last_channel": last_channel}
        response = self._transport.request(
            "GET", _stream(stream, "samples"), query, headers=_AS_NPZ
        )
        with np.load(io.BytesIO(response.content)) as arrays:
            return Samples(int(arrays["start"]), arrays["samples"], arrays["mask"])

    def waterfall(
        self,
        stream: str,
        *,
        start: int | None = None,
        stop: int | None = None,
        columns: int | None = None,
    ) -> dict[str, Any]:
        """The reduced picture, with ``values`` and ``marks`` decoded to arrays of bytes."""
        query = {"start": start, "stop": stop, "columns": columns}
        picture = self._json("GET", _stream(stream, "waterfall"), query)
        values, marks = (
            np.frombuffer(base64.b64decode(picture[k]), np.uint8) for k in ("values", "marks")
        )
        return picture | {"values": values.reshape(-1, picture["bins"]), "marks": marks}

    def live(
        self,
        stream: str,
        *,
        only: Literal["events", "probabilities"] | None = None,
        after: str | None = None,
    ) -> Iterator[Update]:
        """Follow a stream without end, resuming after any break with nothing lost or repeated.

        ``after`` is the ``id`` of the last update seen, or "0" for all that are kept. Without it
        the feed starts when the first update is asked for.
        """
        return follow(self._transport, _stream(stream, "live"), only, after)

    def add_label(
        self,
        stream: str,
        label: str,
        start_sample: int,
        stop_sample: int,
        *,
        first_channel: int | None = None,
        last_channel: int | None = None,
    ) -> Label:
        """Label retained samples, which are then kept for training."""
        members = {"label": label, "start_sample": start_sample, "stop_sample": stop_sample}
        members |= {"first_channel": first_channel, "last_channel": last_channel}
        return self._json("POST", _stream(stream, "labels"), repeatable=False, **json_body(members))

    def labels(self, stream: str) -> list[Label]:
        return self._json("GET", _stream(stream, "labels"))["labels"]

    def delete_label(self, stream: str, label_id: int) -> None:
        self._transport.request("DELETE", _stream(stream, "labels", str(int(label_id))))

    def train(
        self,
        name: str,
        signals: Sequence[ArrayLike],
        labels: Sequence[ArrayLike],
        *,
        method: str = "coherence",
        wait: bool = True,
        **options: Any,
    ) -> Model:
        """Train a model as ``mvlsw.train`` does, and by default wait until it is ready."""
        if isinstance(signals, np.ndarray) and signals.ndim < 3:
            raise InputError(
                "signals and labels must be lists: write [signal], [labels]", "signals"
            )
        query = {"method": method, "options": to_json(options)}
        model = self._json(
            "PUT", _model(name), query, repeatable=False, **training_body(signals, labels)
        )
        return self.wait_for_model(name) if wait else model

    def train_on_stream(
        self,
        name: str,
        stream: str,
        *,
        ranges: Sequence[Mapping[str, Any]] | None = None,
        method: str = "coherence",
        wait: bool = True,
        **options: Any,
    ) -> Model:
        """Train on a stream's labels, or on ``ranges`` that have the members of a label."""
        members = {"stream": stream, "ranges": ranges, "method": method, **options}
        model = self._json("PUT", _model(name), repeatable=False, **json_body(members))
        return self.wait_for_model(name) if wait else model

    def wait_for_model(self, name: str, *, timeout: float = 1800) -> Model:
        """Wait until training ends. Raises :class:`ServiceError` if it failed."""
        deadline = time.monotonic() + timeout
        while (model := self.model(name))["status"] == "training":
            if time.monotonic() >= deadline:
                raise TimeoutError(f"model {name!r} is still training after {timeout:g} s")
            time.sleep(0.25)
        if model["status"] == "failed":
            raise ServiceError(f"training {name!r} failed: {model['error']}", 422)
        return model

    def model(self, name: str) -> Model:
        return self._json("GET", _model(name))

    def models(self) -> list[Model]:
        return self._json("GET", "/v1/models")["models"]

    def model_file(self, name: str) -> bytes:
        """The latest version, as the bytes of a file that ``mvlsw.load`` opens."""
        return self._transport.request("GET", _model(name, "file")).content

    def delete_model(self, name: str) -> None:
        self._transport.request("DELETE", _model(name))

    def classify(self, name: str, samples: ArrayLike) -> Classified:
        """A model's ``(time, class)`` probabilities for some samples."""
        answer = self._json("POST", _model(name, "classify"), **npy_body(samples))
        return Classified(answer["classes"], np.array(answer["probabilities"], np.float64))

    def impute(self, samples: ArrayLike, *, method: str = "conditional") -> Imputed:
        """The samples with their NaNs filled, and the standard deviation of each value."""
        body = npy_body(samples)
        body["headers"] |= _AS_NPZ
        response = self._transport.request("POST", "/v1/impute", {"method": method}, **body)
        with np.load(io.BytesIO(response.content)) as arrays:
            return Imputed(
                *(arrays[name].reshape(np.shape(samples)) for name in ("samples", "std"))
            )

    def diagnose(self, samples: ArrayLike, **options: Any) -> dict[str, Any]:
        """The diagnostics of some samples. ``options`` are the route's query parameters."""
        return self._json("POST", "/v1/diagnose", options, **npy_body(samples))

    def spectrum(self, samples: ArrayLike, **options: Any) -> dict[str, Any]:
        """Their wavelet spectrum and coherence. ``options`` are the route's query parameters."""
        return self._json("POST", "/v1/spectrum", options, **npy_body(samples))

    def ready(self) -> bool:
        """Whether the service can take frames now. This is asked once, with no retries."""
        return self._transport.answers("/readyz")
