"""daswatch processes that start at once, as forks of one which has already imported everything.

Importing takes seconds, and the tests start more than a hundred processes.
"""

import ctypes
import gc
import importlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_MODULES = (
    "alembic.command",
    "daswatch.alarms.monitor",
    "daswatch.api.app",
    "daswatch.api.server",
    "daswatch.history.history",
    "daswatch.local",
    "daswatch.recorder.recorder",
    "daswatch.worker.supervisor",
)
_ENVIRONMENT = dict(os.environ)
_asking = threading.RLock()


def can_fork(env):
    """Python and Numba read their own variables only as they start."""

    def early(variables):
        return {k: v for k, v in variables.items() if k.startswith(("PYTHON", "NUMBA"))}

    return sys.platform == "linux" and early(env) == early(_ENVIRONMENT)


@cache
def _parent():
    """It ends when this process does, and its forks with it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-P", __file__], env=_ENVIRONMENT, text=True, **pipes)


def _ask(**request):
    with _asking:
        print(json.dumps(request), file=_parent().stdin, flush=True)
        return json.loads(_parent().stdout.readline())


class Fork:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, log_path, env):
        self.args, self.returncode = arguments, None
        self.pid = _ask(arguments=arguments, log=str(log_path.resolve()), env=env)

    def poll(self):
        with _asking:
            if self.returncode is None:
                self.returncode = _ask(poll=self.pid)
        return self.returncode

    def wait(self, timeout=float("inf")):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _serve():
    """Answer requests. This returns only in a fork, with the request that it is to carry out."""
    for request in map(json.loads, sys.stdin):
        if "poll" in request:
            ended, status = os.waitpid(request["poll"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if ended else None
        elif not (answer := os.fork()):
            return request
        print(json.dumps(answer), flush=True)
    os._exit(0)


def _main():
    gc.disable()
    from daswatch.cli import main
    from daswatch.compiling import load_usual_kernels

    for name in _MODULES:
        importlib.import_module(name)
    load_usual_kernels()
    gc.freeze()
    gc.enable()
    request = _serve()
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
    log_path = Path(request["log"])
    with Path(os.devnull).open() as nothing, log_path.open("ab") as log:
        for number, file in enumerate((nothing, log, log)):
            os.dup2(file.fileno(), number)
    os.chdir(log_path.parent)
    os.environ.clear()
    os.environ.update(request["env"])
    sys.argv[1:] = request["arguments"]
    main()


if __name__ == "__main__":
    _main()
