"""The application: its routes, and what stands before them."""

from importlib.metadata import version

import anyio
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from daswatch.api import (
    analysis,
    dashboard,
    events,
    frames,
    health,
    impute,
    labels,
    live,
    models,
    probabilities,
    samples,
    series,
    streams,
    waterfall,
)
from daswatch.api.guard import Guard
from daswatch.api.problems import MEDIA_TYPE, Problem, answer_with_problems
from daswatch.settings import Settings
from daswatch.store import Store

_ROUTES = (
    streams,
    frames,
    probabilities,
    samples,
    waterfall,
    series,
    live,
    events,
    labels,
    models,
    impute,
    analysis,
    health,
    dashboard,
)
_COMPUTE_THREADS = 2


def create_app(settings: Settings) -> FastAPI:
    problem = {"content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    app = FastAPIOffline(
        title="daswatch",
        summary="Streaming anomaly detection for distributed acoustic sensing",
        version=version("daswatch"),
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        responses={
            "4XX": {"description": "The request is refused. After 429, try again.", **problem},
            503: {"description": "The broker is away or full. Try again.", **problem},
        },
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.settings = settings
    app.state.store = Store(settings)
    app.state.compute = anyio.CapacityLimiter(_COMPUTE_THREADS)
    app.state.closing = False
    for module in _ROUTES:
        app.include_router(module.router)
    answer_with_problems(app)
    app.add_middleware(Guard, settings=settings)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["Authorization", "Content-Type", "Last-Event-ID"],
            expose_headers=["Retry-After"],
        )
    return app
