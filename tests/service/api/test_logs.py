"""The two logs and the reference, over HTTP."""

import io

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import TypeAdapter

import mvlsw
from daswatch.answers.levels import BandEnergy, LowFrequency, Reference
from mvlsw.simulate import Leak, Well
from tests.service.calls import Stream, ok, refused
from tests.service.processes import wait_for

RATE = 50
HDF5 = {"Accept": "application/x-hdf5"}
SENT = Well(24, RATE, seed=0, faults=False, changes=[Leak(280, 8, 15)]).read(420 * RATE)


@pytest.fixture(scope="module")
def well(service):
    stream = Stream(service.http, "logs", 24, RATE, start_time_ns=10**18).send(SENT, rows=7000)
    wait_for(lambda: stream.events(kind="level_shift"), "a level shift", 240)
    return stream


def typed(kind, response):
    return TypeAdapter(kind).validate_python(ok(response))


def test_band_energy_is_the_librarys_in_decibels(well):
    answer = typed(
        BandEnergy, well.get("band-energy", start_time="2001-09-09T01:46:50Z", stop=1000)
    )
    expected = mvlsw.band_energy(SENT[:3000], RATE)
    assert answer["bands"] == expected.bands.tolist()
    assert answer["samples"] == list(range(500, 1000, RATE))
    assert answer["times"][1] == "2001-09-09T01:46:51.000000Z"
    assert_allclose(answer["db"], 10 * np.log10(expected.values[10:20]), atol=0.006)
    assert answer["excluded"] == [0] * 10


def test_rows_are_averaged_as_powers(well):
    part = {"stop": 32 * RATE, "first_channel": 3, "last_channel": 4}
    fine, coarse = (ok(well.get("band-energy", columns=n, **part)) for n in (32, 5))
    assert (coarse["step"], coarse["first_channel"]) == (8 * RATE, 3)
    powers = 10 ** (np.array(fine["db"]) / 10)
    assert_allclose(
        coarse["db"], 10 * np.log10(powers.reshape(4, 8, -1, 2).mean(axis=1)), atol=0.02
    )


def test_the_low_frequency_log_and_both_files(well):
    answer = typed(LowFrequency, well.get("low-frequency", stop=1000))
    assert_allclose(answer["values"], mvlsw.low_frequency(SENT[:3000], RATE).values[:20])
    paths = {"low-frequency": "Raw[0]/RawData", "band-energy": "Processed/Fbe[0]/FbeData[4]"}
    top_band = mvlsw.band_energy(SENT[:3000], RATE).values[:20, 4]
    for (route, path), expected in zip(paths.items(), [answer["values"], top_band], strict=True):
        response = well.http.get(f"{well.path}/{route}", params={"stop": 1000}, headers=HDF5)
        with h5py.File(io.BytesIO(response.content)) as file:
            assert_array_equal(file["Acquisition"][path], np.float32(expected))


def test_accepting_the_level_closes_the_event_and_moves_the_reference(well):
    before = typed(Reference, well.get("reference"))
    assert (before["state"], all(before["learnt"])) == ("watching", True)
    assert np.subtract(before["floor_db"], before["db"])[-1, 8:16].min() > 7
    wanted = {"first_channel": 6, "last_channel": 17}
    assert ok(well.http.post(f"{well.path}/reference", json=wanted), 202) == wanted
    wait_for(lambda: not well.events(kind="level_shift")[0]["open"], "the event to close")
    assert well.events(kind="level_shift")[0]["closed_because"] == "accepted"
    moved = np.subtract(ok(well.get("reference"))["db"], before["db"])[-1]
    assert moved[8:16].min() > 7
    assert not moved[18:].any()


def test_a_stream_with_nothing_yet_says_so(service, name):
    stream = Stream(service.http, name, 8, bands=[1, 10, 100])
    empty = typed(BandEnergy, stream.get("band-energy"))
    assert (empty["bands"], empty["samples"], empty["db"]) == ([[1, 10], [10, 100]], [], [])
    assert typed(Reference, stream.get("reference"))["state"] == "learning"
    assert ok(stream.http.post(f"{stream.path}/reference"), 202)["last_channel"] == 7
    refused(stream.http.get(f"{stream.path}/band-energy", headers=HDF5), 404, "no rows")
    refused(stream.get("low-frequency", start=5, stop=5), 422, "empty")
    refused(stream.http.post(f"{stream.path}/reference", json={"last_channel": 8}), 422, "0 to 7")


def test_a_stream_without_logs_refuses(service, name):
    stream = Stream(service.http, name, 8, logs=False)
    refused(stream.get("band-energy"), 409, "keeps no logs")
    refused(stream.http.post(f"{stream.path}/reference"), 409, "no reference")
    assert ok(stream.get("reference"))["state"] == "off"
