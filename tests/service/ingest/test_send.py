import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from daswatch import ServiceError
from daswatch.cli import app
from daswatch.ingest.journal import Entry, Journal
from mvlsw import InputError
from tests.service.formats.public import RECORDINGS, comparable
from tests.service.formats.writers import T0, noise, write_prodml
from tests.service.ingest.conftest import Send
from tests.service.processes import Daswatch, free_port, wait_for

X = noise(600, 8)
MS = 10**6


def saved(path, x):
    np.save(path, x)
    return path


@pytest.mark.parametrize("file", RECORDINGS)
def test_a_public_recording_is_sent_and_scanned_alike(shared, run, client, name, file, capsys):
    (rows, channels), rate, _ = RECORDINGS[file]
    path, options = shared / "das" / file, ["--rate", str(rate)] * file.endswith(".npy")
    run(path, name, *options)
    stream = client.stream(name)
    assert (stream["processed_samples"], stream["channels"]) == (rows, channels)
    assert stream["sample_rate"] == pytest.approx(rate)
    assert stream["samples_lost"] == stream["samples_duplicate"] == 0
    app(["scan", str(path), "--json", *options], standalone_mode=False)
    scanned = json.loads(capsys.readouterr().out)
    assert (scanned["samples"], scanned["channels"]) == (rows, channels)
    assert scanned["sample_rate"] == stream["sample_rate"]
    assert comparable(client.events(name)) == comparable(scanned["events"])


def test_the_idas_tdms_and_hdf5_files_give_the_same_events(shared, run, client, name):
    run(shared / "das" / "iDAS005_hdf5_example.626.h5", name)
    run(shared / "das" / "iDAS005_tdms_example.626.tdms", f"{name}-tdms")
    events = comparable(client.events(name))
    assert events == comparable(client.events(f"{name}-tdms"))
    assert events[0]["start_time"] == "2019-05-31T08:38:50.626928Z"
    assert events[0]["first_depth"] is not None


def test_a_spectrum_is_refused_and_makes_no_stream(shared, run, client, name):
    with pytest.raises(InputError, match="not a time series"):
        run(shared / "das" / "febus_2.h5", name)
    assert name not in [stream["id"] for stream in client.streams()]


def test_files_with_no_time_follow_one_another_and_count_once(run, client, name, tmp_path):
    first, second = saved(tmp_path / "a.npy", X[:400]), saved(tmp_path / "b.npy", X[400:])
    with pytest.raises(InputError, match="--rate"):
        run(first, name)
    run(first, name, "--rate", 100)
    run(second, name)
    assert "already in" in run(shutil.copy(first, tmp_path / "copy.npy"), name)
    np.testing.assert_array_equal(client.samples(name).values, X)
    run(first, name, "--append")
    np.testing.assert_array_equal(client.samples(name, start=600).values, X[:400])


def test_a_stream_made_again_takes_the_file_again(run, client, name, tmp_path):
    run(saved(tmp_path / "a.npy", X), name, "--rate", 100)
    client.delete_stream(name)
    run(tmp_path / "a.npy", name, "--rate", 100)
    assert client.stream(name)["processed_samples"] == 600


def test_only_the_new_rows_of_a_file_that_grew_are_sent(run, client, name, tmp_path):
    run(saved(tmp_path / "a.npy", X[:250]), name, "--rate", 100)
    run(saved(tmp_path / "a.npy", X), name)
    np.testing.assert_array_equal(client.samples(name).values, X)


def test_files_are_placed_by_their_times(run, client, name, tmp_path):
    def send(start, stop, late_ms=0, *options):
        path = tmp_path / f"{start}-{stop}.h5"
        return run(
            write_prodml(path, X[start:stop], 1000, T0 + (start + late_ms) * MS), name, *options
        )

    send(0, 200)
    assert "gap" not in send(200, 400, 3)  # jitter
    assert "first 50 samples" in send(350, 600, 3)
    np.testing.assert_array_equal(client.samples(name).values, X)
    assert "5,000 samples are missing" in send(0, 100, 5603)
    (gap,) = client.events(name, kind="gap")
    assert (gap["start_sample"], gap["stop_sample"]) == (600, 5600)
    with pytest.raises(InputError, match=r"before the end.*--append"):
        send(100, 200)


def test_a_timed_file_is_not_counted_twice_even_without_the_journal(run, client, name, tmp_path):
    run(write_prodml(tmp_path / "a.h5", X), name)
    shutil.rmtree(tmp_path / "state")
    with pytest.raises(InputError, match="before the end"):
        run(tmp_path / "a.h5", name)
    assert client.stream(name)["next_sample"] == 600


def test_a_file_must_fit_the_stream(run, client, name, tmp_path):
    client.create_stream(name, 8, 100, zones=2, hop=5)
    with pytest.raises(InputError, match=r"3 channels and .* has 8"):
        run(saved(tmp_path / "a.npy", X[:, :3]), name)
    with pytest.raises(InputError, match="1000 Hz"):
        run(write_prodml(tmp_path / "a.h5", X), name)
    run(saved(tmp_path / "a.npy", X), name, "--sensitivity", 0.7)
    stream = client.stream(name)
    assert (stream["hop"], stream["sensitivity"], stream["processed_samples"]) == (5, 0.7, 600)


def test_a_model_is_put_on_the_stream(run, client, name, tmp_path):
    x = noise(1200, 8)
    x[600:] += 3 * noise(600, 1, seed=1)
    path = saved(tmp_path / "a.npy", x)
    with pytest.raises(ServiceError, match="no model"):
        run(path, name, "--rate", 100, "--model", name)
    client.train(name, [x[:, [1, 6]]], [["calm"] * 600 + ["stripe"] * 600])
    run(path, name, "--rate", 100, "--model", name, "--model-channels", "1,6")
    assert next(client.probabilities(name))["classes"] == ["calm", "stripe"]


def test_real_time_is_never_ahead_of_the_recording(run, name, tmp_path):
    began = time.monotonic()
    run(saved(tmp_path / "a.npy", X), name, "--rate", 400, "--realtime", "--no-flush")
    assert time.monotonic() - began >= 1.5


def test_a_killed_sender_goes_on_where_it_stopped(send, client, name, tmp_path):
    client.create_stream(name, 8, 20)
    path = saved(tmp_path / "a.npy", X)
    with send.background(path, name, "--realtime") as first:
        wait_for(lambda: client.stream(name)["next_sample"], "a frame")
        assert "another `daswatch send`" in send(path, name, status=2)
        first.kill()
    assert client.stream(name)["next_sample"] < 600
    send(path, name)
    np.testing.assert_array_equal(client.samples(name).values, X)


def test_a_full_backlog_and_a_small_body_limit_lose_nothing(tmp_path):
    x = noise(3000, 64)
    with Daswatch(tmp_path, "serve", max_backlog_mb=0.001, max_body_mb=0.2) as small:
        output = Send(small.url, tmp_path)(saved(tmp_path / "a.npy", x), "s", "--rate", 1000)
        stream = small.http.get("/v1/streams/s").json()
    assert "waiting to try again" in output
    assert (stream["processed_samples"], stream["samples_lost"]) == (3000, 0)


def test_mistakes_get_one_line(tmp_path):
    send = Send(f"http://127.0.0.1:{free_port()}", tmp_path)
    assert "no file or folder" in send(tmp_path / "absent.npy", "s", status=2)
    assert "optodas://host:port" in send("optodas://", "s", status=2)
    path = saved(tmp_path / "a.npy", X)
    assert "daswatch serve" in send(path, "s", "--rate", 1, "--patience", 0, status=1)


def test_help_loads_nothing_heavy():
    code = "import sys, daswatch.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "numba", "httpx", "pydantic", "h5py"} & set(loaded.stdout.split())


def test_a_journal_of_version_1_opens(tmp_path):
    stored = Path(__file__).parents[2] / "fixtures" / "journal-v1.sqlite"
    journal = Journal(Path(shutil.copy(stored, tmp_path)))
    assert journal.latest(digest="ab") == Entry("ab", "file:///a.h5", "1:2:3", 600, 50, 200, T0, 1)
    journal.close()
