"""The typed client of the HTTP API."""

from daswatch.client.client import Client
from daswatch.client.transport import ServiceError

__all__ = ["Client", "ServiceError"]
