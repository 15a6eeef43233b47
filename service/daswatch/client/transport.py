"""Requests that are tried again for as long as that is safe."""

import math
import random
import time
import warnings
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote

import httpx

from mvlsw.errors import InputError

TRANSIENT = (429, 502, 503, 504)
# A service that has never answered is more likely a wrong address than one that is restarting.
_FIRST_CONTACT_SECONDS = 3.0
_UNDELIVERED = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)


class ServiceError(Exception):
    """The service refused a request, or could not be reached.

    ``status`` is the HTTP status, or None if there was no answer. ``field`` names the part of the
    request that is at fault, where there is one.

    >>> ServiceError("there is no stream 'well-7'", 404, "id").status
    404
    """

    def __init__(self, detail: str, status: int | None = None, field: str | None = None) -> None:
        super().__init__(detail)
        self.detail, self.status, self.field = detail, status, field


def segment(name: str) -> str:
    """A name as one part of a path. Dots are escaped, or ".." would climb out of it."""
    if not name or "/" in name:
        raise InputError(f"{name!r} cannot be a name: give some text without '/'", "id")
    return quote(name, safe="").replace(".", "%2E")


def refusal(response: httpx.Response) -> ServiceError:
    try:
        problem = response.json()
        return ServiceError(str(problem["detail"]), response.status_code, problem.get("field"))
    except (ValueError, KeyError, TypeError):
        return ServiceError(
            f"{response.url.host} answered {response.status_code} {response.reason_phrase}, "
            "and not as daswatch does: check the URL",
            response.status_code,
        )


def retry_after(response: httpx.Response) -> float:
    """The seconds that a Retry-After header asks for, as a number or a date; else 0."""
    value = response.headers.get("retry-after", "0")
    try:
        return (
            int(value)
            if value.isdecimal()
            else parsedate_to_datetime(value).timestamp() - time.time()
        )
    except ValueError:
        return 0


class Transport:
    def __init__(
        self,
        url: str,
        token: str | None,
        timeout: float,
        patience: float,
        on_retry: Callable[[ServiceError], None] | None,
    ) -> None:
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise InputError("the URL must be like http://127.0.0.1:8000", "url")
        token = token and token.strip()
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("the token must be printable ASCII: copy it again", "token")
        self.http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {token}"} if token else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            # A proxy named in the environment cannot reach this machine's loopback.
            trust_env=base.host not in ("localhost", "127.0.0.1", "::1"),
        )
        self.timeout, self.patience, self.on_retry = timeout, patience, on_retry
        self.address = f"{base.scheme}://{base.netloc.decode()}"  # without any password
        self.reached = False

    def unreachable(self, error: Exception) -> ServiceError:
        return ServiceError(
            f"no answer from {self.address} ({str(error) or type(error).__name__}): "
            "check the URL, and that `daswatch serve` is running"
        )

    def request(
        self,
        method: str,
        path: str,
        params: dict[str, Any] | None = None,
        *,
        repeatable: bool = True,
        **arguments: Any,
    ) -> httpx.Response:
        """Send a request. One that is not ``repeatable`` is retried only if it surely failed."""
        params = {name: value for name, value in (params or {}).items() if value is not None}
        backoff, maybe_done = Backoff(self), False
        while True:
            try:
                response = self.http.request(method, path, params=params, **arguments)
            except httpx.TransportError as error:
                failure, pause = self.unreachable(error), 0.0
                maybe_done |= not isinstance(error, _UNDELIVERED)
            else:
                self.reached = True
                gone = method == "DELETE" and response.status_code == 404
                if ignored := response.headers.get("x-ignored-parameters"):
                    warnings.warn(f"{path} ignored {ignored}", RuntimeWarning, stacklevel=2)
                if response.is_success or (gone and maybe_done):
                    return response
                failure, pause = refusal(response), retry_after(response)
                if response.status_code not in TRANSIENT:
                    raise failure
                maybe_done |= response.status_code != 429
            if maybe_done and not repeatable:
                detail = f"{failure}. The request may have taken effect, so it was not repeated"
                raise ServiceError(detail, failure.status, failure.field)
            backoff.wait(failure, pause)

    def answers(self, path: str) -> bool:
        try:
            return self.http.get(path).is_success
        except httpx.TransportError:
            return False

    def json(
        self, method: str, path: str, params: dict[str, Any] | None = None, **more: Any
    ) -> Any:
        response = self.request(method, path, params, **more)
        try:
            return response.json()
        except ValueError:
            raise refusal(response) from None


class Backoff:
    """The pauses within one spell of failures."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._since: float | None = None
        self._pause = 0.05

    def wait(self, failure: ServiceError, at_least: float = 0) -> None:
        """Sleep until the next try, or raise ``failure`` if patience has run out."""
        transport = self._transport
        self._since = self._since or time.monotonic()
        patience = transport.patience
        if not transport.reached and patience != math.inf:
            patience = min(patience, _FIRST_CONTACT_SECONDS)
        left = self._since + patience - time.monotonic()
        if left <= max(at_least, 0):
            raise failure
        if transport.on_retry:
            transport.on_retry(failure)
        # Random, so that the senders of a whole field do not all come back at once.
        time.sleep(max(at_least, min(left, self._pause * random.uniform(0.5, 1))))
        self._pause = min(2 * self._pause, 2.0)
