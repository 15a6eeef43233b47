"""Refusals other than bad input, raised by the store and answered by the API."""


class Refusal(Exception):
    """A request that cannot be met. The message gives the cause and the remedy."""

    status = 400

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class Unauthenticated(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class UnsupportedMedia(Refusal):
    status = 415


class Busy(Refusal):
    """A queue is at its limit; the same request will do later."""

    status = 429


class BrokerUnavailable(Refusal):
    """The broker is away, loading or full; the same request will do later."""

    status = 503
