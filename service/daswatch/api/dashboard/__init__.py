"""The dashboard's files, and the routes that reduce data for it. Those are no part of the API."""

from fastapi import APIRouter

from daswatch.api.dashboard import field, files, levels, wavefield

router = APIRouter(include_in_schema=False)
for _module in (field, levels, wavefield, files):
    router.include_router(_module.router)
