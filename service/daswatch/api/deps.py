"""What routes ask for: the store, the settings, a scope, a stream, and room for heavy work."""

import hmac
import os
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import anyio.to_thread
from fastapi import Depends, Path, Query, Request
from fastapi.security import HTTPBearer
from pydantic import BeforeValidator

from daswatch.errors import Busy, Forbidden, Unauthenticated
from daswatch.schemas import MAX_NAME, NAME_PATTERN, Index
from daswatch.settings import Settings
from daswatch.store import Store
from daswatch.store.streams import Stream

T = TypeVar("T")

_MOST_WAITING = 16
# Puts the scheme in the OpenAPI document.
_bearer = HTTPBearer(auto_error=False, description="Needed once the service has any token.")


async def _store(request: Request) -> Store:
    return request.app.state.store


async def _settings(request: Request) -> Settings:
    return request.app.state.settings


TheStore = Annotated[Store, Depends(_store)]
TheSettings = Annotated[Settings, Depends(_settings)]
Id = Annotated[str, Path(min_length=1, max_length=MAX_NAME, pattern=NAME_PATTERN)]
# Empty means left out, as for a cursor: `?start=` is what some clients make of None.
Sample = Annotated[Index | None, BeforeValidator(lambda v: None if v == "" else v), Query()]


def _stream(id: Id, store: TheStore) -> Stream:
    return store.streams.get(id)


TheStream = Annotated[Stream, Depends(_stream)]


def scopes_of(settings: Settings, authorization: str) -> set[str]:
    """The scopes of the token in an Authorization header. Refuses one that has none."""
    scheme, _, token = authorization.partition(" ")
    # Headers are decoded as Latin-1, so this gives back the bytes that were sent.
    given = token.strip(" \t").encode("latin-1") if scheme.lower() == "bearer" else b""
    tokens = {"admin": settings.token, "ingest": settings.ingest_token, "read": settings.read_token}
    held = {
        scope
        for scope, secrets in tokens.items()
        for secret in secrets
        if hmac.compare_digest(given, os.fsencode(secret.get_secret_value()))
    }
    if not (given and held):
        cause = "the token is not known" if given else "a token is needed"
        raise Unauthenticated(f"{cause}: send Authorization: Bearer <token>", "Authorization")
    return held


def _needs(*scopes: str) -> list[Any]:
    """Let in a token with one of ``scopes``, or with admin."""

    async def check(request: Request, settings: TheSettings) -> None:
        if not settings.has_tokens:
            return
        held = scopes_of(settings, request.headers.get("authorization", ""))
        if not held & {"admin", *scopes}:
            wanted = " or ".join([*scopes, "admin"])
            raise Forbidden(f"this needs a token with the {wanted} scope", "Authorization")

    return [Depends(_bearer), Depends(check)]


# For a route's or a router's `dependencies`.
READ = _needs("read")
INGEST = _needs("ingest")
READ_OR_INGEST = _needs("read", "ingest")
ADMIN = _needs()


async def compute(request: Request, work: Callable[[], T]) -> T:
    """Run heavy ``work`` on one of a few threads of its own, so that frames keep coming in."""
    limiter: anyio.CapacityLimiter = request.app.state.compute
    if limiter.statistics().tasks_waiting >= _MOST_WAITING:
        raise Busy("too many computations are waiting: try again shortly")
    return await anyio.to_thread.run_sync(work, limiter=limiter)
