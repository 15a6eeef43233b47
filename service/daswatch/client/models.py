"""Labels, and training models on them."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from daswatch.client.answers import (
    Classified,
    Label,
    Model,
)
from daswatch.client.base import Calls, Time, stream_path, time_text
from daswatch.client.encoding import json_body, npy_body, to_json, training_body
from daswatch.client.transport import ServiceError, segment
from mvlsw.errors import InputError


def _model(name: str, *more: str) -> str:
    return "/".join(("/v1/models", segment(name), *more))


class ModelCalls(Calls):
    def add_label(
        self,
        stream: str,
        label: str,
        start_sample: int | None = None,
        stop_sample: int | None = None,
        *,
        start_time: Time | None = None,
        stop_time: Time | None = None,
        first_channel: int | None = None,
        last_channel: int | None = None,
    ) -> Label:
        """Label samples that the broker or a clip has. They are then kept for training."""
        members = {"label": label, "start_sample": start_sample, "stop_sample": stop_sample}
        times = {"start_time": time_text(start_time), "stop_time": time_text(stop_time)}
        members |= {name: time for name, time in times.items() if time}
        members |= {"first_channel": first_channel, "last_channel": last_channel}
        return self._json(
            "POST", stream_path(stream, "labels"), repeatable=False, **json_body(members)
        )

    def labels(self, stream: str) -> list[Label]:
        return self._json("GET", stream_path(stream, "labels"))["labels"]

    def delete_label(self, stream: str, label_id: int) -> None:
        self._transport.request("DELETE", stream_path(stream, "labels", str(int(label_id))))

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
        body = training_body(signals, labels, options.pop("groups", None))
        query = {"method": method, "options": to_json(options)}
        model = self._json("PUT", _model(name), query, repeatable=False, **body)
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
        """Train on a stream's labels, or on ``ranges`` that have the members of a label.

        ``reviews=True`` adds its reviewed events.
        """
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
