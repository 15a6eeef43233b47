"""Real brokers and real daswatch processes, for tests and benchmarks. All listen on loopback."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import httpx
import redis

from daswatch.child_process import ending_with_parent
from daswatch.store.broker.embedded import embedded_url
from tests.service.forking import Fork, can_fork

DASWATCH = [sys.executable, "-m", "daswatch"]


def wait_for(condition, what, seconds=120):
    """Poll until ``condition`` gives something true, and return that."""
    deadline, pause = time.monotonic() + seconds, 0.01
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(1.3 * pause, 0.1)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings):
    clean = {k: v for k, v in os.environ.items() if not k.startswith("DASWATCH_")}
    return clean | {f"DASWATCH_{name.upper()}": str(value) for name, value in settings.items()}


class Process:
    """A command whose output goes to ``log_path``, and which can be started again."""

    def __init__(self, command, log_path, env=None):
        self.command, self.log_path, self.env = [str(part) for part in command], log_path, env
        self.command[0] = shutil.which(self.command[0]) or self.command[0]
        log_path.parent.mkdir(parents=True, exist_ok=True)

    def start(self):
        with self.log_path.open("ab") as log:
            self._log_start = log.tell()
            self.popen = self._launch(log)
        return self

    def _launch(self, log):
        command, folder = ending_with_parent(self.command), self.log_path.parent
        return subprocess.Popen(command, stdout=log, stderr=log, env=self.env, cwd=folder)

    @property
    def log(self):
        return self.log_path.read_bytes()[self._log_start :].decode(errors="replace")

    def wait_for_log(self, pattern):
        def found():
            alive = self.popen.poll() is None
            match = re.search(pattern, self.log)
            assert match or alive, self.log
            return match

        return wait_for(found, f"{pattern!r} in {self.log_path}")

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(signal.SIGCONT)
        self.popen.send_signal(how)
        try:
            return self.popen.wait(40)
        finally:
            self.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()


class RedisServer(Process):
    """The system's redis-server, with every write on disk before it is answered."""

    def __init__(self, folder, *options, port=None):
        self.port = port or free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        command = [shutil.which("redis-server"), "--bind", "127.0.0.1", "--port", self.port]
        durable = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
        super().__init__([*command, *durable, *options], folder / "redis.log")

    def start(self):
        super().start().wait_for_log("Ready to accept connections")
        return self


@contextmanager
def redis_cluster(folder):
    """Three primaries. Gives the URL of one."""
    with cluster_nodes(folder) as servers:
        yield servers[-1].url


@contextmanager
def cluster_nodes(folder, *settings):
    """Three primaries, in the order of their slots."""
    with ExitStack() as stack:
        nodes, servers = [], []
        for i in range(3):
            bus = free_port()
            options = ["--cluster-enabled", "yes", "--cluster-port", bus, *settings]
            server = stack.enter_context(RedisServer(folder / f"node{i}", *options))
            client = stack.enter_context(redis.Redis.from_url(server.url, decode_responses=True))
            slots = 16384 * i // 3, 16384 * (i + 1) // 3 - 1
            client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            client.execute_command("CLUSTER", "SET-CONFIG-EPOCH", i + 1)
            for earlier in nodes:
                earlier.execute_command("CLUSTER", "MEET", "127.0.0.1", server.port, bus)
            nodes.append(client)
            servers.append(server)
        wait_for(
            lambda: all("cluster_state:ok" in n.execute_command("CLUSTER", "INFO") for n in nodes),
            "the cluster to form",
        )
        yield servers


class Daswatch(Process):
    """One daswatch command. If it listens, ``url`` and ``http`` reach it once it has started."""

    def __init__(self, folder, role, *arguments, **settings):
        self.listens = role != "worker"
        self.settings = {"port": 0, "data_dir": folder / "data", **settings}
        self.redis_url = settings.get("redis_url") or embedded_url(self.settings["data_dir"])
        command = [*DASWATCH, role, *arguments]
        super().__init__(command, folder / f"{role}.log", environment(**self.settings))

    def _launch(self, log):
        if self.command[: len(DASWATCH)] == DASWATCH and can_fork(self.env):
            return Fork(self.command[len(DASWATCH) :], self.log_path, self.env)
        return super()._launch(log)

    def start(self):
        super().start()
        if self.listens:
            self.url = self.wait_for_log(r"listening on (http://[\d.]+:\d+)")[1]
            token = str(self.settings.get("token", "")).split(",")[0]
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            self.http = httpx.Client(
                base_url=self.url, headers=headers, timeout=120, trust_env=False
            )
        return self

    def __exit__(self, *exception):
        if self.listens:
            self.http.close()
        self.stop()

    def redis(self):
        """A client of the broker, as a direct producer would have."""
        client = redis.Redis.from_url(self.redis_url)
        if not client.info().get("cluster_enabled"):
            return client
        client.close()
        return redis.RedisCluster.from_url(self.redis_url)
