import csv
import json

import numpy as np
import pytest
import typer
from matplotlib.image import imread
from typer.testing import CliRunner

from daswatch.cli.scan import command
from daswatch.formats import recording
from daswatch.scanning import pictures
from daswatch.scanning.probabilities import Summary
from mvlsw import InputError
from mvlsw.results import Rows
from tests.core.pipeline.driving import noise
from tests.core.pipeline.test_pipeline import model, well

app = typer.Typer()
app.command()(command)


def scan(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def scan_json(*arguments):
    return json.loads(scan(*arguments, "--json").stdout, parse_constant=pytest.fail)


def of_kind(result, kind):
    return [event for event in result["events"] if event["kind"] == kind]


@pytest.fixture
def saved(tmp_path):
    def save(x, name="fibre.npy"):
        np.save(tmp_path / name, x)
        return (tmp_path / name, "--rate", 250)

    return save


def test_json_has_the_events_in_order(saved):
    result = scan_json(*saved(well()))
    assert (result["samples"], result["channels"], result["sample_rate"]) == (4000, 32, 250)
    assert [e["kind"] for e in result["events"]] == ["dead_channel", "gap", "gap", "gap", "stripe"]
    assert (result["samples_imputed"], result["samples_lost"]) == (5, 300)
    assert not any(event["open"] or event["start_time"] for event in result["events"])


def test_the_size_of_the_pieces_does_not_matter(saved, monkeypatch):
    whole = scan_json(*saved(well()))
    monkeypatch.setattr(recording, "PIECE_VALUES", 32 * 171)
    assert scan_json(*saved(well())) == whole


def test_the_table_shows_names_as_text(saved):
    lines = scan(*saved(well(), "[bold]a\x1b[2J.npy")).stdout.splitlines()
    assert lines[0].endswith(r"[bold]a\x1b[2J.npy")
    assert ["gap,", "filled", "2.800", "0.016", "700:704", "0-31", "1.00"] in map(str.split, lines)
    assert lines[-1] == "5 events: 3 gap, 1 dead_channel, 1 stripe"


@pytest.mark.parametrize("shape", [(1, 1), (20, 10), (500, 1)])
def test_a_tiny_file_is_judged(saved, tmp_path, shape):
    result = scan_json(*saved(noise(*shape)), "--plot", tmp_path / "tiny.png")
    assert sum(result["probabilities"]["detector"]["mean"]) == pytest.approx(1, abs=1e-4)
    assert of_kind(result, "stripe") == []


@pytest.mark.parametrize(("value", "kind"), [(0, "dead_channel"), (np.nan, "gap")])
def test_a_file_with_no_signal_gives_valid_json_and_a_plot(saved, tmp_path, value, kind):
    result = scan_json(*saved(np.full((3000, 8), value)), "--plot", tmp_path / "blank.png")
    assert {event["kind"] for event in result["events"]} == {kind}


def test_a_model_gives_events_and_probabilities(saved, tmp_path):
    model().save(tmp_path / "m.model")
    options = ["--model", tmp_path / "m.model", "--model-channels", "0,10,20,30", "--no-detector"]
    result = scan_json(*saved(well()), *options, "--probabilities", tmp_path / "p.csv")
    [burst] = of_kind(result, "burst")
    assert burst["start_sample"] < 3050 < burst["stop_sample"]
    with (tmp_path / "p.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["class"] == "burst"]
    assert [int(row["sample"]) for row in rows] == [*range(2000), *range(2300, 4000)]
    summary = result["probabilities"]["model"]
    mean = np.mean([float(row["probability"]) for row in rows])
    assert summary["mean"][summary["classes"].index("burst")] == pytest.approx(mean, abs=1e-3)
    with pytest.raises(InputError, match="--model-channels"):
        scan(*saved(well()), "--model", tmp_path / "m.model")


def test_velocity_is_not_differentiated_unasked_for_a_model(tmp_path):
    model().save(tmp_path / "m.model")
    np.savez(tmp_path / "x.npz", velocity=noise(300, 4), fs=250)
    assert scan_json(tmp_path / "x.npz")["differentiate"]
    result = scan_json(tmp_path / "x.npz", "--model", tmp_path / "m.model")
    assert not result["differentiate"]
    assert "trained on" in result["notes"][-1]


def test_named_zones_reach_the_events_and_the_csv(saved, tmp_path):
    zones = ("--zones", "=casing=0-15, 16-31", "--probabilities", tmp_path / "p.csv")
    [stripe] = of_kind(scan_json(*saved(well()), *zones), "stripe")
    assert stripe["zones"] == ["=casing", "16-31"]
    assert ",'=casing," in (tmp_path / "p.csv").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--zones", "top"], "NAME=FIRST-LAST"),
        (["--zones", "0-99"], "last_channel"),
        (["--sensitivity", "2"], "between 0 and 1"),
        (["--model-channels", "1,2"], "goes with --model"),
        (["--plot", "absent/x.png"], "folder that exists"),
        (["--plot", "x.txt"], r"\.png"),
        (["--probabilities", "fibre.npy"], "overwritten"),
    ],
)
def test_bad_options_are_refused_with_the_remedy(saved, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        scan(*saved(noise(100)), *options)


def test_notes_stay_out_of_the_json(shared, tmp_path):
    file, png = shared / "das/terra15_v5_test_file.hdf5", tmp_path / "terra.png"
    differentiated = scan(file, "--json")
    assert "--no-differentiate" in differentiated.stderr
    assert json.loads(differentiated.stdout)["differentiate"]
    done = scan(file, "--json", "--plot", png, "--no-differentiate")
    stripes = of_kind(json.loads(done.stdout), "stripe")
    [glitch] = [e for e in stripes if e["start_sample"] <= 1262 < e["stop_sample"]]
    minute, second = glitch["start_time"].removesuffix("Z").rsplit(":", 1)
    assert minute == "2022-08-23T23:09"
    assert float(second) == pytest.approx(54.3738 + glitch["start_sample"] / 3216, abs=1e-3)
    assert 30 <= glitch["first_depth"] < glitch["last_depth"] < 100
    outline = np.abs(imread(png)[:, :, :3] - np.array([0xE6, 0x9F, 0]) / 255).max(axis=2) < 0.1
    assert outline.sum(axis=0).max() > 300


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("decimated_optodas.hdf5", (5000, 51)),
        ("valencia_febus_example.h5", (2500, 100)),
        ("gdr_1.h5", (10_000, 10)),
        ("silixa_h5_1.hdf5", (100, 3840)),
        ("ap_sensing_1.hdf5", (150, 4082)),
        ("small_channel_patch.sgy", (20, 10)),
    ],
)
def test_vendor_files_are_scanned(shared, name, shape):
    result = scan_json(shared / "das" / name)
    assert (result["samples"], result["channels"]) == shape


def test_both_idas_files_give_the_same_events(shared):
    def events(name):
        fields = ("kind", "start_sample", "stop_sample", "first_channel", "last_channel", "score")
        return [[e[field] for field in fields] for e in scan_json(shared / "das" / name)["events"]]

    found = events("iDAS005_hdf5_example.626.h5")
    assert found
    assert found == events("iDAS005_tdms_example.626.tdms")


@pytest.mark.parametrize(("rows", "channels"), [(6000, 800), (60_000, 32)])
def test_a_picture_keeps_a_stripe_of_one_sample(rows, channels):
    x = noise(rows, channels)
    x[rows // 2 + 1] += 5
    picture = pictures.picture_for(rows, channels, 1000)
    for piece in np.array_split(x, 7):
        picture.add(piece)
    image = picture.image()
    assert image.values.shape[0] <= 1500
    assert np.median(image.values, axis=1).argmax() == (rows // 2 + 1) // image.step


@pytest.mark.parametrize("hop", [1, 7, 50])
def test_the_trace_is_the_highest_probability_at_each_point(hop):
    count = -(-9000 // hop)
    values = np.random.default_rng(0).random((count, 2, 2), np.float32)
    summary = Summary(("a", "b"), 10_000)
    summary.add(Rows("model", ("a", "b"), ("x", "y"), 0, 11 * hop, hop, values[:11]))
    summary.add(Rows("model", ("a", "b"), ("x", "y"), 11 * hop, 9000, hop, values[11:]))
    by_sample = values.max(axis=1).repeat(hop, axis=0)[:9000]
    assert (summary.trace[:1800] == by_sample.reshape(-1, 5, 2).max(axis=1)).all()
    assert np.isnan(summary.trace[1800:]).all()
