"""The live feed, read as server-sent events and resumed where it broke off."""

import json
from collections.abc import Iterator

import httpx

from daswatch.client.answers import Update
from daswatch.client.transport import (
    TRANSIENT,
    Backoff,
    ServiceError,
    Transport,
    refusal,
    retry_after,
)

# The service sends a comment every five seconds, so a longer silence is a dead connection.
_SILENCE_SECONDS = 20


def follow(
    transport: Transport, path: str, only: str | None, last_id: str | None
) -> Iterator[Update]:
    backoff = Backoff(transport)
    while True:
        failure, pause = ServiceError("the live feed ended"), 0.0
        try:
            with transport.http.stream(
                "GET",
                path,
                params={"only": only} if only else {},
                headers={"Last-Event-ID": last_id} if last_id else {},
                timeout=_SILENCE_SECONDS,
            ) as response:
                transport.reached = True
                if not response.is_success:
                    response.read()
                    failure, pause = refusal(response), retry_after(response)
                    if response.status_code not in TRANSIENT:
                        raise failure
                else:
                    for fields in _messages(response):
                        backoff = Backoff(transport)
                        last_id = fields.get("id", last_id)
                        if "data" in fields:
                            kind = fields.get("event", "message")
                            yield Update(kind, json.loads(fields["data"]), last_id)
        except httpx.TransportError as error:
            failure = transport.unreachable(error)
        backoff.wait(failure, pause)


def _messages(response: httpx.Response) -> Iterator[dict[str, str]]:
    """Each whole message's fields. Lines end only at LF: a name may hold U+2028."""
    fields: dict[str, str] = {}
    rest = b""
    for chunk in response.iter_bytes():
        *lines, rest = (rest + chunk).split(b"\n")
        for line in lines:
            name, _, value = line.decode().removesuffix("\r").partition(":")
            value = value.removeprefix(" ")
            if name:
                fields[name] = (
                    f"{fields[name]}\n{value}" if name == "data" and name in fields else value
                )
            elif not line.strip():
                yield fields
                fields = {}
