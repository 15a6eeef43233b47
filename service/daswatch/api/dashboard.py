"""The dashboard's files. They hold no data, so they need no token."""

import hashlib
from importlib.resources import files

from fastapi import APIRouter, Request, Response

from daswatch.errors import NotFound

router = APIRouter(include_in_schema=False)

_FOLDER = files("daswatch") / "dashboard"
# Stated here because a system's own table may call a script text/plain, which browsers refuse.
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_ASSETS = {
    file.name: media_type
    for file in _FOLDER.iterdir()
    if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
}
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


def _serve(request: Request, name: str, media_type: str) -> Response:
    content = (_FOLDER / name).read_bytes()
    headers = {**_HEADERS, "ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"'}
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=media_type)


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return _serve(request, "index.html", "text/html")


@router.get("/dashboard/{name}")
def asset(name: str, request: Request) -> Response:
    if name not in _ASSETS:
        raise NotFound(f"the dashboard has no file {name!r}: reload the page", "name")
    return _serve(request, name, _ASSETS[name])
