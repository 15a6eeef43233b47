"""Query parameters that a route does not have: a misspelt one is refused, and others are named."""

from collections.abc import Iterable, Iterator
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Request
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from starlette.types import Scope

from daswatch.spelling import near_miss
from mvlsw import InputError

IGNORED_HEADER = "X-Ignored-Parameters"
_MOST_UNKNOWN = 100
_MOST_HEADER_BYTES = 1000
_SCOPE_KEY = "daswatch.ignored"


def _names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _names(inner)


class ParameterCheck:
    """A dependency of every route. Ignoring `dtpye=int16` would misread a frame without a word."""

    def __init__(self, routers: Iterable[APIRouter]) -> None:
        self._known: dict[Any, set[str]] = {
            route.endpoint: set(_names(route.dependant))
            for router in routers
            for route in router.routes
            if isinstance(route, APIRoute)
        }
        self._known_anywhere = set().union(*self._known.values())

    async def __call__(self, request: Request) -> None:
        given = request.query_params
        known = self._known.get(request.scope["route"].endpoint, set())
        unknown = [name for name in given if name not in known]
        if len(unknown) > _MOST_UNKNOWN:
            raise InputError("the query has too many unknown parameters: leave them out", "query")
        for name in unknown:
            meant = near_miss(name, known - given.keys())
            if meant and not self._is_another_word(name, meant):
                raise InputError(
                    f"there is no parameter {name!r:.60}: did you mean {meant!r}? "
                    "Correct it, or leave it out",
                    name[:60],
                )
        if unknown:
            request.scope[_SCOPE_KEY] = unknown

    def _is_another_word(self, name: str, meant: str) -> bool:
        """A caller may send one query to several routes, and `step` is no slip for `stop`."""
        return name in self._known_anywhere and not (meant in name or name in meant)


def ignored_parameters(scope: Scope) -> str:
    """The value of the header that names them, percent-encoded; empty if there are none."""
    names = (quote(name, safe="") for name in scope.get(_SCOPE_KEY, ()))
    return ", ".join(names)[:_MOST_HEADER_BYTES].rstrip()
