"""The usual request for a frame, answered without FastAPI's routing and validation.

Those cost more than all the rest of a small frame. A request of any other form goes on to the route
in frames.py, which also explains what is wrong with a malformed one.
"""

import re
from typing import NamedTuple

import numpy as np
from fastapi import Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from daswatch.api import bodies
from daswatch.api.problems import KNOWN_ERRORS, answer_to
from daswatch.api.streams.frames import accept
from daswatch.api.tokens import check_scopes
from daswatch.formats.options import ReadOptions
from daswatch.schemas import MAX_NAME, MAX_SAMPLE, NAME_PATTERN
from daswatch.store.entries import DTYPES
from mvlsw.pipeline.frames import MAX_TIME_NS

_PATH = re.compile(rf"/v1/streams/({NAME_PATTERN.strip('^$')})/frames")
_HIGHEST = {"first_sample": MAX_SAMPLE, "start_time_ns": MAX_TIME_NS}
_NO_OPTIONS = ReadOptions()


class _Usual(NamedTuple):
    id: str
    media_type: str
    length: int
    dtype: str
    numbers: dict[str, int]


def _usual(scope: Scope) -> _Usual | None:
    """The parts of a request that has a binary body of known length, and sound parameters."""
    path = scope.get("method") == "POST" and _PATH.fullmatch(scope["path"])
    if not path or len(path[1]) > MAX_NAME:
        return None
    headers = dict(reversed(scope["headers"]))
    media_type = headers.get(b"content-type", b"").decode("latin-1")
    is_plain = b"content-length" in headers and b"content-encoding" not in headers
    if not is_plain or media_type not in (bodies.RAW, bodies.NPY):
        return None
    dtype, numbers = "float32", {}
    for pair in filter(None, scope["query_string"].decode("latin-1").split("&")):
        name, _, value = pair.partition("=")
        if name == "dtype" and value in DTYPES:
            dtype = value
        elif re.fullmatch("[0-9]{1,19}", value) and int(value) <= _HIGHEST.get(name, -1):
            numbers[name] = int(value)
        else:
            return None
    return _Usual(path[1], media_type, int(headers[b"content-length"]), dtype, numbers)


async def _read(request: Request, length: int) -> memoryview:
    """Put each part of the body in its place as it arrives, so that none has to be joined."""
    data, filled = np.empty(length, np.uint8).data, 0
    async for part in request.stream():
        data[filled : filled + len(part)] = part
        filled += len(part)
    return data[:filled]


async def _answer(request: Request, usual: _Usual) -> Response:
    check_scopes(request, "ingest")
    data = await _read(request, usual.length)
    body = bodies.Body(data, bodies.media_type_of(usual.media_type, data), _NO_OPTIONS)
    return await accept(request, usual.id, body, usual.dtype, **usual.numbers)


class FrameShortcut:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (usual := _usual(scope)):
            await self._app(scope, receive, send)
            return
        request = Request(scope, receive)
        try:
            answer = await _answer(request, usual)
        except KNOWN_ERRORS as error:
            answer = await answer_to(request, error)
        await answer(scope, receive, send)
