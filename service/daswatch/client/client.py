"""The client: one method for each route of the HTTP API."""

import io
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from daswatch.client.alarms import AlarmCalls
from daswatch.client.answers import (
    Imputed,
)
from daswatch.client.base import AS_NPZ
from daswatch.client.encoding import npy_body
from daswatch.client.events import EventCalls
from daswatch.client.levels import LevelCalls
from daswatch.client.models import ModelCalls
from daswatch.client.results import ResultCalls
from daswatch.client.streams import StreamCalls
from daswatch.client.transport import ServiceError, Transport


class Client(StreamCalls, ResultCalls, LevelCalls, EventCalls, AlarmCalls, ModelCalls):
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
        super().__init__(Transport(url, token, timeout, patience, on_retry))

    def close(self) -> None:
        self._transport.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def impute(
        self, samples: ArrayLike, *, method: str = "conditional", fill_empty: bool = False
    ) -> Imputed:
        """The samples with their NaNs filled, and the standard deviation of each value."""
        body = npy_body(samples)
        body["headers"] |= AS_NPZ
        query = {"method": method, "fill_empty": fill_empty}
        response = self._transport.request("POST", "/v1/impute", query, **body)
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
