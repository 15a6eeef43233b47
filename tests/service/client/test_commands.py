"""The commands that ask a running service, called in this process."""

import csv
import io
import json
import time
from functools import partial

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

from daswatch import Client, ServiceError, formats
from daswatch.cli import app, export
from daswatch.describe import iso_time
from mvlsw import InputError
from tests.service.calls import Stream, noise, with_stripes
from tests.service.processes import wait_for

NAME = "[b]well[b] 'ü'"
SENT = (200 * with_stripes(noise(20_000, 32), [3000, 5000])).astype(np.int16)
BEGAN_NS = (int(time.time()) - 3600) * 10**9


@pytest.fixture(scope="module")
def well(service):
    geometry = {"first_depth": 1000, "spacing": 2}
    well = Stream(service.http, NAME, 32, start_time_ns=BEGAN_NS, geometry=geometry)
    if well.send(SENT, rows=5000).flush()["history"]["state"] == "off":
        pytest.skip("the shared service keeps no history on this broker")
    wait_for(lambda: [e["clip"] for e in well.whole_events()] == [True, True], "two clips")


@pytest.fixture
def run(service, well):
    def run(*arguments, **more):
        env = {"DASWATCH_URL": service.url}
        return CliRunner().invoke(
            app, [*map(str, arguments)], env=env, catch_exceptions=False, **more
        )

    return run


def test_streams_are_listed_configured_and_deleted(service, run, name):
    stream = Stream(service.http, name, 32)
    assert f"{NAME} " in run("streams").stdout
    assert "no frames yet" in run("events", "--stream", name).stderr
    assert iso_time(BEGAN_NS) in run("streams", "show", NAME).stdout
    zones = "casing=0-9,perforations=1020-1040.5m"
    geometry = ("--first-depth", 1000, "--spacing", 2)
    shown = run("streams", "set", name, "--zones", zones, "--differentiate", *geometry).stdout
    assert ["perforations", "10-20"] in map(str.split, shown.splitlines())
    run("streams", "set", name, "--first-depth", 990, "--zones", "auto")
    state = json.loads(run("streams", "show", name, "--json").stdout)
    assert state["geometry"] == {"first_depth": 990, "spacing": 2, "depths": None}
    assert (state["differentiate"], len(state["zones"])) == (True, 8)
    with pytest.raises(InputError, match="sensitivity"):
        run("streams", "set", name, "--sensitivity", 3)
    with pytest.raises(InputError, match="after `show`"):
        run("streams", "--token", "wrong", "show", name)
    assert run("streams", "delete", name, input="n\n").exit_code == 1
    stream.state()
    run("streams", "delete", name, "--yes")
    assert name not in [listed["id"] for listed in json.loads(run("streams", "--json").stdout)]


def test_events_are_queried_reviewed_and_saved(run, tmp_path):
    events = partial(run, "events", "--stream", NAME)
    later, earlier = json.loads(events("--since", "2h", "--json").stdout)
    assert earlier["start_sample"] < later["start_sample"]
    assert json.loads(events("--since", "30m", "--json").stdout) == []
    assert events("--min-depth", 5000).stdout == "No events match.\n"
    first = events("--limit", 1)
    assert (later["id"] in first.stdout, "there are more" in first.stderr) == (True, True)
    assert "no kind 'leak'" in events("--kind", "leak").stderr
    with pytest.raises(InputError, match="did you mean 'stripe'"):
        events("--kind", "strpie", "--csv")
    assert "real, pump" in run("events", "review", later["id"], "real", "--label", "pump").stdout
    (row,) = csv.DictReader(io.StringIO(events("--verdict", "real", "--csv").stdout))
    assert (row["id"], row["review_label"]) == (later["id"], "pump")
    run("events", "clip", later["id"], tmp_path / "clip.h5")
    with formats.open_recording(tmp_path / "clip.h5") as clip:
        assert (clip.sample_rate, clip.depths[0]) == (1000, 1000)


def test_a_range_of_time_is_exported(run, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_VALUES_A_FILE", 32 * 2500)
    times = [iso_time(BEGAN_NS + seconds * 10**9) for seconds in (4, 10)]
    folder = tmp_path / "out"
    run("export", NAME, folder, "--start-time", times[0], "--stop-time", times[1])
    pieces = []
    for path in sorted((folder / "samples").iterdir()):
        with formats.open_recording(path) as piece:
            pieces.append(piece.read())
    assert len(pieces) == 3
    np.testing.assert_array_equal(np.concatenate(pieces), SENT[4000:10_000])
    assert len((folder / "events.csv").read_text().splitlines()) == 2
    assert len(list((folder / "clips").iterdir())) == 1
    (log,) = (folder / "low-frequency").iterdir()
    with formats.open_recording(log) as slow:
        assert (slow.shape, iso_time(slow.start_time_ns)) == ((6, 32), times[0])
    with pytest.raises(InputError, match="in use"):
        run("export", NAME, folder)
    with pytest.raises(ServiceError, match="no stream"):
        run("export", "nobody", tmp_path / "none")
    assert not (tmp_path / "none").exists()


def test_a_log_that_is_too_long_for_one_file_is_exported_in_several(
    service, run, tmp_path, monkeypatch
):
    fetch = Client.log_file

    def rows(data):
        with h5py.File(io.BytesIO(data)) as file:
            return file["Acquisition/Raw[0]/RawData"][:]

    def limited(*arguments, **span):
        if len(rows(data := fetch(*arguments, **span))) > 5:
            raise ServiceError("too many rows", 413)
        return data

    monkeypatch.setattr(Client, "log_file", limited)
    since = iso_time(BEGAN_NS + 3 * 10**9)
    run("export", NAME, tmp_path, "--only", "low-frequency", "--since", since)
    pieces = [rows(path.read_bytes()) for path in sorted((tmp_path / "low-frequency").iterdir())]
    with Client(service.url) as client:
        whole = client.low_frequency(NAME, start_time=since)["values"]
        assert client.band_energy(NAME, columns=3, last_channel=4)["db"].shape[::2] == (3, 5)
        assert client.band_energy(NAME, start=10**6)["db"].size == 0
    assert len(pieces) > 3
    np.testing.assert_allclose(np.concatenate(pieces), whole)
