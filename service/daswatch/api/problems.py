"""Errors as RFC 9457 problem documents."""

import json
import logging
import re
import time
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from daswatch.errors import Refusal
from daswatch.formats.errors import TooLargeError
from mvlsw import InputError

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
KNOWN_ERRORS = (
    Refusal,
    InputError,
    RequestValidationError,
    ValidationError,
    HTTPException,
    ClientDisconnect,
)
# Pydantic puts these in an error's place, for the part of the request and the branch of a union.
_COUNT = "constrained-int"
_NOT_A_FIELD = re.compile(rf"body|query|path|{_COUNT}|(list|function-\w+)\[.*")
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}
# Refusals that an operator should hear of. Senders repeat them, so most go unlogged.
_LOG_EVERY_SECONDS = 10.0
_next_log = dict.fromkeys((401, 403, 429, 503), 0.0)


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause and the remedy.")
    field: str | None = Field(description="The part of the request that is at fault.")


def problem(
    status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    if status in _next_log and time.monotonic() >= _next_log[status]:
        _next_log[status] = time.monotonic() + _LOG_EVERY_SECONDS
        log.warning("refused a request: %s", detail, extra={"status": status})
    body = Problem.model_construct(
        title=HTTPStatus(status).phrase, status=status, detail=detail, field=field
    )
    headers = {**_HEADERS.get(status, {}), **(headers or {})}
    return Response(json.dumps(dict(body)), status, headers, MEDIA_TYPE)


def _invalid(error: RequestValidationError | ValidationError) -> Response:
    fields, details = [], []
    # A list that fails as a list need not be told that it is no number either.
    items = [e for e in error.errors() if not (_COUNT in e["loc"] and isinstance(e["input"], list))]
    for item in items[:5]:
        place = [str(part) for part in item["loc"] if not _NOT_A_FIELD.fullmatch(str(part))]
        message = item["msg"].removeprefix("Value error, ")
        if item["type"] == "json_invalid":
            place, message = [], f"not valid JSON: {item.get('ctx', {}).get('error')}"
        elif item["type"] == "string_pattern_mismatch" and "x1f" in message:
            message = "a name may hold no control character, and an id no '/'"
        elif item["type"] == "model_attributes_type" and not place:
            message = "send a JSON object, with Content-Type: application/json"
        fields.append(".".join(place) or "body")
        details.append(f"{fields[-1]}: {message}")
    return problem(422, "; ".join(details), fields[0])


async def answer_to(request: Request, error: Exception) -> Response:
    match error:
        case Refusal():
            return problem(error.status, str(error), error.field)
        case InputError():
            status = 413 if isinstance(error, TooLargeError) else 422
            return problem(status, str(error), error.field)
        case RequestValidationError() | ValidationError():
            return _invalid(error)
        case HTTPException():
            if isinstance(error.__cause__, Refusal):
                return await answer_to(request, error.__cause__)
            detail = str(error.detail)
            if error.status_code in (404, 405):
                detail += (
                    f": there is no route {request.method} {request.url.path:.200}; /docs lists "
                    "them. An id cannot hold '/', and most clients drop the ids . and .."
                )
            return problem(error.status_code, detail, headers=error.headers)
        case ClientDisconnect():
            return problem(400, "the connection closed before the body had arrived")
    return problem(500, "the request failed inside the service: its log has the cause")


def answer_with_problems(app: FastAPI) -> None:
    for kind in (*KNOWN_ERRORS, Exception):
        app.add_exception_handler(kind, answer_to)
