import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import mvlsw
from daswatch import Client
from daswatch.cli import scan, train
from daswatch.formats import ReadOptions
from daswatch.training import files, spool
from mvlsw.classify import examples
from tests.core.classify.striped import QUICK, accuracy, striped

app = typer.Typer()
app.command("train")(train.command)
app.command("scan")(scan.command)

X, LABELS = striped(0)
QUICKLY = [f"--set={name}={value}" for name, value in QUICK["coherence"].items()]
STRIPES = "start,stop,label\n" + "".join(f"{t},{t + 200},stripe\n" for t in range(200, 2400, 400))


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def trained(*arguments):
    return json.loads(run("train", *arguments, "--json").stdout)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("four.npy", X)
    np.save("wide.npy", striped(0, channels=64)[0].astype(np.float32))
    np.savez("both.npz", signals=X, labels=LABELS)
    (tmp_path / "stripes.csv").write_text(STRIPES)
    return tmp_path


def test_an_archive_gives_the_library_s_model_and_a_report():
    text, expected = (
        run("train", "both.npz").stdout,
        mvlsw.train([X], [LABELS], differentiate=False),
    )
    assert mvlsw.load("both.model").to_bytes() == expected.to_bytes()
    assert f"Cross-validated accuracy: {expected.accuracy:.1%}" in text
    row = next(line.split() for line in text.splitlines() if line.startswith("stripe"))
    assert row[1:3] == list(map(str, expected.confusion[1]))


def test_every_way_of_giving_the_same_labels_gives_the_same_model(folder):
    np.save("labels.npy", LABELS)
    (folder / "labels.csv").write_text("label\n" + "\n".join(LABELS))
    rows = [
        ",".join([*map(repr, row), label]) for row, label in zip(X.tolist(), LABELS, strict=True)
    ]
    (folder / "table.csv").write_text("a,b,c,d,label\n" + "\n".join(rows))
    (folder / "nested.csv").write_text(STRIPES + "0,2400,normal\n")
    expected = trained("both.npz", "-o", "a.model", *QUICKLY)
    for name in ("labels.npy", "labels.csv", "stripes.csv", "nested.csv"):
        assert trained("four.npy", "--labels", name, "-o", "a.model", *QUICKLY) == expected
    assert trained("table.csv", "-o", "a.model", *QUICKLY) == expected


def test_an_archive_of_segments_and_a_range_labelled_twice(folder):
    np.savez("segments.npz", signals=X.reshape(12, 200, 4), labels=LABELS[::200])
    assert np.sum(trained("segments.npz", *QUICKLY)["confusion"], axis=1).tolist() == [1200, 1200]
    (folder / "twice.csv").write_text(STRIPES + "200,400,stripe\n")
    text = run("train", "four.npy", "--labels", "twice.csv", *QUICKLY).stdout
    assert "Warning: The same range is labelled twice: samples 200 to 400" in text
    assert "95% interval" in text


def test_every_layout_of_an_archive_gives_the_same_model():
    segments, each = X.reshape(12, 200, 4), LABELS[::200]
    np.savez("stacked.npz", signals=segments, labels=each)
    np.savez_compressed("by-sample.npz", signals=segments, labels=LABELS.reshape(12, 200))
    np.savez("fortran.npz", signals=np.asfortranarray(segments, ">f8"), labels=each.astype(bytes))
    numbered = {f"signal_{i}": x for i, x in enumerate([*segments, X])}
    np.savez("numbered.npz", **numbered, **{f"labels_{i}": y for i, y in enumerate([*each, ""])})
    expected = trained("stacked.npz", "-o", "a.model", *QUICKLY)
    assert trained("by-sample.npz", "-o", "a.model", *QUICKLY) == expected
    assert trained("fortran.npz", "-o", "a.model", *QUICKLY) == expected
    assert np.sum(trained("numbered.npz", *QUICKLY)["confusion"]) == 2400


def test_files_with_one_label_each(folder):
    arguments = []
    for number, x in enumerate(np.split(X[:800], 4)):
        np.save(f"{number}.npy", x)
        (folder / f"{number}.csv").write_text(f"label\n{LABELS[200 * number]}\n")
        arguments += [f"{number}.npy", "--labels", f"{number}.csv"]
    assert np.sum(trained(*arguments, *QUICKLY)["confusion"], axis=1).tolist() == [400, 400]


def test_an_archive_s_groups_count_as_one_recording_each():
    segments, each = X.reshape(12, 200, 4), LABELS[::200]
    np.savez("grouped.npz", signals=segments, labels=each, groups=each)
    assert "one occasion" in trained("grouped.npz", *QUICKLY)["warnings"][0]


def test_a_large_archive_is_read_in_bounded_memory_and_only_its_excerpt_is_sent(monkeypatch):
    monkeypatch.setattr(examples, "_MOST_ROWS", 4000)
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 2**16)
    segments = np.random.default_rng(0).normal(size=(2000, 200, 4))  # 13 MB
    segments[1::2] += 2 * segments[1::2, :, :1]
    np.savez("large.npz", signals=segments, labels=["normal", "stripe"] * 1000)
    trained("both.npz", *QUICKLY)
    tracemalloc.start()
    result = trained("large.npz", *QUICKLY)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < segments.nbytes / 2
    assert result["accuracy"] > 0.95
    with spool.Spool() as kept:
        found = files.TrainingSet(kept, ReadOptions())
        found.add_files([Path("large.npz")], [])
        found.trim_for_sending()
    assert sorted(found.labels) == ["normal"] * 10 + ["stripe"] * 10


def test_several_files_and_options():
    options = ["--method", "likelihood", "--set", "levels=2", "--set", "difference=True"]
    options += ["--priors", "calm=3,stripe=1", "--rest", "calm", "--background", "calm"]
    result = trained("four.npy", "four.npy", *["--labels", "stripes.csv"] * 2, *options)
    assert (result["method"], result["background"]) == ("likelihood", "calm")
    assert np.sum(result["confusion"]) == 4800
    assert result["settings"].items() >= {"levels": 2, "difference": True}.items()
    assert result["settings"]["priors"] == [0.75, 0.25]


def test_a_wide_file_teaches_a_model_of_stacks_that_scan_runs():
    assert trained("wide.npy", "--labels", "stripes.csv", *QUICKLY)["reads"] == "stacks"
    np.save("later.npy", striped(1, 1500, channels=80, run=500)[0])
    result = run("scan", "later.npy", "--rate", 100, "--model", "wide.model", "--json")
    events = [event for event in json.loads(result.stdout)["events"] if event["source"] == "model"]
    assert [(e["kind"], e["first_channel"], e["last_channel"]) for e in events] == [
        ("stripe", 0, 79)
    ]
    assert abs(events[0]["start_sample"] - 500) + abs(events[0]["stop_sample"] - 1000) < 40


def test_chosen_channels_of_a_wide_file():
    trained("wide.npy", "--labels", "stripes.csv", "--model-channels", "0,20,40,60", *QUICKLY)
    assert mvlsw.load("wide.model").model_channels == [0, 20, 40, 60]
    assert accuracy(mvlsw.load("wide.model"), *striped(1)) > 0.96


def test_ranges_that_name_the_background_leave_the_rest_out(folder):
    (folder / "some.csv").write_text(
        "start,stop,label,first_channel,last_channel\n0,200,normal,,\n600,800,stripe,0,31\n"
    )
    result = trained("wide.npy", "--labels", "some.csv", "--zones", "4")
    assert np.sum(result["confusion"], axis=1).tolist() == [4 * 199, 2 * 199]


def test_of_a_long_file_only_the_surroundings_of_ranges_are_read(folder, monkeypatch):
    monkeypatch.setattr(files, "_REST_VALUES", 4 * 300)
    (folder / "one.csv").write_text("1000,1200,stripe\n")
    result = run("train", "four.npy", "--labels", "one.csv", "--json")
    assert np.sum(json.loads(result.stdout)["confusion"], axis=1).tolist() == [300, 200]
    assert "near a range" in result.stderr


def test_a_poor_model_comes_with_advice():
    x, labels = striped(0, strength=0)
    np.savez("loud.npz", signals=x * np.where(labels == "stripe", 3, 1)[:, None], labels=labels)
    assert "--method likelihood" in run("train", "loud.npz").stdout


def test_training_on_the_service(service, name):
    result = trained("wide.npy", "--labels", "stripes.csv", "--url", service.url, "--name", name)
    assert (result["status"], result["reads"], result["file"]) == ("ready", "stacks", None)
    text = run("train", "both.npz", "--url", service.url, "--name", name, "-o", "got.model").stdout
    assert "version 2" in text
    assert accuracy(mvlsw.load("got.model"), *striped(1)) > 0.96


def test_training_on_a_stream_s_labels(service, name):
    with Client(service.url) as client:
        client.create_stream(name, channels=64, sample_rate=100.0)
        client.send(name, np.load("wide.npy"))
        client.flush(name)
    for start, label in [(0, "normal"), (200, "stripe"), (400, "normal"), (600, "stripe")]:
        body = {"label": label, "start_sample": start, "stop_sample": start + 200}
        service.http.post(f"/v1/streams/{name}/labels", json=body).raise_for_status()
    result = trained("--stream", name, "--url", service.url, "--name", name)
    assert result["reads"] == "stacks"
    assert result["accuracy"] > 0.9


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "name the files"),
        ("four.npy", "four.npy: it has no labels"),
        ("four.npy wide.npy --labels stripes.csv", "once for each"),
        ("four.npy --labels short.csv", "2400 samples and 3 labels"),
        ("four.npy --labels late.csv", "ends at sample 9000"),
        ("four.npy --labels stripes.csv --model-channels 0,4", "from 0 to 3"),
        ("wide.npy --labels stripes.csv --model-channels 0,4 --zones 2", "does not go with"),
        ("uneven.npz", "12 signals and 11 rows of labels"),
        ("groups.npz", "1 signals and 2 groups"),
        ("text.npz", "real numbers"),
        ("table.npz", "flat list"),
        ("damaged.npz", "damaged"),
        ("both.npz --set levels", "NAME=VALUE"),
        ("both.npz --set depth=3", "no training option"),
        ("both.npz --method forest", "method must be"),
        ("both.npz -o both.npz", "overwritten"),
        ("both.npz -o nowhere/a.model", "folder that exists"),
        ("both.npz --url http://127.0.0.1:1", "--name"),
        ("--stream well", "--name"),
    ],
)
def test_bad_input_names_the_cause_and_writes_nothing(folder, arguments, words):
    (folder / "short.csv").write_text("a\na\nb\n")
    np.savez("uneven.npz", signals=X.reshape(12, 200, 4), labels=LABELS[:11])
    np.savez("groups.npz", signals=X, labels=LABELS, groups=[1, 2])
    np.savez("text.npz", signals=LABELS, labels=LABELS)
    np.savez("table.npz", signals=X, labels=LABELS.reshape(12, 200))
    whole = (folder / "both.npz").read_bytes()
    (folder / "damaged.npz").write_bytes(whole[:20000] + bytes(8) + whole[20008:])
    (folder / "late.csv").write_text("0,9000,stripe\n")
    with pytest.raises(mvlsw.InputError, match=words):
        run("train", *arguments.split())
    assert not list(folder.glob("*.model"))
