import subprocess

import pytest

from daswatch import Client
from tests.service.processes import DASWATCH, Process, environment


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


class Send:
    """`daswatch send` as a user runs it, with a journal folder of the test's own."""

    def __init__(self, url, folder):
        self._folder = folder
        self._environment = environment(url=url, state_dir=folder / "state")

    def _command(self, source, stream, options):
        return [*DASWATCH, "send", str(source), "--stream", stream, *map(str, options)]

    def __call__(self, source, stream, *options, status=0):
        command = self._command(source, stream, options)
        done = subprocess.run(command, env=self._environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stdout + done.stderr

    def background(self, source, stream, *options):
        command = self._command(source, stream, options)
        return Process(command, self._folder / "send.log", self._environment)


@pytest.fixture
def send(service, tmp_path):
    return Send(service.url, tmp_path)


@pytest.fixture
def run(service, tmp_path, capsys):
    """The same within this process, which saves loading the readers each time."""
    from daswatch.cli import app

    def run(source, stream, *options):
        arguments = [source, "--stream", stream, "--url", service.url, *options]
        app(
            ["send", "--state-dir", str(tmp_path / "state"), *map(str, arguments)],
            standalone_mode=False,
        )
        return "".join(capsys.readouterr())

    return run
