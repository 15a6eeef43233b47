"""The embedded broker on a full disk, and with a log that a loss of power has left damaged."""

import re
import resource
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from daswatch.errors import BrokerUnavailable
from daswatch.local import embedded_broker
from daswatch.settings import MIB, Settings
from daswatch.store import Store
from mvlsw import InputError
from tests.service.calls import Stream, noise, refused
from tests.service.processes import Daswatch, wait_for

VALUES = {b"first": b"one", b"last": b"ends in zeros" + bytes(5000)}
TORN = b"*1\r\n$5\r\nMULTI\r\n*3\r\n$3\r\nSET\r\n$4\r\ntorn\r\n$4\r\nlost\r\n*1\r\n$4\r\nEXEC\r\n"


@contextmanager
def client_of(folder):
    settings = Settings(data_dir=folder)
    with embedded_broker(settings), Store(settings).broker.client() as client, client:
        yield client


@pytest.fixture
def log(tmp_path):
    with client_of(tmp_path) as client:
        for name, value in VALUES.items():
            client.set(name, value)
    (found,) = tmp_path.glob("appendonlydir/*.incr.aof")
    return found


def contents(folder):
    with client_of(folder) as client:
        return {name: client.get(name) for name in client.scan_iter()}


@pytest.mark.parametrize("written", [0, 1, 3, 20, 44, len(TORN) - 1])
def test_a_tail_of_zeros_is_cut_and_all_that_was_acknowledged_stays(log, tmp_path, written):
    log.write_bytes(log.read_bytes() + TORN[:written] + bytes(MIB + 4096))
    assert contents(tmp_path) == VALUES


def test_other_damage_is_left_alone_and_its_remedy_works(log, tmp_path):
    damaged = log.read_bytes() + bytes(4096) + TORN
    log.write_bytes(damaged)
    with pytest.raises(InputError, match="its log is damaged") as refusal:
        contents(tmp_path)
    assert log.read_bytes() == damaged
    subprocess.run(re.search("`(.*)`", str(refusal.value))[1], shell=True, check=True)
    assert contents(tmp_path) == VALUES


def test_a_limit_on_file_size_is_named(tmp_path, caplog):
    with pytest.raises(BrokerUnavailable), client_of(tmp_path) as client:
        server = psutil.Process(client.info()["process_id"])
        server.rlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        try:
            client.set("large", bytes(5000))
        finally:
            wait_for(lambda: "a limit on file size stops its log" in caplog.text, "the cause")


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.call(["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk]):
        pytest.skip("this user cannot mount a tmpfs")
    yield disk
    subprocess.check_call(["umount", disk])


def test_a_full_disk_is_named_and_the_service_goes_on_once_there_is_room(small_disk, tmp_path):
    ballast = small_disk / "ballast"
    ballast.write_bytes(bytes(22 * MIB))
    frame, sent = noise(4000, 16), 0
    with Daswatch(tmp_path, "serve", data_dir=small_disk, lease_seconds=1) as service:
        stream = Stream(service.http, "well", 16)
        while (answer := stream.post(frame, first_sample=sent)).status_code == 202:
            sent += len(frame)
        refused(answer, 503, "disk of the data folder is full")
        service.wait_for_log("the broker ended, .*disk of the data folder is full")
        metrics = service.http.get("/metrics").text
        free = re.search(r"^daswatch_broker_disk_free_bytes (.*)", metrics, re.M)
        assert float(free[1]) < 2 * MIB
        ballast.unlink()
        wait_for(lambda: stream.post(frame, first_sample=sent).status_code == 202, "room")
        state = stream.flush()
    assert state["processed_samples"] == sent + len(frame)
    assert (state["samples_lost"], state["dead_letters"], state["error"]) == (0, 0, None)
