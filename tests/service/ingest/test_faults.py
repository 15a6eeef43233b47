"""Files that are late, cut short, of another fibre, or still in use by the interrogator."""

import errno
import fcntl
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

from daswatch.formats import open_recording
from daswatch.formats.errors import ChangedError
from tests.service.formats.writers import T0, noise, tdms_segment, write_hdf5, write_prodml
from tests.service.processes import wait_for

X = noise(3000, 16)
MS = 10**6
ONCE = ("--once", "--settle", 0, "--wait", 0)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def test_small_offsets_clock_steps_and_dropouts_are_all_reported(run, client, name, folder):
    x = X.copy()
    x[2500:2600] = 0
    write_prodml(folder / "0.h5", x[:1000])
    write_prodml(folder / "1.h5", x[1000:2000], start_ns=T0 + 1008 * MS, rows=np.r_[:600, 400:800])
    write_prodml(folder / "2.h5", x[2000:], start_ns=T0 + 1808 * MS)
    output = run(folder, name, *ONCE)
    assert "starts 8 samples (8 ms) late" in output
    assert "1.h5: the clock steps back by 0.2 s at sample 600" in output
    np.testing.assert_array_equal(client.samples(name).values, x)
    [gap] = client.events(name)
    assert (gap["kind"], gap["start_sample"], gap["stop_sample"]) == ("gap", 2500, 2600)


def test_a_watch_sends_the_whole_rows_of_a_file_that_stays_cut_short(run, client, name, folder):
    x = X.astype("i2")
    (folder / "0.tdms").write_bytes(tdms_segment(x, interleaved=True)[:-50])
    assert "2,998 whole rows" in run(folder, name, *ONCE)
    (folder / "0.tdms").write_bytes(tdms_segment(x, interleaved=True))
    run(folder, name, *ONCE)
    np.testing.assert_array_equal(client.samples(name).values, x)


def test_other_depths_get_a_warning(run, name, folder):
    assert "warning" not in run(write_hdf5(folder / "a.h5", {"data": X}, fs=100, dx=2), name)
    output = run(write_hdf5(folder / "b.h5", {"data": -X}, fs=100, dx=4), name)
    assert "depths, 0 to 60 m, differ" in output


def test_velocity_is_differentiated_in_a_new_stream_only(run, client, name, folder):
    path = write_hdf5(folder / "a.h5", {"data": X}, {"units": "m/s"}, fs=100)
    assert "--no-differentiate" in run(path, name)
    run(path, f"{name}-raw", "--no-differentiate")
    assert "keeps that setting" in run(path, f"{name}-raw", "--append")
    assert [client.stream(id)["differentiate"] for id in (name, f"{name}-raw")] == [True, False]


@pytest.mark.parametrize("dtype", ["i2", "u2"])
def test_a_stream_unwraps_phase(run, client, name, folder, dtype):
    phase = X.astype("i8") + np.iinfo(dtype).max + 5 * (np.arange(3000)[:, None] - 2000)
    run(write_prodml(folder / "a.h5", phase.astype(dtype)), name)
    assert client.stream(name)["phase_wraps"] >= 16
    assert list(client.events(name)) == []


def test_the_interrogator_can_append_while_a_watch_is_sending(send, client, name, folder):
    with h5py.File(folder / "run.h5", "w") as file:
        file.create_dataset("data", data=X[:2000], maxshape=(None, 16)).attrs["fs"] = 100
    with send.background(folder, name, "--settle", 0, "--realtime") as watcher:
        wait_for(lambda: name in [s["id"] for s in client.streams()], "the stream")
        wait_for(lambda: client.stream(name)["next_sample"], "a frame")
        with h5py.File(folder / "run.h5", "a") as file:
            file["data"].resize(3000, axis=0)
            file["data"][2000:] = X[2000:]
        reached = client.stream(name)["next_sample"]
        wait_for(lambda: client.stream(name)["next_sample"] > reached + 30, "the watch to go on")
        assert watcher.stop() == 0
    assert "skipped" not in send(folder, name, *ONCE).replace("skipped: 0", "")
    np.testing.assert_array_equal(client.samples(name).values, X)


def test_an_open_recording_holds_no_lock_and_notices_a_writer(folder):
    path = write_prodml(folder / "a.h5", X)
    append = "import h5py, sys; h5py.File(sys.argv[1], 'a')['more'] = range(9999)"
    with open_recording(path) as recording:
        subprocess.run([sys.executable, "-c", append, path], check=True)
        with pytest.raises(ChangedError):
            recording.read()


def test_a_share_with_no_locks(folder, monkeypatch):
    """HDF5's own call cannot be made to fail from here, so the test shows that there is none."""

    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    path = write_prodml(folder / "a.h5", X)
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)  # any lock that HDF5 asked for would now fail
        monkeypatch.setattr(fcntl, "flock", no_locks)
        with open_recording(path) as recording:
            np.testing.assert_array_equal(recording.read(), X)
