"""A real PostgreSQL and moto's S3, both on loopback, for tests and benchmarks."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.service.processes import Process, free_port


def postgres_programs():
    """The folder of the server's programs, or None if it is not installed."""
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    return found[0] and Path(found[0]).parent


class Postgres(Process):
    def __init__(self):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="postgres-")), free_port()
        programs, as_user = postgres_programs(), []
        if os.geteuid() == 0:  # it refuses to run as root
            shutil.chown(self.folder, "nobody")
            as_user = ["setpriv", "--reuid=nobody", "--pdeathsig=keep"]
        data = self.folder / "data"
        create = [
            programs / "initdb",
            "-D",
            data,
            "-U",
            "daswatch",
            "-A",
            "trust",
            "-N",
            "-E",
            "UTF8",
        ]
        subprocess.run([*as_user, *create], check=True, capture_output=True, cwd=self.folder)
        options = ["-D", data, "-h", "127.0.0.1", "-p", self.port, "-k", ""]
        super().__init__([*as_user, programs / "postgres", *options], self.folder / "postgres.log")

    def start(self):
        super().start().wait_for_log("ready to accept connections")
        return self

    def family(self):
        with suppress(psutil.NoSuchProcess):
            server = psutil.Process(self.popen.pid)
            return [server, *server.children()]
        return []

    def signal_all(self, number):
        for process in (family := self.family()):
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        return family

    def kill(self):
        if self.popen.poll() is None:
            self.popen.send_signal(signal.SIGSTOP)  # so that it forks no more
            family = self.signal_all(signal.SIGKILL)
            self.popen.wait()
            psutil.wait_procs(family[1:], 5)

    def new_database(self):
        """The URL of an empty database."""
        import psycopg

        name, url = f"d{uuid.uuid4().hex}", f"postgresql://daswatch@127.0.0.1:{self.port}"
        with psycopg.connect(f"{url}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{url}/{name}"

    def __exit__(self, *exception):
        self.stop(signal.SIGINT)
        shutil.rmtree(self.folder)


class S3(Process):
    def __init__(self, folder):
        port = free_port()
        self.endpoint = f"http://127.0.0.1:{port}"
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
        super().__init__(command, folder / "s3.log")

    def start(self):
        super().start().wait_for_log("Running on")
        return self

    def new_bucket(self):
        """The URL of an empty bucket, with its endpoint and dummy keys."""
        name = f"b{uuid.uuid4().hex}"
        httpx.put(f"{self.endpoint}/{name}", trust_env=False, timeout=60).raise_for_status()
        return f"s3://key:secret@{name}/archive?endpoint={self.endpoint}&region=us-east-1"
