import shutil
from contextlib import ExitStack

import pytest

from tests.service.ops.deployment import documented_acl
from tests.service.ops.helpers import CORS_ORIGIN, LIMITS, REDIS_PASSWORD, TOKENS
from tests.service.processes import Daswatch, RedisServer


@pytest.fixture(scope="session")
def prometheus_installed():
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        pytest.skip("prometheus and promtool are not installed")


@pytest.fixture(scope="package")
def guarded(redis_installed, tmp_path_factory):
    """An API with tokens and low limits, under the least ACL. `.worker` is its worker."""
    folder = tmp_path_factory.mktemp("guarded")
    acl = folder / "users.acl"
    acl.write_text(f"user default off\n{documented_acl().replace('PASSWORD', REDIS_PASSWORD)}\n")
    with ExitStack() as stack:
        broker = stack.enter_context(RedisServer(folder, "--aclfile", acl))
        settings = {
            "redis_url": f"redis://daswatch:{REDIS_PASSWORD}@127.0.0.1:{broker.port}",
            "token": f"{TOKENS['admin']}, {TOKENS['second admin']}",
            "ingest_token": TOKENS["ingest"],
            "operate_token": TOKENS["operate"],
            "read_token": TOKENS["read"],
            "cors_origins": CORS_ORIGIN,
            "log_level": "debug",
            **LIMITS,
        }
        worker = stack.enter_context(Daswatch(folder, "worker", **settings))
        api = stack.enter_context(Daswatch(folder, "api", **settings))
        api.worker = worker
        yield api
