"""Running the API under uvicorn."""

import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from types import FrameType

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from daswatch.settings import Settings
from daswatch.tuning import starting_up

log = logging.getLogger(__name__)

_GRACE_SECONDS = 10
_MOST_HEAD_BYTES = 64 << 10


class _BoundedHead(HttpToolsProtocol):
    """httptools would gather headers without end, before any token could be checked."""

    _head_bytes: int | None = 0  # None within a body

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is not None:
            self._head_bytes += len(data)
        super().data_received(data)
        if (self._head_bytes or 0) > _MOST_HEAD_BYTES and not self.transport.is_closing():
            self.send_400_response("The request's headers pass the limit of 64 KiB.")

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        super().on_message_complete()


@contextmanager
def listen(settings: Settings) -> Iterator[socket.socket]:
    """Bind the port before anything else starts. SIGINT and SIGTERM end the block quietly."""
    settings.check_exposure()
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise OSError(
            f"cannot listen on {settings.host}:{settings.port} ({error.strerror}): "
            "choose another --port or --host"
        ) from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with listener, suppress(KeyboardInterrupt):
        yield listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(settings: Settings, listener: socket.socket) -> None:
    """Answer requests until a signal comes, then finish those in hand."""
    # Late, so that a worker that was started first is compiling while the routes are imported.
    with starting_up():
        from daswatch.api.app import create_app

        app = create_app(settings)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.closing = True  # live feeds would otherwise never finish
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        http=_BoundedHead,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    log.info("listening on %s", url_of(listener))
    with closing(app.state.records):
        Server(config).run([listener])
