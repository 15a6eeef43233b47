"""Each limit of docs/security.md, met and passed."""

import io
import select
import signal
import socket
import struct
import zipfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import anyio
import numpy as np
import pytest
from fastapi import FastAPI, Request
from pydantic import ValidationError

from daswatch.api import guard
from daswatch.api.bodies import MOST_JSON_VALUES, NPY, NPZ, RAW
from daswatch.api.problems import answer_with_problems
from daswatch.schemas import StreamSettings
from daswatch.settings import Settings
from tests.service.calls import Stream, noise, npy, refused
from tests.service.ops.helpers import LIMITS, MIB, bearer, begun, status_on, training_set
from tests.service.processes import wait_for

BODY = LIMITS["max_body_mb"] * MIB
TRAINING = LIMITS["max_training_mb"] * MIB
FRAMES = "/v1/streams/well/frames"
SETTINGS = {"channels": 8, "sample_rate": 1000}


@pytest.fixture
def http(guarded):
    """A client of a service that has one stream, `well`, and is left empty."""
    http = guarded.http
    assert http.put("/v1/streams/well", json=SETTINGS).status_code == 201
    yield http
    for kind, key in (("streams", "id"), ("models", "name")):
        for item in http.get(f"/v1/{kind}").json()[kind]:
            http.delete(f"/v1/{kind}/{item[key]}")


def chunks(size):
    for start in range(0, size, 1 << 16):
        yield bytes(min(1 << 16, size - start))


@contextmanager
def little_memory(service):
    """The API's peak memory must not grow by anything like what the request claims."""

    def peak():
        status = Path(f"/proc/{service.popen.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024

    before = peak()
    yield
    assert peak() - before < 64 * MIB


@pytest.mark.parametrize("body", [bytes, chunks])
def test_a_body_may_reach_the_limit_and_not_pass_it(http, body):
    headers = {"Content-Type": RAW}
    answer = http.post(FRAMES, content=body(BODY + 32), headers=headers)
    refused(answer, 413, "DASWATCH_MAX_BODY_MB")
    assert http.get("/v1/streams/well").json()["next_sample"] == 0
    assert http.post(FRAMES, content=body(BODY), headers=headers).status_code == 202


def test_headers_that_never_end_are_cut_off(guarded):
    address = guarded.http.base_url
    with socket.create_connection((address.host, address.port), timeout=60) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nX-Long: " + b"a" * (64 << 10))
        assert connection.recv(4096).startswith(b"HTTP/1.1 400")


def test_a_stated_length_is_refused_before_the_body_comes(guarded):
    with begun(guarded, f"POST {FRAMES}", 1 << 40, bearer("ingest")) as connection:
        assert status_on(connection) == 413


def test_a_long_chunked_body_is_not_kept(guarded, http):
    with little_memory(guarded):
        refused(http.post(FRAMES, content=chunks(128 * MIB)), 413)


@pytest.mark.parametrize("body", [bytes, chunks])
def test_training_and_settings_have_limits_of_their_own(http, body):
    answer = http.put("/v1/models/m", content=body(TRAINING + 1))
    refused(answer, 413, "DASWATCH_MAX_TRAINING_MB")
    refused(http.put("/v1/models/m", content=body(TRAINING), headers={"Content-Type": NPZ}), 422)
    answer = http.put("/v1/streams/well", content=body(BODY))
    refused(answer, 413, "only settings here")


def test_a_depth_for_each_of_the_most_channels_fits(service, name):
    depths = (-1e-5 * np.pi * np.arange(65536)).tolist()
    settings = {"channels": 65536, "sample_rate": 1, "geometry": {"depths": depths}}
    assert service.http.put(f"/v1/streams/{name}", json=settings).status_code == 201
    assert service.http.delete(f"/v1/streams/{name}").status_code == 204


@pytest.mark.parametrize(
    "bad",
    [
        {"zones": [{}] * 1000},
        {"geometry": {"depths": [[]] * 1000}},
        dict.fromkeys(map(str, range(1000))),
    ],
)
def test_a_long_list_of_bad_settings_stops_at_the_first(bad):
    """Describing a million errors would hold up the event loop for minutes."""
    with pytest.raises(ValidationError) as raised:
        StreamSettings.model_validate(SETTINGS | bad)
    assert raised.value.error_count() < 10


def test_a_compressed_body_is_refused(http):
    answer = http.post(FRAMES, content=npy(noise(4, 8)), headers={"Content-Encoding": "gzip"})
    refused(answer, 415, "send it plain")


def test_bodies_in_hand_are_bounded_and_give_their_room_back(guarded, http):
    with ExitStack() as stack:
        uploads = [
            stack.enter_context(begun(guarded, "PUT /v1/models/m", TRAINING, bearer("admin")))
            for _ in range(guard.BODIES_AT_ONCE + 1)
        ]
        for upload in uploads:
            upload.sendall(bytes(TRAINING - 1))
        answered, _, _ = select.select(uploads, [], [], 30)
        assert status_on(answered[0]) == 429
        assert http.get("/v1/streams").status_code == 200

    def is_read():
        return http.put("/v1/models/m", content=bytes(TRAINING)).status_code == 415

    for _ in uploads:
        wait_for(is_read, "the room to be given back", 30)


def test_a_body_that_stops_coming_is_given_up(monkeypatch):
    monkeypatch.setattr(guard, "STALL_SECONDS", 0.01)
    app, sent = FastAPI(), []
    answer_with_problems(app)

    @app.post("/")
    async def read(request: Request):
        await request.body()

    async def record(message):
        sent.append(message)

    scope = {"type": "http", "method": "POST", "path": "/", "query_string": b""}
    scope["headers"] = [(b"host", b"localhost")]
    anyio.run(guard.Guard(app, Settings()), scope, anyio.sleep_forever, record)
    assert sent[0]["status"] == 408


def test_json_values_are_counted_before_they_are_parsed(service, name):
    service.http.put(f"/v1/streams/{name}", json=SETTINGS)
    body = b'{"samples": [' + b"[]," * (MOST_JSON_VALUES // 2) + b"[]]}"
    with little_memory(service):
        answer = service.http.post(f"/v1/streams/{name}/frames", content=body)
    refused(answer, 413, "send .npy")


def test_channels(http):
    most = LIMITS["max_channels"]
    for channels in (most + 1, 2**31):
        answer = http.put("/v1/streams/wide", json=SETTINGS | {"channels": channels})
        refused(answer, 422, "DASWATCH_MAX_CHANNELS")
    assert http.put("/v1/streams/wide", json=SETTINGS | {"channels": most}).status_code == 201


def test_streams(http):
    for i in range(1, LIMITS["max_streams"]):
        assert http.put(f"/v1/streams/{i}", json=SETTINGS).status_code == 201
    refused(http.put("/v1/streams/more", json=SETTINGS), 409, "DASWATCH_MAX_STREAMS")
    assert http.put("/v1/streams/well", json=SETTINGS).status_code == 200
    http.delete("/v1/streams/1")
    assert http.put("/v1/streams/more", json=SETTINGS).status_code == 201


def test_training_jobs_their_time_and_models(guarded, http):
    def train(name):
        return http.put(f"/v1/models/{name}", json=training_set())

    def outcome(name):
        return wait_for(lambda: http.get(f"/v1/models/{name}").json()["error"], "training to end")

    guarded.worker.popen.send_signal(signal.SIGSTOP)
    try:
        first, second = train("first"), train("second")
    finally:
        guarded.worker.popen.send_signal(signal.SIGCONT)
    assert first.status_code == 202
    refused(second, 429, "training jobs")
    assert "DASWATCH_MAX_TRAINING_SECONDS" in outcome("first")
    assert train("second").status_code == 202
    outcome("second")
    refused(train("third"), 409, "DASWATCH_MAX_MODELS")


def test_labels(http):
    Stream(http, "well").send(noise(3000, 8)).flush()
    path, label = "/v1/streams/well/labels", {"label": "a", "start_sample": 0, "stop_sample": 1000}
    first = http.post(path, json=label)
    assert first.status_code == 201
    refused(http.post(path, json=label), 409, "DASWATCH_MAX_LABELS_MB")
    http.delete(f"{path}/{first.json()['id']}")
    assert http.post(path, json=label).status_code == 201


def npy_head(shape, descr="<f8"):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": descr, "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def archive(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        for name, pieces in members.items():
            with zipped.open(f"{name}.npy", "w") as member:
                member.writelines(pieces)
    return file.getvalue()


@pytest.mark.parametrize(
    "lie",
    [
        npy_head((1 << 24, 8)) + bytes(64),
        npy_head((1 << 62, 8)) + bytes(64),
        npy_head((-1, 8)) + bytes(64),
        npy_head((1, 8)) + bytes(128),
        npy_head((1 << 40, 0)),
        npy_head((1 << 40, 8), "|S0"),
        b"\x93NUMPY\x02\x00\xff\xff\xff\xff{",
    ],
    ids=["more", "overflow", "negative", "less", "no channels", "no width", "long header"],
)
def test_an_npy_header_that_lies(guarded, http, lie):
    with little_memory(guarded):
        for path in (FRAMES, "/v1/impute"):
            refused(http.post(path, content=lie, headers={"Content-Type": NPY}), 422)
        packed = archive(signals=[lie], labels=[npy(np.zeros(1, int))])
        refused(http.put("/v1/models/m", content=packed), 422)


def test_an_npz_bomb_is_refused_whether_or_not_it_owns_up(guarded, http):
    bomb = archive(
        signals=[npy_head((16 * MIB, 1)), *[bytes(MIB)] * 128], labels=[npy(np.zeros(1))]
    )
    size, small = struct.pack("<I", 128 * MIB + 128), struct.pack("<I", 1000)
    assert bomb.count(size) == 2
    with little_memory(guarded):
        refused(http.put("/v1/models/m", content=bomb), 413, "unpacked")
        refused(http.put("/v1/models/m", content=bomb.replace(size, small)), 422, "damaged")


def test_training_data_are_measured_as_float64(http):
    rows = TRAINING // 16 + 1
    signals, labels = np.zeros((rows, 2), np.int8), np.zeros(rows, np.int8)
    answer = http.put("/v1/models/m", content=archive(signals=[npy(signals)], labels=[npy(labels)]))
    refused(answer, 413, "DASWATCH_MAX_TRAINING_MB")


def test_an_object_array_is_never_unpickled(http, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    pickled = npy(np.array([[Marker()] * 8], object))
    for path in (FRAMES, "/v1/impute"):
        refused(http.post(path, content=pickled), 422, "Python objects")
    answer = http.put("/v1/models/m", content=archive(signals=[npy(noise(1, 8))], labels=[pickled]))
    refused(answer, 422, "Python objects")
    assert not (tmp_path / "unpickled").exists()
