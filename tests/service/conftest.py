import os
import shutil
import uuid
from contextlib import ExitStack
from urllib.parse import quote

import pytest

from tests.service.processes import Daswatch, RedisServer, redis_cluster, wait_for


@pytest.fixture(scope="session")
def redis_installed():
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")


@pytest.fixture(scope="module")
def service(shared_service):
    """A running `daswatch serve`, shared by all tests: give your streams and models unique names.

    Its streams are deleted after each module, since even idle ones cost processor time.
    """
    yield shared_service
    for stream in shared_service.http.get("/v1/streams").json()["streams"]:
        shared_service.http.delete(f"/v1/streams/{quote(stream['id'], safe='')}")


@pytest.fixture(scope="session")
def shared_service(request, tmp_path_factory):
    """TEST_BROKER chooses its broker: embedded, redis, or cluster (three nodes, two workers)."""
    broker = os.environ.get("TEST_BROKER", "embedded")
    folder = tmp_path_factory.mktemp("service")
    settings = {"max_streams": 2000, "history": True}
    with ExitStack() as stack:
        if broker != "embedded":
            request.getfixturevalue("redis_installed")
        if broker == "redis":
            settings["redis_url"] = stack.enter_context(RedisServer(folder)).url
        elif broker == "cluster":
            settings["redis_url"] = stack.enter_context(redis_cluster(folder))
            stack.enter_context(Daswatch(folder, "worker", **settings))
        running = stack.enter_context(Daswatch(folder, "serve", **settings))
        workers = 2 if broker == "cluster" else 1
        wait_for(lambda: running.http.get("/readyz").json().get("workers") == workers, "workers")
        yield running


@pytest.fixture
def name():
    """A name that no other test uses."""
    return f"t-{uuid.uuid4().hex[:12]}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "service" in getattr(item, "fixturenames", ()) and "dashboard" not in item.nodeid:
            item.add_marker("any_broker")
