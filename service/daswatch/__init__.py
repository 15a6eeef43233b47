"""Streaming anomaly detection for distributed acoustic sensing."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from daswatch.client import Client, ServiceError

__all__ = ["Client", "ServiceError"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, to keep `daswatch --help` quick.
    if name in __all__:
        from daswatch import client

        return getattr(client, name)
    raise AttributeError(f"module 'daswatch' has no attribute {name!r}")
