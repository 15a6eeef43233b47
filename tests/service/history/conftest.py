from contextlib import closing

import pytest
import redis

from tests.service.history.rig import Rig
from tests.service.history.servers import S3, Postgres, postgres_programs
from tests.service.processes import RedisServer


@pytest.fixture(scope="package")
def broker(tmp_path_factory, redis_installed):
    with RedisServer(tmp_path_factory.mktemp("broker"), "--appendonly", "no") as server:
        yield server


@pytest.fixture(scope="package")
def postgres():
    pytest.importorskip("psycopg")
    if not postgres_programs():
        pytest.skip("PostgreSQL is not installed")
    with Postgres() as server:
        yield server


@pytest.fixture(scope="package")
def s3(tmp_path_factory):
    pytest.importorskip("moto")
    with S3(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture(params=["local", pytest.param("servers", marks=pytest.mark.slow)])
def storage(request):
    """The settings for an empty history: SQLite with a folder, or PostgreSQL with S3."""
    if request.param == "local":
        return {}
    return {
        "database_url": request.getfixturevalue("postgres").new_database(),
        "archive_url": request.getfixturevalue("s3").new_bucket(),
    }


@pytest.fixture
def local_rig(broker, tmp_path):
    """Makes rigs on an empty broker, with history in a folder."""
    rigs = []

    def make(**settings):
        given = {"redis_url": broker.url, "data_dir": tmp_path / "data", "history": True}
        rigs.append(Rig(**given | settings))
        return rigs[-1]

    with closing(redis.Redis.from_url(broker.url)) as client:
        client.flushall()
    yield make
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(local_rig, storage):
    """Makes rigs on each kind of history in turn."""
    return lambda **settings: local_rig(**storage | settings)
