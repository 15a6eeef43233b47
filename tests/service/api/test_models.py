import numpy as np
import pytest

import mvlsw
from tests.service.calls import (
    Stream,
    noise,
    npz,
    ok,
    refused,
    train,
    trained,
    two_classes,
    with_stripes,
)
from tests.service.processes import wait_for

X, LABELS = two_classes(2400)


def verdicts(stream, **params):
    return np.array(
        [
            page["classes"][np.argmax(row["probabilities"])]
            for page in stream.pages(**params)
            for row in page["rows"]
        ]
    )


@pytest.fixture(scope="module")
def model(service):
    yield train(service.http, "two classes", X, LABELS)
    service.http.delete("/v1/models/two classes")


def test_a_model_classifies_alike_over_http_in_a_stream_and_as_a_file(
    service, model, name, tmp_path
):
    assert (model["version"], model["classes"]) == (1, ["common", "normal"])
    assert model["accuracy"] > 0.9
    x, labels = two_classes(1500, seed=7)
    path = "/v1/models/two classes"
    answer = ok(service.http.post(f"{path}/classify", json={"samples": x.tolist()}))
    (tmp_path / "model").write_bytes(service.http.get(f"{path}/file").content)
    expected = mvlsw.load(tmp_path / "model").predict_proba(x)
    np.testing.assert_allclose(answer["probabilities"], expected, atol=1e-7)
    wide = noise(1500, 20).astype(float)
    wide[:, [15, 2, 9]] = x
    stream = Stream(service.http, name, 20, model="two classes", model_channels=[15, 2, 9])
    assert stream.send(wide, rows=133).flush()["processed_samples"] == 1500
    rows = stream.rows()
    assert [row["sample"] for row in rows] == list(range(1500))
    np.testing.assert_allclose([row["probabilities"] for row in rows], expected, atol=1e-6)
    assert np.mean(verdicts(stream) == labels) > 0.9
    assert len(stream.events(source="model", kind="common")) == 4
    refused(service.http.delete(path), 409, "uses")
    refused(service.http.post(f"{path}/classify", json={"samples": [[1, 2]]}), 422, "2 channels")


def test_constant_and_identical_channels_give_probabilities(service, model):
    for x in (np.ones((300, 3)), np.repeat(noise(300, 1), 3, axis=1)):
        answer = service.http.post("/v1/models/two classes/classify", json={"samples": x.tolist()})
        np.testing.assert_allclose(np.sum(ok(answer)["probabilities"], axis=1), 1, atol=1e-6)


def test_a_stream_that_does_not_fit_its_model_is_refused(service, model, name):
    body = {"channels": 20, "sample_rate": 100, "model": "two classes"}
    refused(service.http.put(f"/v1/streams/{name}", json=body), 422, "model_channels")
    outside = body | {"model_channels": [0, 1, 20]}
    refused(service.http.put(f"/v1/streams/{name}", json=outside), 422, "model_channels")


def test_a_live_stream_takes_up_a_new_version_without_losing_samples(service, name):
    train(service.http, name, X, LABELS)
    x, _ = two_classes(2000, seed=3)
    stream = Stream(service.http, name, 3, model=name).send(x[:1000])
    wait_for(lambda: stream.state()["received_samples"] == 1000, "the first half")
    four = {"signals": [noise(400, 4).tolist()], "labels": [LABELS[:400].tolist()]}
    refused(service.http.put(f"/v1/models/{name}", json=four), 409, "another name")
    again, labels = two_classes(2400, names=("calm", "loud"))
    archive = npz(
        signal_0=again[:1000], labels_0=labels[:1000], signal_1=again[1000:], labels_1=labels[1000:]
    )
    ok(service.http.put(f"/v1/models/{name}?method=likelihood", content=archive), 202)
    assert (trained(service.http, name)["method"], trained(service.http, name)["version"]) == (
        "likelihood",
        2,
    )
    assert stream.send(x[1000:], 1000).flush()["model_version"] == 2
    assert [row["sample"] for row in stream.rows()] == list(range(2000))
    assert [page["classes"] for page in stream.pages()] == [["common", "normal"], ["calm", "loud"]]


def test_training_takes_a_csv_with_a_label_column(service, name):
    lines = [f"{a},{b},{c},{label}" for (a, b, c), label in zip(X, LABELS, strict=True)]
    table = "\n".join(["a,b,c,label", *lines])
    params = {"options": '{"levels": 2}'}
    headers = {"Content-Type": "text/csv"}
    ok(service.http.put(f"/v1/models/{name}", params=params, content=table, headers=headers), 202)
    model = trained(service.http, name)
    assert (model["classes"], model["settings"]["levels"]) == (["common", "normal"], 2)
    ok(service.http.delete(f"/v1/models/{name}"), 204)
    assert name not in [m["name"] for m in ok(service.http.get("/v1/models"))["models"]]


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"labels": [LABELS[:-1].tolist()]}, "2399 labels"),
        ({"labels": [["normal"] * 2400]}, "one class"),
        ({"signals": [X[190:210].tolist()], "labels": [LABELS[190:210].tolist()]}, "too little"),
        ({"signals": [[[1, 2], [3]]], "labels": [[0, 1]]}, "ragged"),
        ({"method": "guess"}, "likelihood"),
        ({"levels": 13}, "12"),
        ({"labels": None}, "labels"),
    ],
)
def test_bad_training_data_are_refused_at_once(service, name, change, word):
    body = {"signals": [X.tolist()], "labels": [LABELS.tolist()]} | change
    refused(service.http.put(f"/v1/models/{name}", json=body), 422, word)
    refused(service.http.get(f"/v1/models/{name}"), 404, name)


def test_labels_teach_a_model_that_runs_on_every_zone(service, name):
    starts = range(2000, 12000, 1000)
    x = with_stripes(noise(12000, 64), starts, length=200)
    stream = Stream(service.http, name, 64, zones=2).send(x[:8000])
    stream.flush()
    for start in starts[:5]:
        for label, first, stop in (
            ("bad", start, start + 200),
            ("normal", start + 300, start + 900),
        ):
            body = {"label": label, "start_sample": first, "stop_sample": stop}
            added = ok(service.http.post(f"{stream.path}/labels", json=body), 201)
    ok(service.http.delete(f"{stream.path}/labels/{added['id']}"), 204)
    assert len(ok(stream.get("labels"))["labels"]) == 9
    beyond = body | {"stop_sample": 8001}
    refused(service.http.post(f"{stream.path}/labels", json=beyond), 404, "0 to 8000")
    ok(service.http.put(f"/v1/models/{name}", json={"stream": name}), 202)
    assert trained(service.http, name)["accuracy"] > 0.9
    ok(service.http.patch(stream.path, json={"model": name}))
    stream.send(x[8000:], 8000).flush()
    assert len({row["zone"] for row in stream.rows()}) == 2
    found = [(e["start_sample"], e["stop_sample"]) for e in stream.events(kind="bad")]
    np.testing.assert_allclose(found, [(s, s + 200) for s in starts[6:]], atol=50)


def test_labels_come_as_csv_all_or_none(service, name):
    stream = Stream(service.http, name, 16).send(noise(1000, 16))
    stream.flush()

    def post(table, **params):
        headers = {"Content-Type": "text/csv"}
        return service.http.post(
            f"{stream.path}/labels", content=table, params=params, headers=headers
        )

    refused(post("start;stop;label\n0;100;quiet\n900;1001;leak\n"), 404, "0 to 1000")
    ok(post("start;stop;label\n0;100;quiet\n"), 201)
    assert (
        len(ok(post("label\n" + "quiet\n" * 40 + "leak\n" * 60, first_sample=500), 201)["labels"])
        == 2
    )
    assert [
        (x["label"], x["start_sample"], x["stop_sample"])
        for x in ok(stream.get("labels"))["labels"]
    ] == [("quiet", 0, 100), ("quiet", 500, 540), ("leak", 540, 600)]


def test_stripes_on_a_real_recording_are_told_from_an_earthquake(service, shared, name):
    x = np.load(shared / "das" / "porotomo_quake.npy")[:, [20, 240, 360, 480]].astype(float)
    sigma = 1.48 * np.median(np.abs(np.diff(x, axis=0)), axis=0) / np.sqrt(2)
    labels, rng = np.full(len(x), "normal"), np.random.default_rng(0)
    for start in range(250, 5000, 500):
        x[start : start + 150] += 2 * sigma * rng.standard_normal((150, 1))
        labels[start : start + 150] = "stripe"
    train(service.http, name, x[:2500], labels[:2500])
    stream = Stream(service.http, name, 4, 100.0, model=name).send(x[2500:], rows=100)
    stream.flush()
    assert np.mean(verdicts(stream) == labels[2500:]) >= 0.9


def test_a_sender_that_puts_its_stream_again_leaves_the_operators_settings(service, model, name):
    stream, same = Stream(service.http, name, 8), {"channels": 8, "sample_rate": 1000}
    changes = {"model": "two classes", "model_channels": [1, 4, 7], "sensitivity": 0.7}
    ok(service.http.patch(stream.path, json=changes))
    assert ok(service.http.put(stream.path, json=same)).items() >= changes.items()
    state = ok(service.http.put(stream.path, json=same | {"model": None}))
    assert [state[setting] for setting in changes] == [None, None, 0.7]


def test_classes_that_are_numbers_stay_numbers(service, name):
    x, labels = two_classes(2400, names=(2, 10))
    assert train(service.http, name, x, labels)["classes"] == [2, 10]
    stream = Stream(service.http, name, 3, model=name)
    assert ok(stream.get("probabilities"))["classes"] == [2, 10]
    stream.send(x).flush()
    assert np.mean(verdicts(stream) == labels) > 0.9
    assert {event["kind"] for event in stream.events(source="model")} <= {"2", "10"}
    assert ok(stream.get("waterfall"))["classes"] == ["2", "10"]
    assert f'class="10",source="model",stream="{name}"' in service.http.get("/metrics").text
    stream.send(x[:1000], 2400)
    wait_for(lambda: stream.state()["received_samples"] == 3400, "the frames")
    ok(service.http.patch(stream.path, json={"model": None}))
    stream.flush()
    assert [page["classes"] for page in stream.pages(source="model")] == [[2, 10]]
