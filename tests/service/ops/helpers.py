import socket
from contextlib import contextmanager
from http.client import HTTPResponse
from urllib.parse import urlsplit

from tests.service.calls import two_classes

MIB = 1 << 20
CORS_ORIGIN = "https://control-room.example"
REDIS_PASSWORD = "broker-word-91f3"
TOKENS = {
    "admin": "admin-word-52c1",
    "second admin": "admin-word-07be",
    "ingest": "ingest-word-6d4a",
    "operate": "operate-word-3b77",
    "read": "read-word-e8f0",
}
LIMITS = {
    "max_body_mb": 2,
    "max_training_mb": 3,
    "max_channels": 64,
    "max_streams": 3,
    "max_models": 2,
    "max_training_jobs": 1,
    "max_training_seconds": 0.01,
    "max_labels_mb": 0.05,
}


def bearer(scope):
    return {"Authorization": f"Bearer {TOKENS[scope]}"}


def training_set():
    x, labels = two_classes(1200, channels=2)
    return {"signals": [x.tolist()], "labels": [labels.tolist()]}


@contextmanager
def begun(service, request, length, headers):
    """A connection on which a request's head has been sent, and none of its body."""
    url = urlsplit(service.url)
    lines = [f"{request} HTTP/1.1", f"Host: {url.netloc}", f"Content-Length: {length}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    with socket.create_connection((url.hostname, url.port), timeout=30) as connection:
        connection.sendall("\r\n".join([*lines, "", ""]).encode())
        yield connection


def status_on(connection):
    with HTTPResponse(connection) as answer:
        answer.begin()
        return answer.status
