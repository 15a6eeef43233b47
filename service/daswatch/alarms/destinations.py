"""Where notifications go: the URLs in DASWATCH_NOTIFY_<NAME>, and how to send to each.

A URL is a secret, so no error made here quotes any part of it.
"""

import base64
import binascii
import hmac
import json
import logging
import os
import re
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import httpx

from daswatch.alarms.text import title_and_body
from daswatch.settings import Settings
from mvlsw import InputError

log = logging.getLogger(__name__)

PREFIX = "DASWATCH_NOTIFY_"
TIMEOUT_SECONDS = 10.0
_SHORTEST_KEY = 16  # bytes

Sender = Callable[[str, str], None]  # takes a message's id and its JSON


class DeliveryFailed(Exception):
    pass


class Gone(DeliveryFailed):
    """The receiver has asked for no more messages."""


def destination_urls() -> dict[str, str]:
    """The URL of each destination, by its name in lower case."""
    given = {name.upper(): url.strip() for name, url in os.environ.items()}
    return {
        name.removeprefix(PREFIX).lower(): url
        for name, url in sorted(given.items())
        if re.fullmatch(rf"{PREFIX}\w+", name) and url
    }


def kind_of(url: str) -> str:
    return "webhook" if url.lower().startswith(("http://", "https://")) else "apprise"


def senders(settings: Settings) -> dict[str, Sender]:
    """A sender for each destination. A URL or a secret that cannot work is refused."""
    keys = [_key(secret.get_secret_value()) for secret in settings.webhook_secret]
    found: dict[str, Sender] = {}
    for name, url in destination_urls().items():
        variable = PREFIX + name.upper()
        if kind_of(url) == "apprise":
            found[name] = _apprise(url, variable)
            continue
        found[name] = partial(_post, _webhook_url(url, variable), keys)
        if not keys:
            log.warning("webhooks to %s are not signed: set DASWATCH_WEBHOOK_SECRET", name)
    return found


def _key(secret: str) -> bytes:
    text = secret.removeprefix("whsec_")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) < _SHORTEST_KEY:
        raise InputError(
            f"DASWATCH_WEBHOOK_SECRET must be whsec_ and at least {_SHORTEST_KEY} bytes in base64: "
            'make one with echo "whsec_$(openssl rand -base64 32)"',
            "webhook_secret",
        )
    return key


def _webhook_url(url: str, variable: str) -> httpx.URL:
    try:
        if (parsed := httpx.URL(url)).host:
            return parsed
    except httpx.InvalidURL:
        pass
    raise InputError(f"{variable} cannot be read: write it as https://host/path", "notify")


def _post(url: httpx.URL, keys: list[bytes], message_id: str, body: str) -> None:
    """Send a Standard Webhook. Redirects are not followed, and the answer's body is not read."""
    timestamp = str(int(time.time()))
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"daswatch/{version('daswatch')}",
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
    }
    if keys:
        signed = f"{message_id}.{timestamp}.{body}".encode()
        digests = (base64.b64encode(hmac.digest(key, signed, "sha256")).decode() for key in keys)
        headers["webhook-signature"] = " ".join(f"v1,{digest}" for digest in digests)
    try:
        with httpx.stream(
            "POST", url, content=body, headers=headers, timeout=TIMEOUT_SECONDS
        ) as answer:
            status = answer.status_code
    except httpx.TimeoutException:
        raise DeliveryFailed(f"the receiver did not answer in {TIMEOUT_SECONDS:g} s") from None
    except httpx.HTTPError as error:
        cause = "its certificate is not trusted" if "CERTIFICATE" in str(error) else None
        raise DeliveryFailed(
            f"the receiver cannot be reached: {cause or type(error).__name__}"
        ) from None
    if status == httpx.codes.GONE:
        raise Gone("the receiver answered 410, so nothing more is sent until a test succeeds")
    if not httpx.codes.is_success(status):
        raise DeliveryFailed(f"the receiver answered {status}")


def _apprise(url: str, variable: str) -> Sender:
    try:
        import apprise
    except ImportError:
        raise InputError(
            f"{variable} is not a webhook, so it needs Apprise: pip install 'daswatch[notify]'",
            "notify",
        ) from None
    # Its own log quotes parts of URLs.
    logging.getLogger("apprise").setLevel(logging.CRITICAL + 1)
    asset = apprise.AppriseAsset(app_id="daswatch", app_desc="daswatch", async_mode=False)
    service = apprise.Apprise(asset=asset)
    if not service.add(url):
        raise InputError(
            f"{variable} is neither a webhook nor a URL that Apprise knows, such as "
            "mailtos://user:password@host?to=name@example.com",
            "notify",
        )

    def send(message_id: str, body: str) -> None:
        title, text = title_and_body(json.loads(body))
        if not url.lower().startswith("mailto"):
            title, text = _without_mentions(title), _without_mentions(text)
        if not service.notify(text, title, body_format=apprise.NotifyFormat.TEXT):
            raise DeliveryFailed("the service refused the message, or cannot be reached")

    return send


def _without_mentions(text: str) -> str:
    """Keep a name such as @everyone, <!channel> or [a](b) from acting in a chat."""
    return re.sub(r"[@<\]]", "\\g<0>\u200b", text)
