import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import mvlsw
from daswatch import Client, ServiceError
from tests.service.calls import settled
from tests.service.processes import Daswatch, free_port


def well(rows=6000, stripes=(3000, 4000, 5000)):
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, 32)).astype(np.float32)
    for start in stripes:
        x[start : start + 200] += 4 * random.normal(size=(200, 1))
    return x


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture
def fed(client, name):
    client.create_stream(name, 32, 1000, geometry={"depths": np.arange(32) * 2.0}, warmup=1000)
    for frame in np.split(well(), 3):
        client.send(name, frame)
    assert client.flush(name)["processed_samples"] == 6000
    return name


def test_results_are_paged_through(client, fed):
    events = [*map(settled, client.events(fed, kind="stripe"))]
    assert len(events) == 3
    backwards = client.events(fed, kind=["stripe"], order="desc", page_size=1)
    assert [*map(settled, backwards)] == events[::-1]
    assert settled(client.event(events[0]["id"])) == events[0]
    rows = list(client.probabilities(fed, start=2900, stop=3300))
    assert list(client.probabilities(fed, start=2900, stop=3300, page_size=3)) == rows
    assert max(row["probabilities"][row["classes"].index("stripe")] for row in rows) > 0.9
    np.testing.assert_array_equal(
        client.samples(fed, start=10, last_channel=3).values, well()[10:, :4]
    )
    picture = client.waterfall(fed, columns=50)
    assert picture["values"].shape == (picture["columns"], picture["bins"])
    assert client.dead_letters(fed) == []


def test_labels_train_a_model_that_a_stream_takes_up(client, fed):
    spare = client.add_label(fed, "spare", 0, 100)
    client.delete_label(fed, spare["id"])
    for start in (3000, 4000, 5000):
        client.add_label(fed, "stripe", start, start + 200)
        client.add_label(fed, "calm", start + 300, start + 800)
    assert len(client.labels(fed)) == 6
    assert client.train_on_stream(fed, fed)["classes"] == ["calm", "stripe"]
    assert client.update_stream(fed, model=fed)["model"] == fed
    assert client.reset_baseline(fed)["id"] == fed
    client.delete_stream(fed)
    client.delete_model(fed)
    assert fed not in [
        item.get("id") or item["name"] for item in client.streams() + client.models()
    ]


def test_the_service_classifies_and_imputes_as_the_library_does(client, name):
    x, labels = (
        well(1200, (600, 800, 1000))[:, :3],
        np.repeat(["calm", "stripe"], 600).astype(object),
    )
    client.train(name, [x], [labels])
    local = mvlsw.Model.from_bytes(client.model_file(name))
    np.testing.assert_allclose(
        client.classify(name, x).probabilities, local.predict_proba(x), atol=1e-6
    )
    assert np.shape(client.spectrum(x[:64], levels=2)["coherence"]) == (2, 64, 3, 3)
    assert len(client.diagnose(x[:256], rate=100, channels="0,2")["channels"]) == 2
    series = x[:300, 0].astype(float)
    series[50:53] = np.nan
    np.testing.assert_allclose(client.impute(series).values, mvlsw.impute(series).values)


@pytest.mark.parametrize("odd", ["...", "a b?c#d%2F", "井戸\u2028<b>"])
def test_any_text_is_a_name(client, odd):
    assert client.create_stream(odd, 2, 10)["id"] == odd
    client.send(odd, [[1, None], [2, 3]])
    assert client.stream(odd)["next_sample"] == 2
    client.delete_stream(odd)


def test_a_refusal_has_status_field_and_remedy(client, name):
    client.create_stream(name, 2, 10)
    with pytest.raises(ServiceError, match="3 channels") as refused:
        client.send(name, np.zeros((4, 3)))
    assert (refused.value.status, refused.value.field) == (422, "samples")
    with pytest.raises(ServiceError) as refused:
        next(client.live("absent"))
    assert refused.value.status == 404


def test_sending_and_the_live_feed_survive_a_restart(tmp_path):
    x, waiting = well(), threading.Event()
    with (
        Daswatch(tmp_path, "serve", port=free_port(), token="a-long-enough-secret") as serve,
        Client(
            serve.url, "a-long-enough-secret", patience=200, on_retry=lambda _: waiting.set()
        ) as client,
        ThreadPoolExecutor() as pool,
    ):
        with Client(serve.url) as stranger, pytest.raises(ServiceError) as refused:
            stranger.streams()
        assert refused.value.status == 401
        client.create_stream("s", 32, 1000, warmup=1000)
        client.send("s", x[:3500])
        feed = client.live("s", after="0")
        seen = [next(feed)]
        serve.stop()
        assert not client.ready()
        sending = pool.submit(client.send, "s", x[3500:])
        assert waiting.wait(60)
        serve.start()
        sending.result()
        assert client.flush("s")["processed_samples"] == 6000
        last = list(client.probabilities("s"))[-1]["sample"]
        while not (
            seen[-1].type == "probabilities" and seen[-1].data["rows"][-1]["sample"] == last
        ):
            seen.append(next(feed))
        assert seen == list(islice(client.live("s", after="0"), len(seen)))
        assert next(client.live("s", after=seen[0].id)) == seen[1]
        np.testing.assert_array_equal(client.samples("s").values, x)


@contextmanager
def scripted(*answers):
    """A server that gives these statuses in turn. None hangs up once it has read the request."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            seen.append((time.monotonic(), self.path))
            if status := answers[len(seen) - 1]:
                self.send_response(status)
                self.send_header("Retry-After", "1" if status == 429 else "0")
                self.end_headers()
                self.wfile.write(b'{"detail": "as scripted", "created_ns": 1, "next_sample": 40}')

        do_GET = do_POST = do_DELETE = answer

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            with Client(f"http://127.0.0.1:{server.server_port}") as client:
                yield client, seen
        finally:
            server.shutdown()


def test_a_frame_is_retried_in_the_same_place_and_not_before_it_is_asked_for():
    with scripted(200, None, 429, 503, 202) as (client, seen):
        client.send("s", np.zeros((5, 2)))
    assert [path for _, path in seen[1:]] == ["/v1/streams/s/frames?first_sample=40"] * 4
    assert seen[3][0] - seen[2][0] >= 1


def test_a_label_that_may_have_been_stored_is_not_sent_again():
    with scripted(None, 201) as (client, seen), pytest.raises(ServiceError, match="may have taken"):
        client.add_label("s", "leak", 0, 5)
    assert len(seen) == 1


def test_a_deletion_whose_answer_was_lost_is_not_an_error():
    with scripted(None, 404) as (client, seen):
        client.delete_stream("s")
    assert len(seen) == 2


def test_no_service_is_an_error_with_no_status():
    with (
        Client(f"127.0.0.1:{free_port()}", patience=0.2) as client,
        pytest.raises(ServiceError, match="daswatch serve") as refused,
    ):
        client.streams()
    assert refused.value.status is None


def test_the_manual_s_examples_run(service, name, capsys):
    page = (Path(__file__).parents[3] / "docs" / "client.md").read_text()
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(code.replace("http://127.0.0.1:8000", service.url).replace("well-7", name), {})
    lines = capsys.readouterr().out.splitlines()
    kind, start, stop = lines[0].split()
    assert kind == "stripe"
    assert int(start) < 6025 < int(stop)
    assert lines[-2].startswith("closed: stripe")
    assert lines[-1] == "422 samples"
