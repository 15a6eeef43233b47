"""Logging to standard error: JSON lines, or plain text on a terminal. Secrets are masked."""

import json
import logging
import sys
from datetime import UTC, datetime
from urllib.parse import parse_qs, unquote, urlsplit

from daswatch.settings import Settings

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: list[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = secrets

    def _mask(self, value: object) -> object:
        if isinstance(value, int | float | None):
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
    tokens = settings.token + settings.ingest_token + settings.read_token
    found = [token.get_secret_value() for token in tokens]
    if settings.redis_url:
        url = urlsplit(settings.redis_url.get_secret_value())
        found += parse_qs(url.query).get("password", [])
        if url.password:
            found += [url.password, unquote(url.password)]
    return sorted(found, key=len, reverse=True)


def configure_logging(settings: Settings) -> None:
    as_json = settings.log_format == "json" or (
        settings.log_format == "auto" and not sys.stderr.isatty()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json, _secrets(settings)))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("daswatch").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
