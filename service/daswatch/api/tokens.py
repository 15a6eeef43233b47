"""Who is calling, and whether their token's scope lets them."""

import hmac
import os
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, Request
from fastapi.security import HTTPBearer

from daswatch.errors import Forbidden, Unauthenticated
from daswatch.settings import Settings

# Puts the scheme in the OpenAPI document.
_bearer = HTTPBearer(auto_error=False, description="Needed once the service has any token.")


class Caller(NamedTuple):
    scopes: set[str]
    name: str | None


def _tokens(settings: Settings) -> Iterator[tuple[str | None, str, str]]:
    """The name, scope and secret of each token."""
    unnamed = {
        "admin": settings.token,
        "operate": settings.operate_token,
        "ingest": settings.ingest_token,
        "read": settings.read_token,
    }
    for scope, secrets in unnamed.items():
        yield from ((None, scope, secret.get_secret_value()) for secret in secrets)
    for entry in settings.named_tokens:
        name, scope, secret = entry.get_secret_value().split(":", 2)
        yield name, scope, secret


def identify(settings: Settings, authorization: str) -> Caller:
    """The holder of the token in an Authorization header. Refuses a token that is not known."""
    scheme, _, token = authorization.partition(" ")
    # Headers are decoded as Latin-1, so this gives back the bytes that were sent.
    given = token.strip(" \t").encode("latin-1") if scheme.lower() == "bearer" else b""
    held = [
        (name, scope)
        for name, scope, secret in _tokens(settings)
        if hmac.compare_digest(given, os.fsencode(secret))
    ]
    if not (given and held):
        cause = "the token is not known" if given else "a token is needed"
        raise Unauthenticated(f"{cause}: send Authorization: Bearer <token>", "Authorization")
    return Caller({scope for _, scope in held}, next((name for name, _ in held if name), None))


def _caller(request: Request) -> Caller:
    settings: Settings = request.app.state.settings
    if not settings.has_tokens:
        return Caller({"admin"}, None)
    return identify(settings, request.headers.get("authorization", ""))


async def _name(request: Request) -> str | None:
    return _caller(request).name


# The name of the caller's token, or None if it has none.
CallerName = Annotated[str | None, Depends(_name)]


def check_scopes(request: Request, *scopes: str) -> None:
    if not _caller(request).scopes & {"admin", *scopes}:
        wanted = " or ".join([*scopes, "admin"])
        raise Forbidden(f"this needs a token with the {wanted} scope", "Authorization")


def needs(*scopes: str) -> list[Any]:
    """Dependencies that let in a token with one of ``scopes``, or with admin."""

    async def check(request: Request) -> None:
        check_scopes(request, *scopes)

    return [Depends(_bearer), Depends(check)]
