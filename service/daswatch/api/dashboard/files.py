"""The dashboard's files. They hold no data, so they need no token."""

import hashlib
import re
from pathlib import Path

from fastapi import APIRouter, Request, Response

import daswatch
from daswatch.errors import NotFound

router = APIRouter()

_FOLDER = Path(daswatch.__file__).with_name("dashboard")
# Stated here because a system's own table may call a script text/plain, which browsers refuse.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}
_ASSETS = {
    file.relative_to(_FOLDER).as_posix(): file
    for file in _FOLDER.rglob("*")
    if file.suffix in _MEDIA_TYPES
}
_INCLUDE = re.compile(rb"<!-- include (\S+) -->")
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # The browser then refuses innerHTML and its kin, so a name can never become markup.
    "require-trusted-types-for 'script'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def _markup(name: str) -> bytes:
    """A file of the page, with each view's markup in place of the comment that names it."""
    return _INCLUDE.sub(lambda found: _markup(found[1].decode()), (_FOLDER / name).read_bytes())


def _serve(request: Request, content: bytes, media_type: str) -> Response:
    headers = {**_HEADERS, "ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"'}
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=media_type)


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return _serve(request, _markup("index.html"), "text/html")


@router.get("/dashboard/{name:path}")
def asset(name: str, request: Request) -> Response:
    if name not in _ASSETS:
        raise NotFound(f"the dashboard has no file {name!r}: reload the page", "name")
    return _serve(request, _ASSETS[name].read_bytes(), _MEDIA_TYPES[_ASSETS[name].suffix])
