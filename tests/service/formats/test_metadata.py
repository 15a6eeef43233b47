"""Axes, units, missing values and clocks, in files of named arrays."""

import h5py
import numpy as np
import pytest

from daswatch.formats import ReadOptions
from daswatch.formats.table import parse_table
from mvlsw import InputError
from tests.service.formats.reading import noted, read, same
from tests.service.formats.writers import T0, noise, write_hdf5, write_prodml

X = noise()
ROWS, COLUMNS = np.arange(60), np.arange(5)
START, END = "2023-11-14T22:13:20Z", "2023-11-14T22:13:20.6Z"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.h5"


@pytest.mark.parametrize("by_channel", [False, True])
@pytest.mark.parametrize(
    ("arrays", "attributes"),
    [
        ({"timestamp": T0 / 1e9 + ROWS / 100}, {}),
        ({"t_axis": ROWS[None] / 100}, {}),
        ({"x_axis": COLUMNS * 2.0}, {}),
        ({"header/channels": COLUMNS}, {}),
        ({"Sampling_points_in_time": [60]}, {}),
        ({"latitude": COLUMNS / 9}, {}),
        ({}, {"nChannels": 5}),
        ({}, {"channel_start": 10, "channel_end": 14}),
        ({}, {"starttime": START, "endtime": END, "sampling rate Hz": 100}),
        ({}, {"duration_ms": 600, "fs": 100}),
        ({}, {"start_distance": 10, "end_distance": 18, "dx": 2}),
    ],
)
def test_any_length_or_count_gives_the_order(path, arrays, attributes, by_channel):
    write_hdf5(path, {"raw": X.T if by_channel else X, **arrays}, **attributes)
    recording, samples = read(path)
    same(samples, X)
    assert not noted(recording, "axes")


@pytest.mark.parametrize(
    "attributes",
    [
        {"dims": "distance, time"},
        {"Dimensions": [b"locus", b"time"]},
        {"axes": "channel x sample"},
        {"begin_time": START, "dt_s": 0.01, "dx_m": 2.0},
    ],
)
def test_names_or_a_known_layout_give_the_order_of_a_square(path, attributes):
    same(read(write_hdf5(path, {"data": X[:5].T}, attributes))[1], X[:5])


def test_an_order_that_is_assumed_or_in_doubt_is_said_to_be(path):
    tall, wide = (read(write_hdf5(path, {"data": x}))[0] for x in (X, X.T))
    assert noted(tall, "rows are taken as time")
    assert (noted(tall, "warning"), noted(wide, "more channels (60) than samples")) == (False, True)
    write_hdf5(path, {"data": X, "time": ROWS / 10}, {"nch": 60})
    with pytest.raises(InputError, match=r"time first.*channels first.*--axes"):
        read(path)
    same(read(path, axes="time,channel")[1], X)


def test_a_rate_that_may_be_another_is_offered_and_not_taken(path):
    recording, _ = read(write_hdf5(path, {"data": X, "laser/rate": 1e8}, {"PulseRate": 2000}))
    with pytest.raises(InputError, match=r"PulseRate = 2000, rate = 1e\+08|rate = 1e\+08, Pulse"):
        recording.require_rate()


@pytest.mark.parametrize(
    "attributes",
    [
        {"SamplingFrequency[Hz]": 250},
        {"fs_khz": 0.25},
        {"sampleRateHz": "250"},
        {"sampling_rate": "0.25 kHz"},
        {"dt": 4, "dt_unit": "ms"},
        {"sample interval (us)": 4000},
        {"Interval time of data": 4},
        {"dt": np.float32(0.004)},
    ],
)
def test_a_rate_in_any_unit(path, attributes):
    assert read(write_hdf5(path, {"data": X}, attributes))[0].sample_rate == 250


@pytest.mark.parametrize(
    ("times", "units"),
    [
        (ROWS * 10, "milliseconds since 2023-11-14 22:13:20"),
        (ROWS * 10_000.0, "us since 2023-11-14T23:13:20+01:00"),
        ((80_000 + ROWS / 100) / 86_400, "days since 2023-11-14"),
        ((T0 / 1e9 + 2_208_988_800 + ROWS / 100) / 3600, "hours since 1900-1-1 0:0:0"),
        (T0 + ROWS * 10**7, "ns"),
        (25_569 + (T0 / 1e9 + ROWS / 100) / 86_400, ""),
        (719_529 + (T0 / 1e9 + ROWS / 100) / 86_400, ""),
        (np.array([f"2023-11-14T22:13:20.{row:02d}Z" for row in ROWS], "S"), ""),
    ],
)
def test_times_in_any_unit(path, times, units):
    recording, samples = read(write_hdf5(path, {"data": X, "time": (times, {"units": units})}))
    same(samples, X)
    assert recording.sample_rate == 100
    assert recording.start_time_ns == pytest.approx(T0, abs=20_000)


@pytest.mark.parametrize(("name", "steps"), [("dt", 1), ("time", ROWS)])
def test_numpys_durations(tmp_path, name, steps):
    np.savez(tmp_path / "x.npz", data=X, **{name: steps * np.timedelta64(4, "ms")})
    assert read(tmp_path / "x.npz")[0].sample_rate == 250


@pytest.mark.parametrize(("unit", "metres"), [("ft", 0.3048), ("Kilometres", 1000), ("", 1)])
def test_distances_in_any_unit(path, unit, metres):
    for arrays, attributes in (
        ({"distance": (COLUMNS * 2, {"units": unit})}, {}),
        ({}, {"dx": 2, "dx_units": unit}),
    ):
        depths = read(write_hdf5(path, {"data": X, **arrays}, attributes))[0].depths
        np.testing.assert_allclose(depths, COLUMNS * 2 * metres)


def test_an_unknown_unit_is_named_and_never_taken_for_metres_or_seconds(path, tmp_path):
    arrays = {"depth": (COLUMNS, {"units": "cubits"}), "time": (ROWS / 2, {"units": "ticks"})}
    recording, _ = read(write_hdf5(path, {"data": X, **arrays}, {"dx": 1}))
    assert (recording.depths, recording.sample_rate) == (None, None)
    assert noted(recording, "'cubits'")
    assert noted(recording, "'ticks'")
    with h5py.File(write_prodml(tmp_path / "p.h5", X), "a") as file:
        file["Acquisition"].attrs["SpatialSamplingIntervalUnit"] = "chains"
    recording, _ = read(tmp_path / "p.h5")
    assert recording.depths is None
    assert noted(recording, "'chains'")


@pytest.mark.parametrize(
    "attributes", [{"_FillValue": -9999}, {"missing_value": [5000, -9999]}, {"valid_min": -5000}]
)
def test_fill_values_are_missing_and_the_rest_is_unpacked(path, attributes):
    stored = X.astype("i2")
    stored[7] = -9999
    recording, samples = read(
        write_hdf5(path, {"data": stored}, attributes | {"scale_factor": 0.5, "add_offset": 3})
    )
    same(samples, np.where(stored == -9999, np.nan, stored / 2 + 3))
    assert recording.wrap_period == 2**15


def test_tie_points_give_the_rate_the_depths_and_a_gap(path):
    arrays = {
        "__values__": X.T,
        "time_indices": [0, 29, 30, 59],
        "time_values": ([0, 290, 350, 640], {"units": "milliseconds since 2023-11-14 22:13:20"}),
        "distance_indices": [0, 4],
        "distance_values": [10.0, 18.0],
    }
    recording, samples = read(write_hdf5(path, arrays))
    same(samples, np.insert(X, [30] * 5, np.nan, axis=0))
    assert (recording.sample_rate, recording.start_time_ns) == (100, T0)
    same(recording.depths, 10 + 2 * COLUMNS)


def test_a_clock_that_steps_back_is_noted_and_followed(path, tmp_path):
    rows = np.r_[0:20, 25:45, 15:35]
    write_hdf5(path, {"data": X, "time": T0 + rows * 10**7})
    for file in (path, write_prodml(tmp_path / "p.h5", X, 100, rows=rows)):
        recording, samples = read(file)
        same(samples, np.insert(X, [20] * 5, np.nan, axis=0))
        assert noted(recording, "steps back by 0.3 s at sample 45")
        assert recording.time_ns(46) == T0 + 16 * 10**7


def test_one_wrong_time_moves_no_row(path):
    same(read(write_prodml(path, X, rows=ROWS + 500 * (ROWS == 30)))[1], X)


@pytest.mark.parametrize(
    ("name", "attributes", "is_velocity"),
    [
        ("data", {"units": "m/s"}, True),
        ("data", {"unit": "µm s-1"}, True),
        ("velocity", {}, True),
        ("data", {"data_type": "Displacement"}, True),
        ("data", {"units": "(nm/m)/s"}, False),
        ("data", {"long_name": "strain rate from velocity"}, False),
    ],
)
def test_data_that_say_they_are_velocity(path, name, attributes, is_velocity):
    assert read(write_hdf5(path, {name: X}, attributes))[0].velocity == is_velocity


@pytest.mark.parametrize(
    ("name", "header", "by_channel"),
    [("data", "hdas_header", True), ("HDAS_DATA", "File_Header", False)],
)
def test_aragon_by_its_header(path, name, header, by_channel):
    values = np.zeros(200)
    values[[0, 1, 6, 11, 15, 98, 100]] = 200, 10, 2000, 60, 4, 2, T0 / 1e9
    recording, samples = read(write_hdf5(path, {name: X.T if by_channel else X, header: values}))
    same(samples, X)
    assert (recording.sample_rate, recording.start_time_ns, recording.depths[1]) == (250, T0, 70)


def table(times, heading="time", **options):
    lines = [f"{heading},a,b", *(f"{time},{i % 7}.5,{i % 5}.5" for i, time in enumerate(times))]
    return parse_table("\n".join(lines).encode(), ReadOptions(**options))


@pytest.mark.parametrize("seconds", [0.01, 1, 3600])
@pytest.mark.parametrize("heading", ["Timestamp", "Date"])
def test_a_spreadsheets_serial_dates(heading, seconds):
    parsed = table((f"{45244.5 + row * seconds / 86_400:.10f}" for row in ROWS), heading)
    assert parsed.sample_rate == pytest.approx(1 / seconds)
    assert parsed.start_time_ns == (T0 // 10**9 // 86_400 * 86_400 + 43_200) * 10**9


def test_seconds_since_midnight_are_not_serial_dates():
    parsed = table(f"{45244 + row / 250:.3f}" for row in ROWS)
    assert (parsed.sample_rate, parsed.start_time_ns) == (250, None)


def test_a_fraction_after_the_minutes_of_a_date_is_of_a_minute():
    parsed = table(f"1970-01-01T12:{30.5 + row / 2:.1f}" for row in range(8))
    assert (parsed.sample_rate, parsed.start_time_ns) == (1 / 30, 45_030 * 10**9)


def test_a_date_order_that_is_given_is_never_overridden():
    dotted = table((f"01.02.1970 00:00:0{row}" for row in range(5)), date_order="mdy")
    assert dotted.start_time_ns == 86_400 * 10**9
    with pytest.raises(InputError, match="not a real date in the order mdy"):
        table((f"13/02/1970 00:00:0{row}" for row in range(5)), date_order="mdy")
