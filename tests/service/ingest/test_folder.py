import h5py
import numpy as np
import pytest

from daswatch.formats import open_recording
from mvlsw import InputError
from tests.service.formats.public import comparable
from tests.service.formats.writers import T0, noise, write_prodml
from tests.service.processes import wait_for

X = noise(400, 8)
QUICK = ("--settle", 0.3, "--wait", 1)
PATIENT = ("--settle", 0.3, "--wait", 200)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def write(path, x, first=0, rate=100):
    """With the time of sample ``first`` if it is HDF5, and with no time if it is .npy."""
    if path.suffix == ".h5":
        return write_prodml(path, x, rate, T0 + first * 10**9 // rate)
    np.save(path, x)
    return path


def holds(client, name, x):
    wait_for(lambda: client.stream(name)["next_sample"] >= len(x), "every file")
    client.flush(name)
    np.testing.assert_array_equal(client.samples(name).values, x)


@pytest.mark.parametrize("suffix", [".h5", ".npy"])
def test_ten_files_give_the_events_of_the_whole(shared, send, run, client, name, folder, suffix):
    with open_recording(shared / "das" / "porotomo_quake.npy") as recording:
        x = recording.read()[:, ::4].copy()
    x[2490:2520] += 5 * x.std(axis=0) * noise(30, 1) / 100  # a stripe across two files
    outside = folder.parent
    run(write(outside / f"whole{suffix}", x), f"{name}-whole", "--rate", 100)
    parts = [
        write(outside / f"part_{i}{suffix}", x[500 * i - 500 : 500 * i], 500 * i - 500)
        for i in range(1, 11)
    ]
    with send.background(folder, name, "--rate", 100, *PATIENT) as watcher:
        (folder / f"half{suffix}").write_bytes(parts[0].read_bytes()[:100_000])
        (folder / f"corrupt{suffix}").write_bytes(np.random.default_rng(0).bytes(9000))
        (folder / "writer.lock").touch()
        data = parts[3].read_bytes()
        (folder / parts[3].name).write_bytes(data[:100_000])
        for i in (0, 9, 2, 1, 7, 4, 8, 6, 5):
            parts[i].rename(folder / parts[i].name)
        watcher.wait_for_log(r"waiting for part_4")
        watcher.wait_for_log(r"sent part_3")
        with (folder / parts[3].name).open("ab") as file:
            file.write(data[100_000:])
        watcher.wait_for_log(r"sent part_10")
    for line in ("skipped corrupt.*damaged", "skipped writer.lock.*lock file", "half.*cut short"):
        watcher.wait_for_log(line)
    holds(client, name, x)
    events = comparable(client.events(name))
    assert {"stripe", "disturbance"} <= {event["kind"] for event in events}
    assert events == comparable(client.events(f"{name}-whole"))


@pytest.mark.parametrize("suffix", [".h5", ".npy"])
def test_a_restart_sends_nothing_twice(send, client, name, folder, suffix):
    for i in range(2):
        write(folder / f"{i}{suffix}", X[100 * i : 100 * i + 100], 100 * i)
    with send.background(folder, name, "--rate", 100, *QUICK) as watcher:
        watcher.wait_for_log("sent 1")
        watcher.kill()
    (folder / f"0{suffix}").touch()
    (folder / f"1{suffix}").rename(folder / f"done-1{suffix}")
    write(folder / f"2{suffix}", X[200:], 200)
    assert ": 1; skipped: 0" in send(folder, name, "--once", *QUICK)
    holds(client, name, X)


def test_times_outrank_names_and_subfolders_count(run, client, name, folder):
    (folder / "day").mkdir()
    for file, first in {"a.h5": 300, "day/z.h5": 0, "b1.h5": 200, "b2.h5": 100}.items():
        write(folder / file, X[first : first + 100], first)
    run(folder, name, "--once", *QUICK)
    holds(client, name, X)


def test_a_file_that_is_never_finished_becomes_a_gap(run, client, name, folder):
    for i in range(4):
        write(folder / f"{i}.h5", X[100 * i : 100 * i + 100], 100 * i)
    (folder / "1.h5").write_bytes((folder / "1.h5").read_bytes()[:3000])
    write(folder / "narrow.h5", X[:, :3], 400)
    output = run(folder, name, "--once", *QUICK)
    assert "skipped 1.h5: the HDF5 file is cut short" in output
    assert "skipped narrow.h5: it has 3 channels" in output
    (gap,) = client.events(name, kind="gap")
    assert (gap["start_sample"], gap["stop_sample"]) == (100, 200)


@pytest.mark.parametrize("suffix", [".h5", ".npy"])
def test_a_file_that_comes_late_is_waited_for(send, client, name, folder, suffix):
    write(folder / f"0{suffix}", X[:100])
    with send.background(folder, name, "--rate", 100, *PATIENT) as watcher:
        watcher.wait_for_log("sent 0")
        write(folder / f"2{suffix}", X[200:], 200)
        (folder / "marker.h5").write_bytes(b"junk")
        watcher.wait_for_log("skipped marker")  # so file 2 has settled too
        write(folder / f"1{suffix}", X[100:200], 100)
        holds(client, name, X)


def test_equal_files_in_a_run_are_all_sent(run, client, name, folder):
    for i in range(3):
        write(folder / f"{i}.npy", np.zeros((50, 8)))
    write(folder / "other.npy", X)
    with pytest.raises(InputError, match="--rate"):
        run(folder, name, "--once", *QUICK)
    run(folder, name, "--once", "--rate", 100, "--pattern", "[0-9]*", *QUICK)
    assert client.stream(name)["processed_samples"] == 150


def test_a_table_cut_off_within_a_number_waits_for_the_rest(send, client, name, folder):
    (folder / "log.csv").write_text("a,b\n1.5,2.5\n3.5,4.")
    with send.background(folder, name, "--rate", 100, "--flush-after", 0, *PATIENT) as watcher:
        watcher.wait_for_log("waiting for log.csv")
        for more, sent in (("5\n", "0 to 2"), ("5.5,6.5\n", "2 to 3")):
            with (folder / "log.csv").open("a") as file:
                file.write(more)
            watcher.wait_for_log(sent)
        wait_for(lambda: client.stream(name)["processed_samples"] == 3, "the flush")
        assert watcher.stop() == 0
    assert client.samples(name).values.tolist() == [[1.5, 2.5], [3.5, 4.5], [5.5, 6.5]]


def test_a_file_is_sent_once_its_writer_lets_go(send, client, name, folder):
    with (
        h5py.File(write(folder / "0.h5", X), "a") as writer,
        send.background(folder, name, *QUICK) as watcher,
    ):
        watcher.wait_for_log("skipped 0.h5: .* open in its writer")
        writer.close()
        watcher.wait_for_log("sent 0.h5")
    holds(client, name, X)
