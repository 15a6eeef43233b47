"""Seeded fuzzing. FUZZ_EFFORT=20 makes every run twenty times as long, and FUZZ_SEED another."""

import json
import os
import random
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest

from daswatch.api.bodies import CSV, JSON, NPY, NPZ, RAW
from daswatch.store import entries, keys
from mvlsw import InputError
from tests.service.calls import Stream, noise, npy, npz, train, two_classes, with_stripes
from tests.service.ops.helpers import training_set
from tests.service.processes import Daswatch

EFFORT = int(os.environ.get("FUZZ_EFFORT", 1))
SEED = int(os.environ.get("FUZZ_SEED", 1))
CHANNELS = 2
AWKWARD = [
    *b"0 -1 1e999 1e308 nan inf null true next flush int16 <c8 >f2 |O".split(),
    *b'[ ] { } ( " , ; \\ud800'.split(),
    *(str(n).encode() for n in (2**31, 2**52, 2**52 + 1, 2**63 - 1, 2**63, 10**400)),
    *(b"", b" ", b"\n", b"\0", b"\xff", b"\xff" * 8, "٣".encode(), b"9" * 5000, b"[" * 5000),
]


def mutated(rng, data):
    """``data`` after a few cuts, copies, flipped bits and awkward words."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        # Half go to the start, where the headers are.
        at = rng.randint(0, min(len(data), rng.choice([128, len(data)])))
        span = slice(at, at + rng.choice([0, 1, 2, 8, 64]))
        words = [*re.finditer(rb"[\w.]+", bytes(data))]
        match rng.randrange(6):
            case 0:
                del data[at:]
            case 1:
                data[span] = data[span] * rng.choice([0, 2, 20])
            case 2:
                data[span] = bytes(byte ^ 1 << rng.randrange(8) for byte in data[span])
            case 3:
                data[span] = rng.randbytes(len(data[span]))
            case 4 if words:
                data[slice(*rng.choice(words).span())] = rng.choice(AWKWARD)
            case _:
                data[span] = rng.choice(AWKWARD)
    return bytes(data)


def spoilt_entries(count):
    rng = random.Random(SEED)
    for i in range(count):
        dtype = rng.choice(list(entries.DTYPES))
        fields = {
            b"v": b"1",
            b"dtype": dtype.encode(),
            b"channels": b"%d" % CHANNELS,
            b"first_sample": b"%d" % (16 * i),
            b"start_time_ns": b"%d" % (1_700_000_000 * 10**9 + 16 * i * 10**6),
            b"data": (100 * noise(16, CHANNELS)).astype(dtype).tobytes(),
        }
        names = rng.sample([*fields, b"data", b"control", b"backlog_mark"], rng.randint(0, 2))
        # With daswatch's own mark, an unknown version would pass for a later release's, and wait.
        for name in [b"backlog_mark"] if b"backlog_mark" in names else names:
            was = fields.pop(name, b"flush")
            if value := rng.choice([None, mutated(rng, was), rng.choice(AWKWARD)]):
                fields[name] = value
        yield fields


def test_the_frame_decoder_gives_a_frame_a_control_or_a_reason():
    outcomes = Counter()
    for fields in spoilt_entries(10_000 * EFFORT):
        try:
            entry = entries.decode(fields, CHANNELS)
        except InputError as error:
            assert len(str(error)) < 500
            outcomes[error.field] += 1
            continue
        if isinstance(entry, entries.Control):
            assert entry.name in entries.CONTROLS
            continue
        outcomes["frame"] += 1
        assert entry.samples.shape[1] == CHANNELS
        assert entry.samples.tobytes() == fields[b"data"]
        assert 0 <= (entry.first_sample or 0) <= entries.MAX_SAMPLE
        assert 0 <= (entry.start_time_ns or 0) <= entries.MAX_TIME_NS
    reasons = {"v", "control", "data", "dtype", "channels", "first_sample", "start_time_ns"}
    assert outcomes.keys() == {"frame", *reasons}


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """A service of its own, with a stream that has results and a trained model."""
    limits = {"max_channels": 256, "max_training_seconds": 200}
    with Daswatch(tmp_path_factory.mktemp("fuzz"), "serve", log_level="debug", **limits) as service:
        http = service.http
        x = with_stripes(noise(12_000, CHANNELS), [9000])
        x[2000:2003] = np.nan
        Stream(http, "well", CHANNELS).send(x, rows=4000)
        train(http, "pair", *two_classes(1200, channels=CHANNELS))
        assert_unharmed(service, "well")
        yield service


def log_entries(service):
    return [json.loads(line) for line in service.log.rpartition("\n")[0].splitlines()]


def assert_unharmed(service, stream):
    """The worker has got through all that was accepted, and all of it can be read back."""
    flushed = service.http.post(f"/v1/streams/{stream}/flush?wait=110")
    errors = [entry for entry in log_entries(service) if entry["level"] == "error"]
    assert not errors, errors[0].get("exception", errors[0])
    assert (flushed.status_code, flushed.json()["error"]) == (200, None)
    for part in ("probabilities", "waterfall", "dead-letters"):
        assert service.http.get(f"/v1/streams/{stream}/{part}").status_code == 200
    for path in ("/v1/events", "/v1/events?format=csv", "/metrics"):
        assert service.http.get(path).status_code == 200


def test_spoilt_entries_do_not_stop_a_worker(target):
    Stream(target.http, "direct", CHANNELS)
    with target.redis() as producer, producer.pipeline() as batch:
        for fields in spoilt_entries(500 * EFFORT):
            batch.xadd(keys.stream_key("direct", "frames"), fields)
        batch.execute()
    assert_unharmed(target, "direct")
    state = target.http.get("/v1/streams/direct").json()
    assert state["dead_letters"] > 100
    assert state["samples_placed"] > 1000


def sound_bodies():
    x = noise(64, CHANNELS).round(3)
    rows = [f"2026-01-01T00:00:00.{i:03}Z,{a},{b}" for i, (a, b) in enumerate(x)]
    return [
        (NPY, npy(x)),
        (NPY, npy(np.asfortranarray(100 * x).astype(">i2"))),
        (RAW, x.tobytes()),
        (JSON, json.dumps({"samples": x.tolist()}).encode()),
        (CSV, "\n".join(["time,a,b", *rows]).encode()),
        (CSV, "\n".join(f"{a};{b}" for a, b in x).replace(".", ",").encode()),
    ]


def sound_training_bodies():
    given = training_set()
    rows = zip(given["signals"][0], given["labels"][0], strict=True)
    return [
        (NPZ, npz(**given)),
        (JSON, json.dumps({"levels": 2, "priors": [1, 1], **given}).encode()),
        (CSV, "\n".join(["a,b,label", *(f"{a},{b},{label}" for (a, b), label in rows)]).encode()),
    ]


def statuses(http, method, path, bodies, count):
    rng, seen = random.Random(SEED), Counter()
    for _ in range(count * EFFORT):
        media_type, sound = rng.choice(bodies)
        body = mutated(rng, sound)
        answer = http.request(method, path, content=body, headers={"Content-Type": media_type})
        assert answer.status_code < 500, (media_type, body)
        seen[answer.status_code] += 1
    return seen.keys()


def test_spoilt_frames_are_accepted_or_refused(target):
    Stream(target.http, "posted", CHANNELS)
    path = "/v1/streams/posted/frames"
    assert statuses(target.http, "POST", path, sound_bodies(), 500) >= {202, 422}
    assert_unharmed(target, "posted")
    assert target.http.get("/v1/streams/posted").json()["dead_letters"] == 0


@pytest.mark.parametrize("route", ["models/pair/classify", "impute", "diagnose", "spectrum"])
def test_spoilt_samples_are_answered_or_refused(target, route):
    assert statuses(target.http, "POST", f"/v1/{route}", sound_bodies(), 40) >= {200, 422}


OPTIONS = [
    *(None, True, -1, 0, 1, 2, 3, 63, 0.5, 1e-300, 1e300, 2**63, [], [0], [[1]], {}, {"a": 1}),
    *("", "a", "time", "none", "x,t", "comma", "tab", "\\", "é", "dmy", "db2", "mexh", "forward"),
    *("utf-16", "utf-7", "idna", "punycode", "unicode_escape", "cp037", "rot13", "undefined"),
]


@pytest.mark.parametrize(
    "route", ["streams/{id}/frames", "models/{name}/classify", "impute", "diagnose", "spectrum"]
)
def test_sound_samples_with_odd_options_are_answered_or_refused(target, route):
    """Schemathesis seldom makes a body that gets as far as the options."""
    about = target.http.get("/openapi.json").json()["paths"][f"/v1/{route}"]["post"]
    names = [parameter["name"] for parameter in about["parameters"] if parameter["in"] == "query"]
    members = about["requestBody"]["content"][JSON]["schema"]["properties"].keys() - {"samples"}
    stream = Stream(target.http, route.replace("/", " "), CHANNELS)
    path = f"/v1/{route}".format(id=quote(stream.id), name="pair")
    rng, bodies, seen = random.Random(SEED), sound_bodies(), set()
    for _ in range(80 * EFFORT):
        media_type, body = rng.choice(bodies)
        options = {rng.choice(names): rng.choice(OPTIONS)}
        if media_type == JSON and members:
            member = {rng.choice(sorted(members)): rng.choice(OPTIONS)}
            body, options = json.dumps(json.loads(body) | member), {}
        headers = {"Content-Type": media_type}
        answer = target.http.post(path, params=options, content=body, headers=headers)
        assert answer.status_code < 500, (media_type, options, body[-100:])
        seen.add(answer.is_success)
    assert seen == {True, False}
    assert_unharmed(target, quote(stream.id))


def test_spoilt_training_data_are_accepted_or_refused(target):
    seen = statuses(target.http, "PUT", "/v1/models/spoilt", sound_training_bodies(), 60)
    target.http.delete("/v1/models/spoilt")
    assert seen >= {202, 422}


@pytest.mark.timeout(300 * EFFORT)
def test_schemathesis_finds_no_server_error(target, tmp_path):
    event = target.http.get("/v1/events?stream=well").json()["events"][0]
    before = len(log_entries(target))
    command = [
        *(sys.executable, "-m", "schemathesis.cli"),
        *("--config-file", Path(__file__).with_name("schemathesis.toml")),
        *("run", f"{target.url}/openapi.json", "--checks", "not_a_server_error"),
        *("--seed", SEED, "--max-examples", 5 * EFFORT, "--suppress-health-check", "all"),
        *("--phases", "examples,fuzzing" if EFFORT == 1 else "examples,coverage,fuzzing,stateful"),
    ]
    env = os.environ | {"EVENT_ID": event["id"], "NO_PROXY": "127.0.0.1"}
    done = subprocess.run(map(str, command), cwd=tmp_path, env=env, capture_output=True, text=True)
    print(done.stdout, done.stderr)
    assert done.returncode == 0
    assert_unharmed(target, "well")
    reached = {e["path"] for e in log_entries(target)[before:] if 200 <= e.get("status", 0) < 300}
    assert reached >= {"/v1/streams/new", "/v1/streams/well/live", "/v1/models/pair/file"}
