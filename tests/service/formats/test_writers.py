"""One recording through other people's writers, in random axis orders, types and units."""

import struct
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from mvlsw import InputError
from tests.service.formats.reading import noted, read, same
from tests.service.formats.writers import T0, noise

LENGTHS = {"m": 1, "ft": 0.3048, "km": 1000, "cm": 0.01, "furlong": None}
TIMES = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}


def draw(seed):
    """A recording, which may have more channels than samples, and how to store it."""
    rng = np.random.default_rng(seed)

    def one(options):
        return list(options)[rng.integers(len(options))]

    rows, channels = one([(48, 7), (12, 30)])
    x, rate, unit = noise(rows, channels, "i2", seed), one([50, 250, 2000]), one(LENGTHS)
    depths, by_channel = 30 + 2.5 * np.arange(channels), one([False, True])
    stored = x.astype(one(["i2", "i4", "f4", "f8"]))
    return SimpleNamespace(
        x=x,
        rate=rate,
        depths=depths,
        unit=unit,
        distance=depths / (LENGTHS[unit] or 201.168),
        stored=stored.T if by_channel else stored,
        columns=stored.T,
        dims=("distance", "time") if by_channel else ("time", "distance"),
        ns=np.arange(rows) * (10**9 // rate),
        time=np.datetime64(T0, "ns") + np.arange(rows) * np.timedelta64(10**9 // rate, "ns"),
        time_unit=one(TIMES),
        one=one,
    )


def through_xarray(path, r):
    import xarray

    coords = {"time": r.time, "distance": ("distance", r.distance, {"units": r.unit})}
    data = xarray.Dataset({"strain_rate": (r.dims, r.stored)}, coords)
    since = {"units": f"{r.time_unit} since 2023-11-14 22:00:00", "dtype": "f8"}
    packed = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 8.0, "_FillValue": -32768}
    encoding = {
        "time": r.one([{}, since]),
        "strain_rate": r.one([{}, packed][: 1 + (r.stored.dtype.kind == "f")]),
    }
    match r.one(["h5netcdf", "scipy", "records", 2, 3]):
        case int(version):
            data.to_zarr(path, zarr_format=version, encoding=encoding, consolidated=False)
        case "records":
            data.to_netcdf(path, engine="scipy", encoding=encoding, unlimited_dims=r.dims[:1])
        case engine:
            data.to_netcdf(path, engine=engine, encoding=encoding)


def through_dascore(path, r):
    import dascore

    patch = dascore.Patch(r.stored, {"time": r.time, "distance": r.distance}, r.dims)
    patch.set_units(distance=r.unit).io.write(path, "dasdae")


def through_nptdms(path, r):
    from nptdms import ChannelObject, RootObject, TdmsWriter

    wave = {"wf_increment": 1 / r.rate, "wf_start_time": r.time[0].astype("M8[us]")}
    where = {f"start_distance [{r.unit}]": r.distance[0], f"dx [{r.unit}]": np.diff(r.distance)[0]}
    one_a_segment, half = r.one([False, True]), len(r.x) // 2
    with TdmsWriter(path) as writer:
        writer.write_segment([RootObject(where)])
        for rows, step in ((slice(half), 1), (slice(half, None), r.one([1, -1]))):
            channels = [
                ChannelObject("das", str(c), v[rows], wave) for c, v in enumerate(r.columns)
            ]
            for group in [[c] for c in channels[::step]] if one_a_segment else [channels[::step]]:
                writer.write_segment(group)


def through_h5py(path, r):
    with h5py.File(path, "w") as file:
        group = file.require_group(r.one(["/", "run/1"]))
        group[r.one(["data", "raw", "phase"])] = r.stored.astype(r.stored.dtype.newbyteorder(">"))
        group["t"] = r.ns / TIMES[r.time_unit]
        group["t"].attrs["unit"] = r.time_unit
        group[r.one(["depth", "x_axis"]) + f" ({r.unit})"] = r.distance
        file.attrs[r.one(["StartTime", "t0"])] = r.one([T0, T0 / 1e9, "2023-11-14 22:13:20"])


def through_scipy(path, r):
    members = {"strain": r.stored, "Fs": r.rate, "start_time": "14-Nov-2023 22:13:20"}
    members |= {"distance": r.distance, "distance_units": r.unit}
    options = {"do_compression": r.one([False, True]), "oned_as": r.one(["row", "column"])}
    savemat(path, r.one([members, {"das": members}]), appendmat=False, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "write", [through_xarray, through_dascore, through_nptdms, through_h5py, through_scipy]
)
def test_each_gives_the_recording_or_names_the_cause(tmp_path, write):
    for seed in range(30 if write is through_xarray else 12):
        r = draw(seed)
        write(tmp_path / str(seed), r)
        recording, samples = read(tmp_path / str(seed))
        same(samples, r.x)
        assert recording.sample_rate == r.rate, seed
        assert recording.start_time_ns == pytest.approx(T0, abs=1000), seed
        if LENGTHS[r.unit]:
            np.testing.assert_allclose(recording.depths, r.depths, err_msg=str(seed))
        else:
            assert recording.depths is None
            assert noted(recording, "fur"), seed


def test_dascore_velocity_by_its_units(tmp_path):
    import dascore

    for units, is_velocity in (("m/s", True), ("1/s", False)):
        path = tmp_path / f"{is_velocity}.h5"
        dascore.get_example_patch(shape=(5, 60)).set_units(units).io.write(path, "dasdae")
        assert read(path)[0].velocity == is_velocity


def test_matlab_7_3_is_read_as_matlab_shows_it(tmp_path):
    x, start = noise(), np.frombuffer("2023-11-14 22:13:20".encode("utf-16-le"), "u2")
    with h5py.File(tmp_path / "x.mat", "w", userblock_size=512) as file:
        members = {
            "d": x.T,
            "params/fs": [[250.0]],
            "t0": start[:, None],
            "depth": [np.arange(5.0)],
        }
        for name, values in members.items():
            file[name] = values
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "t0" else "double")
    with (tmp_path / "x.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    recording, samples = read(tmp_path / "x.mat")
    same(samples, x)
    assert (recording.sample_rate, recording.start_time_ns, recording.depths[4]) == (250, T0, 4)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8", "24 bits"])
def test_wav_of_every_width(tmp_path, dtype):
    x = noise(dtype="i4") * 1000 if dtype == "24 bits" else np.abs(noise() / 4).astype(dtype)
    if dtype == "24 bits":
        body = x.view("u1").reshape(-1, 4)[:, :3].tobytes()
        form = struct.pack(
            "<4sIHHIIHH4sI", b"fmt ", 16, 1, 5, 250, 3750, 15, 24, b"data", len(body)
        )
        (tmp_path / "x.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + form + body)
    else:
        wavfile.write(tmp_path / "x.wav", 250, x)
    recording, samples = read(tmp_path / "x.wav")
    same(samples, x)
    assert recording.sample_rate == 250


@pytest.mark.parametrize("name", ["Blosc", "Zstd", "Zfp"])
def test_a_compression_filter_is_loaded_when_a_file_needs_it(tmp_path, monkeypatch, name):
    import hdf5plugin

    x, plugin = noise(600), getattr(hdf5plugin, name)
    hdf5plugin.register(name.lower())
    with h5py.File(tmp_path / "x.h5", "w") as file:
        options = plugin(reversible=True) if name == "Zfp" else plugin()
        file.create_dataset("data", data=x, **options)
    same(read(tmp_path / "x.h5")[1], x)
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda code: False)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(
        InputError, match=r"compressed with (Blosc|Zstandard|ZFP) needs .*hdf5plugin"
    ):
        read(tmp_path / "x.h5")


def test_a_pickled_zarr_array_is_never_loaded(tmp_path):
    import numcodecs
    import zarr

    zarr.create_array(tmp_path / "x", data=noise(), zarr_format=2, compressors=numcodecs.Pickle())
    with pytest.raises(InputError, match="pickle"):
        read(tmp_path / "x")


@pytest.mark.parametrize(
    ("name", "head", "format"),
    [
        ("x.dat", b"PAR1\x15", "Parquet"),
        ("x.nc", b"CDF\x05", "CDF-5"),
        ("x.h5", b"\x0e\x03\x13\x01", "HDF4"),
        ("x.csv", b"\x1f\x8b", "gzip"),
        ("x.dat", b"\x55\x3a\x01\0", "SEG-2"),
        ("x.sac", b"", "SAC"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, head, format):
    (tmp_path / name).write_bytes(head + bytes(100))
    with pytest.raises(InputError, match=f"this is .*{format}.*not read"):
        read(tmp_path / name)
