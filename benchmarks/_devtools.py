"""One tab of Chromium, driven over its DevTools pipe.

Playwright turns on the recording of requests, for which the renderer keeps each answer's body.
A page that polls then seems to leak, so memory is measured without it.
"""

import json
import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from itertools import count

from tests.service.dashboard.browser import FLAGS, find_chromium


class Tab:
    def __init__(self, commands, answers, url, width, height):
        self._commands, self._answers, self._unread = commands, answers, b""
        self._numbers, self._session = count(1), {}
        target = self.send(
            "Target.createTarget", url=url, width=width, height=height, newWindow=True
        )
        self._session = self.send("Target.attachToTarget", **target, flatten=True)

    def send(self, method, **params):
        number = next(self._numbers)
        session = {} if method.startswith(("SystemInfo.", "Browser.")) else self._session
        message = {"id": number, "method": method, "params": params, **session}
        os.write(self._commands, json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = os.read(self._answers, 1 << 16)
                assert more, "the browser has ended"
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            if (answer := json.loads(text)).get("id") == number:
                assert "error" not in answer, answer
                return answer["result"]

    def evaluate(self, expression):
        answer = self.send(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def on(self, selector, statement):
        """Wait for an element, and run a statement in which it is ``node``."""
        script = f"{{ const node = document.querySelector({json.dumps(selector)}); "
        script += f"if (node) {{ {statement}; true }} }}"
        deadline = time.monotonic() + 120
        while not self.evaluate(script):
            assert time.monotonic() < deadline, f"gave up waiting for {selector}"
            time.sleep(0.2)

    def processes(self):
        return self.send("SystemInfo.getProcessInfo")["processInfo"]


@contextmanager
def tab(url, width=1440, height=900):
    (theirs_in, commands), (answers, theirs_out) = os.pipe(), os.pipe()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        options = ["--headless", "--no-sandbox", "--no-first-run", "--no-startup-window"]
        options += ["--disable-dev-shm-usage", "--remote-debugging-pipe"]
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", find_chromium()]
        command += [*options, *FLAGS, f"--user-data-dir={profile}"]
        with subprocess.Popen(
            command, stdin=theirs_in, stdout=theirs_out, stderr=subprocess.DEVNULL
        ) as browser:
            os.close(theirs_in)
            os.close(theirs_out)
            try:
                yield Tab(commands, answers, url, width, height)
            finally:
                browser.terminate()
                os.close(commands)
                os.close(answers)
