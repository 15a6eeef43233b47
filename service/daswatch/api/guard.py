"""What every request passes before its route, and before its body is read.

A token, or else the checks of Host and Origin; then the limits on bodies.
"""

import asyncio
import ipaddress
import logging
import re
import time
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from daswatch.api.parameters import IGNORED_HEADER, ignored_parameters
from daswatch.api.problems import problem
from daswatch.api.tokens import identify
from daswatch.errors import Busy, Forbidden, Refusal, TooLarge
from daswatch.settings import MIB, Settings, is_loopback

log = logging.getLogger(__name__)

BODIES_AT_ONCE = 8  # of the largest size; any number of smaller ones that take as much
STALL_SECONDS = 60.0
_PRIVATE = ("/v1/", "/metrics")
# These bodies are parsed on the event loop. The longest honest one has a depth for each channel.
_TAKES_SETTINGS = re.compile(r"/v1/streams/[^/]+(/labels|/reference)?|/v1/(events|rules|alarms)/.*")
_SETTINGS_BYTES_A_CHANNEL = 48


class Stalled(Refusal):
    status = 408


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._hosts = {host.lower() for host in settings.allowed_hosts}
        self._last_host: str | None = None  # that passed
        self._room = int(BODIES_AT_ONCE * max(settings.max_body_mb, settings.max_training_mb) * MIB)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began = time.monotonic()

        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                # Answers repeat users' text, so no browser may guess that one is a page.
                headers["X-Content-Type-Options"] = "nosniff"
                if ignored := ignored_parameters(scope):
                    headers[IGNORED_HEADER] = ignored
                _log_request(scope, message["status"], began)
            await send(message)

        try:
            self._admit(scope)
        except Refusal as refusal:
            answer = problem(refusal.status, str(refusal), refusal.field)
            await answer(scope, receive, send_marked)
        else:
            await self._pass_on(scope, receive, send_marked)

    def _admit(self, scope: Scope) -> None:
        headers = Headers(scope=scope)
        if not self._settings.has_tokens:
            self._check_host(headers.get("host", ""))
            self._check_origin(headers.get("origin"), headers.get("host", ""))
        elif scope["path"].startswith(_PRIVATE):
            # A route checks the scope, but FastAPI reads and parses some bodies before it asks.
            identify(self._settings, headers.get("authorization", ""))
        self._check_size(scope, int(headers.get("content-length", 0)))

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Run the route, counting the body as it arrives: a chunked one states no length."""
        received, arriving = 0, True

        async def receive_counted() -> Message:
            nonlocal received, arriving
            message = await (_promptly(receive) if arriving else receive())
            arriving = message.get("more_body", False)
            if size := len(message.get("body", b"")):
                self._check_size(scope, received + size)
                if size > self._room:
                    raise Busy("too many large bodies are in hand: try again shortly")
                received += size
                self._room -= size
            return message

        try:
            await self._app(scope, receive_counted, send)
        finally:
            self._room += received

    def _check_size(self, scope: Scope, size: int) -> None:
        settings = self._settings
        if scope["method"] == "PUT" and scope["path"].startswith("/v1/models/"):
            limit, remedy = settings.max_training_mb, "less, or raise DASWATCH_MAX_TRAINING_MB"
        elif _TAKES_SETTINGS.fullmatch(scope["path"]):
            limit = 1 + settings.max_channels * _SETTINGS_BYTES_A_CHANNEL / MIB
            remedy = "only settings here, and samples to /v1/streams/{id}/frames"
        else:
            limit, remedy = settings.max_body_mb, "less at a time, or raise DASWATCH_MAX_BODY_MB"
        if size > limit * MIB:
            raise TooLarge(f"the body passes the limit of {limit:g} MiB: send {remedy}", "body")

    def _check_host(self, header: str) -> None:
        """With no token, a page that rebinds its own name to this address must get nothing."""
        if header == self._last_host:
            return
        try:
            host = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            host = ""
        exposed = not is_loopback(self._settings.host)
        if not (is_loopback(host) or (exposed and _is_address(host)) or self._hosts & {host, "*"}):
            raise Forbidden(
                f"the host {header!r} is unknown: add it to DASWATCH_ALLOWED_HOSTS or set a token",
                "Host",
            )
        self._last_host = header

    def _check_origin(self, origin: str | None, host: str) -> None:
        own = (None, f"http://{host}", f"https://{host}")
        if origin not in own and not {origin, "*"} & set(self._settings.cors_origins):
            raise Forbidden(
                f"the origin {origin!r} is not allowed: add it to DASWATCH_CORS_ORIGINS", "Origin"
            )


async def _promptly(receive: Receive) -> Message:
    """A sender whose link has dropped must not hold its share of the room for ever."""
    with suppress(TimeoutError):
        async with asyncio.timeout(STALL_SECONDS):
            return await receive()
    raise Stalled(f"no more of the body came for {STALL_SECONDS:g} s: send it again", "body")


def _log_request(scope: Scope, status: int, began: float) -> None:
    if not log.isEnabledFor(logging.DEBUG):
        return
    about = {
        "method": scope["method"],
        "path": scope["path"],
        "status": status,
        "client": (scope.get("client") or [None])[0],
        "seconds": round(time.monotonic() - began, 4),
    }
    log.debug("answered a request", extra=about)
