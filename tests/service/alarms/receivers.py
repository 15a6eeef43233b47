"""A webhook receiver and an SMTP server, on loopback."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from aiosmtpd.controller import Controller

from tests.service.processes import free_port

SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"


class Attempt(NamedTuple):
    headers: dict
    body: bytes
    answer: object

    @property
    def message(self):
        return json.loads(self.body)


class Receiver:
    """Answers with the status `answer`, or never if that is "hang". It listens within `with`."""

    def __init__(self):
        self.port, self.answer, self.attempts = free_port(), 204, []
        self.url = f"http://127.0.0.1:{self.port}/hook-word-71c4"

    def __enter__(self):
        receiver, closing = self, threading.Event()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, answer = self.rfile.read(int(self.headers["Content-Length"])), receiver.answer
                receiver.attempts.append(Attempt(dict(self.headers), body, answer))
                if answer == "hang":
                    closing.wait(120)
                    return
                with suppress(OSError):
                    self.send_response(answer)
                    self.send_header("Location", receiver.url)
                    self.end_headers()

            def log_message(self, *arguments):
                pass

        self._closing, self._server = (
            closing,
            ThreadingHTTPServer(("127.0.0.1", self.port), Handler),
        )
        threading.Thread(target=self._server.serve_forever, args=[0.05]).start()
        return self

    def __exit__(self, *exception):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def accepted(self, stream=None):
        """The messages that it has answered with success."""
        found = [attempt.message for attempt in self.attempts if attempt.answer == 204]
        return [one for one in found if stream is None or one["data"].get("stream") == stream]


@contextmanager
def smtp_server():
    """Gives its port, and the list of the messages that it takes."""
    messages = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    controller = Controller(
        Handler(), "127.0.0.1", free_port(), server_hostname="localhost", ready_timeout=60
    )
    controller.start()
    try:
        yield controller.port, messages
    finally:
        controller.stop()
