"""Probes, and metrics for Prometheus."""

import logging
from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client.exposition import choose_encoder
from pydantic import BaseModel, Field

from daswatch.api import bodies
from daswatch.api.alarms.metrics import alarm_metrics
from daswatch.api.deps import READ, TheRecords, TheSettings, TheStore
from daswatch.api.metrics import ServiceCollector
from daswatch.errors import BrokerUnavailable

log = logging.getLogger(__name__)

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    workers: int = Field(description="How many are alive. With none, frames wait.")
    history: Literal["on", "off"] = Field(description="Frames are accepted also while it is away.")


@router.get("/healthz")
async def health() -> Health:
    """The API process is alive."""
    return Health(status="ok")


@router.get("/readyz")
def ready(store: TheStore, settings: TheSettings) -> Readiness:
    """The broker takes writes, so frames can be accepted. 503 if it does not."""
    try:
        store.broker.check_writable()
        workers = len(store.leases.live_workers())
        return Readiness(
            status="ok", workers=workers, history="on" if settings.keeps_history else "off"
        )
    except BrokerUnavailable as error:
        if not settings.has_tokens:
            raise
        # This route needs no token, and the cause gives the broker's address.
        log.warning("not ready: %s", error)
        raise BrokerUnavailable("the broker is not available: the log has the cause") from None


@router.get(
    "/metrics", dependencies=READ, response_class=Response, responses=bodies.also("text/plain")
)
def metrics(
    store: TheStore, records: TheRecords, settings: TheSettings, request: Request
) -> Response:
    """The whole service's metrics. Every API process gives the same."""
    encode, content_type = choose_encoder(request.headers.get("accept", ""))
    of_alarms = alarm_metrics(records.history, settings) if records.history else ()
    return Response(encode(ServiceCollector(store, of_alarms)), media_type=content_type)
