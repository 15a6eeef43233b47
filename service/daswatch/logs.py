"""Logging to standard error: JSON lines, or plain text on a terminal. Secrets are masked."""

import json
import logging
import math
import re
import sys
import threading
from datetime import UTC, datetime
from types import TracebackType
from urllib.parse import unquote, unquote_plus

from daswatch.alarms.destinations import destination_urls
from daswatch.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: list[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = secrets

    def _mask(self, value: object) -> object:
        if isinstance(value, int | None) or (isinstance(value, float) and math.isfinite(value)):
            return value
        text = str(value)
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        message = self._mask(record.getMessage())
        extra = {k: self._mask(v) for k, v in vars(record).items() if k not in _STANDARD}
        trace = self._mask(self.formatException(record.exc_info)) if record.exc_info else None
        if not self._as_json:
            fields = "".join(f" {name}={value!r}" for name, value in extra.items())
            # Messages quote users' text, which must not forge a line or drive the terminal.
            message = _CONTROL.sub(lambda found: repr(found[0])[1:-1], str(message))
            line = f"{time:%H:%M:%S} {record.levelname.lower():7} {message}{fields}"
            return f"{line}\n{trace}" if trace else line
        entry = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": message,
            **extra,
        }
        return json.dumps(entry | {"exception": trace} if trace else entry)


def _secrets(settings: Settings) -> list[str]:
    tokens = settings.token + settings.operate_token + settings.ingest_token + settings.read_token
    tokens += settings.webhook_secret
    found = [token.get_secret_value() for token in tokens]
    found += [entry.get_secret_value().split(":", 2)[2] for entry in settings.named_tokens]
    found += destination_urls().values()
    for secret_url in (settings.redis_url, settings.database_url, settings.archive_url):
        # Not urlsplit, which fails on a malformed URL, and quotes part of it as it does.
        url = secret_url.get_secret_value() if secret_url else ""
        for pattern in (r"://[^:]*:(.+)@", r"[?&]\w*password=([^&]+)"):
            for password in re.findall(pattern, url):
                found += [password, unquote(password), unquote_plus(password)]
    return sorted({*found, *(repr(secret)[1:-1] for secret in found)}, key=len, reverse=True)


def _log_uncaught(
    kind: type[BaseException], error: BaseException | None, trace: TracebackType | None
) -> None:
    if error is not None and not isinstance(error, SystemExit):
        logging.getLogger("daswatch").error("uncaught exception", exc_info=(kind, error, trace))


def configure_logging(settings: Settings) -> None:
    as_json = settings.log_format == "json" or (
        settings.log_format == "auto" and not sys.stderr.isatty()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json, _secrets(settings)))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("daswatch").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
    # Python would print these past the formatter: unmasked, and not as JSON.
    sys.excepthook = _log_uncaught
    threading.excepthook = lambda it: _log_uncaught(it.exc_type, it.exc_value, it.exc_traceback)
