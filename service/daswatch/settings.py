"""The service's settings. Each is also the environment variable ``DASWATCH_<NAME>``."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from mvlsw import InputError

MIB = 1 << 20


def _split(value: object) -> object:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


Names = Annotated[list[str], NoDecode, BeforeValidator(_split)]
Secrets = Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)]
Count = Annotated[int, Field(ge=1)]
Size = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Settings(BaseSettings):
    """What docs/configuration.md describes. Lists are separated by commas."""

    model_config = SettingsConfigDict(env_prefix="DASWATCH_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    redis_url: SecretStr | None = None
    data_dir: Path = Path("daswatch-data")
    fsync: Literal["always", "everysec", "no"] = "always"
    broker_memory_mb: Count = 4096

    history: bool | None = None  # None is on, unless there is a redis_url and no database_url
    database_url: SecretStr | None = None
    archive_url: SecretStr | None = None
    archive_gb: Size | None = None
    history_days: Size = 400
    history_wait_mb: Size = 256
    max_clip_mb: Size = 64

    public_url: str | None = None
    webhook_secret: Secrets = []

    token: Secrets = []
    ingest_token: Secrets = []
    read_token: Secrets = []
    operate_token: Secrets = []
    named_tokens: Secrets = []  # each is NAME:SCOPE:SECRET
    allow_no_token: bool = False
    allowed_hosts: Names = []
    cors_origins: Names = []

    threads: int = Field(1, ge=1, le=256)
    lease_seconds: float = Field(5.0, ge=0.5, le=3600)

    max_body_mb: Size = 64
    max_backlog_mb: Size = 256
    max_channels: Count = 65536
    max_streams: Count = 256
    max_models: Count = 256
    max_training_mb: Size = 128
    max_training_jobs: Count = 8
    max_training_seconds: Size = 1800
    max_labels_mb: Size = 256

    retain_samples_mb: Size = 256
    retain_probabilities_mb: Size = 32
    retain_waterfall_mb: Size = 16
    retain_logs_mb: Size = 32
    retain_events: Count = 10000

    @field_validator("redis_url")
    @classmethod
    def _known_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        schemes = ("redis://", "rediss://", "unix://", "redis+sentinel://", "rediss+sentinel://")
        if url and not url.get_secret_value().startswith(schemes):
            raise ValueError(f"must start with one of {', '.join(schemes)}")
        return url

    @field_validator("named_tokens")
    @classmethod
    def _three_parts(cls, tokens: list[SecretStr]) -> list[SecretStr]:
        for token in tokens:
            text = token.get_secret_value()
            form = re.fullmatch(r"[^:]{1,128}:(admin|operate|ingest|read):\S.*", text)
            if not (form and text.isprintable()):
                raise ValueError(
                    "write each as NAME:SCOPE:SECRET; the scope is read, operate, ingest or admin"
                )
        return tokens

    @property
    def keeps_history(self) -> bool:
        automatic = self.redis_url is None or self.database_url is not None
        return automatic if self.history is None else self.history

    @property
    def has_tokens(self) -> bool:
        unnamed = self.token or self.ingest_token or self.read_token or self.operate_token
        return bool(unnamed or self.named_tokens)

    def check_exposure(self) -> None:
        """Refuse to listen beyond this machine with no token, unless that was asked for."""
        if not (is_loopback(self.host) or self.has_tokens or self.allow_no_token):
            raise InputError(
                f"refusing to listen on {self.host} without a token: set DASWATCH_TOKEN, "
                "or pass --allow-no-token if the network is trusted",
                "host",
            )

    def check_broker(self) -> None:
        """Refuse to run one role alone with no broker to join."""
        if self.redis_url is None and not (self.data_dir / "lock").exists():
            raise InputError(
                "there is no broker to join: pass --redis-url, or the --data-dir of a running "
                "`daswatch serve`",
                "redis_url",
            )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def load_settings(**flags: Any) -> Settings:
    """Read the environment, with the flags that were given on top."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        # The value is left out of the message, since it may be a secret.
        first = error.errors()[0]
        name = str(first["loc"][0])
        raise InputError(f"DASWATCH_{name.upper()}: {first['msg']}", name) from None
