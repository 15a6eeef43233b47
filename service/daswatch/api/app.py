"""The application: its routes, and what stands before them."""

from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import Any

import anyio
from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from daswatch.api import dashboard, health
from daswatch.api.alarms import destinations, rules
from daswatch.api.alarms import manage as alarms
from daswatch.api.analysis import diagnostics, impute
from daswatch.api.events import listing, single
from daswatch.api.events.table import NOTES_HEADER
from daswatch.api.guard import Guard
from daswatch.api.models import labels
from daswatch.api.models import manage as models
from daswatch.api.parameters import IGNORED_HEADER, ParameterCheck
from daswatch.api.problems import MEDIA_TYPE, Problem, answer_with_problems
from daswatch.api.results import logs, probabilities, samples, series, waterfall
from daswatch.api.streams import frames, live, reference
from daswatch.api.streams import manage as streams
from daswatch.api.streams.shortcut import FrameShortcut
from daswatch.records import Records
from daswatch.settings import Settings
from daswatch.store import Store

_ROUTES = (
    streams,
    frames,
    probabilities,
    samples,
    waterfall,
    logs,
    reference,
    series,
    live,
    listing,
    single,
    alarms,
    rules,
    destinations,
    labels,
    models,
    impute,
    diagnostics,
    health,
    dashboard,
)
_COMPUTE_THREADS = 2
_INGEST_THREADS = 40


def _add_problem_schema(app: FastAPI) -> None:
    """FastAPI lists a model as a component only if it is answered as application/json."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        document["components"]["schemas"].setdefault("Problem", Problem.model_json_schema())
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def create_app(settings: Settings) -> FastAPI:
    problem = {"content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
    app = FastAPIOffline(
        title="daswatch",
        summary="Streaming anomaly detection for distributed acoustic sensing",
        version=version("daswatch"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        responses={
            "4XX": {"description": "The request is refused. After 429, try again.", **problem},
            503: {"description": "The broker or history is away or full. Try again.", **problem},
        },
        dependencies=[Depends(ParameterCheck(module.router for module in _ROUTES))],
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.settings = settings
    app.state.store = Store(settings)
    app.state.records = Records(app.state.store, settings)
    app.state.compute = anyio.CapacityLimiter(_COMPUTE_THREADS)
    app.state.ingest = ThreadPoolExecutor(_INGEST_THREADS, "ingest")
    app.state.closing = False
    for module in _ROUTES:
        app.include_router(module.router)
    answer_with_problems(app)
    _add_problem_schema(app)
    app.add_middleware(FrameShortcut)
    app.add_middleware(Guard, settings=settings)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "Content-Type", "Last-Event-ID"],
            expose_headers=["Retry-After", IGNORED_HEADER, NOTES_HEADER, "Content-Disposition"],
        )
    return app
