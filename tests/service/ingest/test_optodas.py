import json
import sys

import numpy as np
import pytest
import zmq

from daswatch.ingest.optodas import Address, Subscriber, parse_header
from mvlsw import InputError
from tests.service.formats.writers import T0, noise
from tests.service.processes import free_port, wait_for

REGIONS = [(0, 8, 2), (100, 102, 1)]
X = noise(1000, 8, "int16")


def header(regions=REGIONS, rows=10, **changes):
    channels = sum((last - first) // step + 1 for first, last, step in regions)
    fields = {"nChannels": channels, "bytesPerPackage": 2 * channels, "nPackagesPerMessage": rows}
    fields |= {"dataType": "short", "dt": 1, "dtUnit": "ms", "dx": 1.5, "dxUnit": "m"}
    fields["roiTable"] = [{"roiStart": a, "roiEnd": b, "roiDec": step} for a, b, step in regions]
    return json.dumps(fields | changes).encode()


class Publisher:
    """A simulated interrogator on loopback, sampling at 1 kHz."""

    def __init__(self, port):
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.XPUB)
        self.socket.rcvtimeo = 120_000
        self.socket.bind(f"tcp://127.0.0.1:{port}")

    def __enter__(self):
        assert self.socket.recv() == b"\1"  # a subscriber
        return self

    def __exit__(self, *exception):
        self._context.destroy(linger=5000)

    def publish(self, x, first=0, rows=10):
        for start in range(0, len(x), rows):
            stamp = T0 + (first + start) * 10**6
            self.socket.send(stamp.to_bytes(8, "little") + x[start : start + rows].tobytes())


def test_a_feed_with_losses_a_restart_and_new_headers(send, client, name):
    port = free_port()
    with send.background(f"optodas://127.0.0.1:{port}", name) as relay:
        with Publisher(port) as device:
            device.publish(X[:10])  # before any header
            device.socket.send(header())
            device.publish(X[:300])
            device.publish(X[400:600], 400)
            relay.wait_for_log("go to stream")
        with Publisher(port) as device:
            device.socket.send(header(rows=50))
            device.publish(X[600:], 600, rows=50)
            device.socket.send(header(nChannels=9))
            device.publish(X[:50], 1000, rows=50)
            # As long as a message of samples, which a reader going by length would take it for.
            device.socket.send(header(rows=50))
            device.socket.send(header([(0, 3, 1)]).ljust(8 + 50 * 16))
            device.publish(X[:230, :4].copy(), 1000)
            relay.wait_for_log("the header changed")
            wait_for(
                lambda: client.flush(f"{name}-2")["processed_samples"] == 230, "the new stream"
            )
        assert "cannot be used" in relay.log
    stream = client.flush(name)
    assert (stream["sample_rate"], stream["processed_samples"]) == (1000, 1000)
    assert stream["geometry"]["depths"] == [0, 3, 6, 9, 12, 150, 151.5, 153]
    (gap,) = client.events(name, kind="gap")
    assert (gap["start_sample"], gap["stop_sample"]) == (300, 400)
    assert gap["start_time"] == "2023-11-14T22:13:20.300000Z"
    np.testing.assert_array_equal(client.samples(name, start=400).values, X[400:])
    np.testing.assert_array_equal(client.samples(f"{name}-2").values, X[:230, :4])


def test_a_restarted_relay_finds_the_stream_of_its_regions(send, client, name):
    client.create_stream(name, 3, 1000)
    port = free_port()
    for first in (0, 100):
        with send.background(f"optodas://127.0.0.1:{port}", name), Publisher(port) as device:
            device.socket.send(header())
            device.publish(X[first : first + 100], first)
            wait_for(lambda: any(s["id"] == f"{name}-2" for s in client.streams()), "the stream")
            wait_for(
                lambda n=first + 100: client.flush(f"{name}-2")["processed_samples"] == n, "rows"
            )
    np.testing.assert_array_equal(client.samples(f"{name}-2").values, X[:200])


def test_a_full_queue_drops_the_oldest_samples_and_keeps_their_header():
    port = free_port()
    with (
        Subscriber(f"tcp://127.0.0.1:{port}", len(header()) + 5 * 168) as feed,
        Publisher(port) as device,
    ):
        device.socket.send(header())
        device.publish(X)
        wait_for(lambda: feed.dropped >= 94, "the queue to overflow")
        first, *rest = iter(lambda: feed.get(0.5), None)
    assert len(rest) + feed.dropped == 100
    np.testing.assert_array_equal(parse_header(first).unpack(rest[-1])[1], X[-10:])


def test_a_silent_feed_is_an_error_when_the_time_is_up(run, name):
    with pytest.raises(OSError, match="nothing came"):
        run(f"optodas://127.0.0.1:{free_port()}", name, "--duration", 0.1)


def test_the_address_says_how_dx_is_meant():
    assert Address.parse("optodas://[::1]?dx=decimated") == Address("tcp://[::1]:3333", True)
    assert parse_header(header([(10, 14, 2)]), True).depths == (7.5, 9, 10.5)


@pytest.mark.parametrize(
    "changes", [{"dataType": "half"}, {"dt": 0}, {"roiTable": []}, {"dx": None}]
)
def test_a_bad_header_is_refused(changes):
    with pytest.raises(InputError, match="header cannot be used"):
        parse_header(header(**changes))


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "zmq", None)
    with pytest.raises(InputError, match=r"\[zmq\]"):
        Subscriber("tcp://127.0.0.1:1")
