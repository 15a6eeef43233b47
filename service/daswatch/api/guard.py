"""What every request passes before its route: the checks of Host, Origin and body size."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from daswatch.api.problems import problem
from daswatch.errors import Forbidden, Refusal, TooLarge
from daswatch.settings import MIB, Settings, is_loopback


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

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        headers = Headers(scope=scope)
        limit, too_large = self._body_limit(scope)
        try:
            if not self._settings.has_tokens:
                self._check_host(headers.get("host", ""))
                self._check_origin(headers.get("origin"), headers.get("host", ""))
            if int(headers.get("content-length", 0)) > limit:
                raise too_large
        except Refusal as refusal:
            await problem(refusal.status, str(refusal), refusal.field)(scope, receive, send)
            return
        received = 0

        async def receive_counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise too_large
            return message

        await self._app(scope, receive_counted, send)

    def _body_limit(self, scope: Scope) -> tuple[float, TooLarge]:
        training = scope["method"] == "PUT" and scope["path"].startswith("/v1/models/")
        name = "max_training_mb" if training else "max_body_mb"
        limit = getattr(self._settings, name)
        return limit * MIB, TooLarge(
            f"the body passes the limit of {limit:g} MiB: send less at a time, or raise "
            f"DASWATCH_{name.upper()}",
            "body",
        )

    def _check_host(self, header: str) -> None:
        """With no token, a page that rebinds its own name to this address must get nothing."""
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

    def _check_origin(self, origin: str | None, host: str) -> None:
        own = (None, f"http://{host}", f"https://{host}")
        if origin not in own and not {origin, "*"} & set(self._settings.cors_origins):
            raise Forbidden(
                f"the origin {origin!r} is not allowed: add it to DASWATCH_CORS_ORIGINS", "Origin"
            )
