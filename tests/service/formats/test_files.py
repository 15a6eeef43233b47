import pickle
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
import segyio

from daswatch.formats import open_recording
from daswatch.formats.errors import IncompleteError
from mvlsw import InputError
from tests.service.formats.public import RECORDINGS
from tests.service.formats.reading import read, same
from tests.service.formats.writers import (
    T0,
    noise,
    tdms_segment,
    write_febus,
    write_prodml,
    write_sintela,
)

X = noise()


@pytest.mark.parametrize("name", RECORDINGS)
def test_public_recordings_have_their_shape_rate_and_spacing(shared, name):
    shape, rate, spacing = RECORDINGS[name]
    recording, _ = read(shared / "das" / name)
    assert recording.shape == shape
    assert recording.sample_rate == (None if name.endswith(".npy") else pytest.approx(rate))
    if spacing:
        np.testing.assert_allclose(np.diff(recording.depths), spacing, atol=0.006)


@pytest.mark.parametrize(
    "name", [n for n in RECORDINGS if not n.endswith(".npy") and "febus" not in n]
)
def test_samples_and_start_time_are_those_that_dascore_reads(shared, name):
    import dascore

    patch = dascore.read(shared / "das" / name)[0]
    recording, samples = read(shared / "das" / name)
    same(samples, patch.transpose("time", ...).data)
    assert abs(recording.start_time_ns - patch.get_coord("time").min().astype(int)) < 1000


def test_valencia_has_every_row_of_every_block(shared):
    path = shared / "das" / "valencia_febus_example.h5"
    with h5py.File(path) as file:
        same(read(path)[1], file["fa1-20050027/Source1/Zone1/SR_Valencia"][:].reshape(2500, 100))


def test_a_spectrum_is_refused(shared):
    with pytest.raises(InputError, match=r"febus_2\.h5: this is not a time series.*PSD"):
        open_recording(shared / "das" / "febus_2.h5")


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_public_recording_cut_short_gives_its_whole_rows_or_says_so(shared, tmp_path, name):
    data = (shared / "das" / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) * 2 // 3])
    try:
        recording, samples = read(tmp_path / name)
    except IncompleteError:
        assert not name.endswith((".npy", ".tdms"))
        return
    whole = read(shared / "das" / name)[1]
    assert recording.cut_short
    assert len(whole) / 2 < len(samples) < len(whole)
    same(samples, whole[: len(samples)])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axes", [None, "channel,time"])
@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_numpy_files_in_every_layout(tmp_path, save, axes, order):
    with (tmp_path / "x").open("wb") as file:
        save(file, np.array(X.T if axes else X, ">f4", order=order))
    same(read(tmp_path / "x", axes=axes)[1], X)


@pytest.mark.parametrize(
    ("stored", "working"),
    [("u1", "i2"), ("u2", "i4"), ("i4", "i4"), ("i8", "f8"), ("f2", "f4"), ("f8", "f8")],
)
def test_types_are_widened_to_one_that_the_pipeline_takes(tmp_path, stored, working):
    np.save(tmp_path / "x.npy", np.arange(9).astype(stored))
    np.testing.assert_array_equal(
        read(tmp_path / "x.npy")[1], np.arange(9, dtype=working)[:, None], strict=True
    )


def test_an_archive_gives_its_rate_time_and_depths(tmp_path):
    extras = {"fs": 50, "start_time": "2023-11-14T23:13:20+01:00", "distance": np.arange(5) * 2.5}
    np.savez(tmp_path / "x.npz", strain=X.T, settings=np.array({"pickled": 1}), **extras)
    recording, samples = read(tmp_path / "x.npz")
    same(samples, X)
    assert (recording.sample_rate, recording.start_time_ns, recording.depths[-1]) == (50, T0, 10)


def test_plain_hdf5_takes_a_named_dataset_and_its_times(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["other"] = X
        file.create_dataset("run/strain", data=np.delete(X, [20, 21], 0), compression="gzip")
        file["run/time"] = T0 / 1e9 + np.delete(np.arange(60), [20, 21]) / 200
    with pytest.raises(InputError, match=r"--dataset.*other \(60, 5\), run/strain \(58, 5\)"):
        read(tmp_path / "x.h5")
    recording, samples = read(tmp_path / "x.h5", dataset="/run/strain")
    assert (recording.sample_rate, recording.start_time_ns) == (200, T0)
    assert np.isnan(samples[20:22]).all()
    same(samples[22:], X[22:])
    assert read(tmp_path / "x.h5", dataset="other", axes="channel,time")[0].shape == (5, 60)


def test_the_rate_option_overrides_the_file_and_says_so(tmp_path):
    recording, _ = read(write_prodml(tmp_path / "x.h5", X), rate=10)
    assert recording.sample_rate == 10
    assert "1000 Hz" in recording.notes[0]


def test_prodml_as_optasense_lays_it_out_with_missing_rows(tmp_path):
    rows = np.r_[0:30, 35:65]
    recording, samples = read(write_prodml(tmp_path / "x.h5", X, rows=rows, channels_first=True))
    same(samples[rows], X)
    assert np.isnan(samples[30:35]).all()
    assert (recording.sample_rate, recording.start_time_ns) == (1000, T0)
    assert (recording.channel_numbers[0], recording.depths[0]) == (100, pytest.approx(304.8))


def test_prodml_with_two_raw_groups_needs_a_choice(tmp_path):
    write_prodml(write_prodml(tmp_path / "x.h5", X), X[::2], 500, group="Raw[1]")
    with pytest.raises(InputError, match="--dataset"):
        read(tmp_path / "x.h5")
    assert read(tmp_path / "x.h5", dataset="Acquisition/Raw[1]/RawData")[0].sample_rate == 500


def test_prodml_band_energies_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a time series"):
        read(write_prodml(tmp_path / "x.h5", X, group="Processed/Fbe[0]"))


@pytest.mark.parametrize("attributes", [{}, {"BlockRate": 1000, "BlockOverlap": 100}])
def test_febus_overlap_is_dropped_and_a_lost_block_is_a_gap(tmp_path, attributes):
    x, kept = noise(700), [0, 1, 2, 4, 5]
    blocks = np.array([x[100 * i : 100 * i + 200] for i in kept])
    recording, samples = read(write_febus(tmp_path / "x.h5", blocks, kept, **attributes))
    x[350:450] = np.nan
    same(samples, x[50:650])
    assert (recording.sample_rate, recording.start_time_ns) == (100, T0 + 500_000_000)


@pytest.mark.parametrize("interleaved", [True, False])
def test_tdms_in_several_segments_and_chunks(tmp_path, interleaved):
    x = X.astype("<i2")
    (tmp_path / "x.tdms").write_bytes(
        tdms_segment(x[:25], interleaved=interleaved, chunk=10)
        + tdms_segment(x[25:45], interleaved=interleaved, chunk=10, metadata=False)
        + tdms_segment(x[45:], interleaved=not interleaved)
    )
    recording, samples = read(tmp_path / "x.tdms")
    same(samples, x)
    assert recording.sample_rate == 500


def test_sintela_agrees_with_dascore(tmp_path):
    import dascore

    recording, samples = read(write_sintela(tmp_path / "x.raw", X, 20))
    patch = dascore.read(tmp_path / "x.raw", file_format="Sintela_Binary", file_version="3")[0]
    same(samples, patch.data)
    same(recording.depths, patch.get_array("distance"))
    assert (recording.sample_rate, recording.start_time_ns) == (250, T0)


def test_segy_with_no_date(tmp_path):
    segyio.tools.from_array2D(tmp_path / "x.sgy", X.T.copy(), format=5, dt=500)
    recording, samples = read(tmp_path / "x.sgy")
    same(samples, X)
    assert (recording.sample_rate, recording.start_time_ns) == (2000, None)


def test_neubrex_uptech_and_das_hdf5(tmp_path):
    times = T0 / 1e9 + np.arange(60) / 100
    with h5py.File(tmp_path / "neubrex.h5", "w") as file:
        file["Acoustic"] = X
        file["Acoustic"].attrs.update(
            dict.fromkeys(("GPSTimeStamp(UTC)", "CPUTimeStamp(UTC)"), "2023-11-14T22:13:20")
            | {"NEUBRESCOPE.DAS.Model": "S4000", "TimeSamplingInterval(seconds)": 0.01},
            StartPosition=0.0, StopPosition=10.0, SpatialSamplingInterval=2.0, DataPhysicalUnit="m",
            StartStopPositionUnit="m", TimeDecimationFilter=1, DistanceDecimationFilter=1,
        )  # fmt: skip
    with h5py.File(tmp_path / "uptech.h5", "w") as file:
        file["Acquisition/StrainRate"], file["Acquisition/Time"] = X, times
        sizes = ("fiber_length", "gauge_length", "sampling_interval", "spatial_resolution")
        file["Acquisition/StrainRate"].attrs.update(
            dict.fromkeys(sizes, 2.0), acquisition_frequency=100
        )
    with h5py.File(tmp_path / "das.h5", "w") as file:
        file.attrs.update(Conventions=["CF-1.7", "DAS-HDF5-1.0"], project="")
        file.update(das=X.T, t=times, trace=np.arange(60), channel=np.arange(5), crs=0)
        file["das"].attrs["long_name"], file["crs"].attrs["epsg_code"] = "strain", 0
        for axis in "xyz":
            file[axis] = np.arange(5.0)
            file[axis].attrs["units"] = "m"
    for name, title in {"neubrex": "Neubrex", "uptech": "Uptech", "das": "DAS-HDF5"}.items():
        recording, samples = read(tmp_path / f"{name}.h5")
        same(samples, X)
        assert (recording.format, recording.sample_rate, recording.start_time_ns) == (
            title,
            100,
            T0,
        )


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    import dascore

    patch = dascore.get_example_patch(shape=(5, 60), time_min="2023-11-14T22:13:20")
    patch.io.write(tmp_path / "patch.h5", "dasdae")
    for name in ("patch.pkl", "patch.dat", "patch.npy"):
        (tmp_path / name).write_bytes(pickle.dumps(patch))
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    recording, samples = read(tmp_path / "patch.h5")
    same(samples, patch.data.T)
    assert (recording.sample_rate, recording.start_time_ns) == (250, T0)
    for name in ("patch.pkl", "patch.dat", "patch.npy"):
        with pytest.raises(InputError, match="never loaded"):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("x.das", "Sentek"), ("x.h5", "damaged"), ("x.sgy", "damaged"), ("x.bin", "neither text")],
)
def test_other_files_are_refused_by_name(tmp_path, name, cause):
    (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(5000))
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(tmp_path / name)


def test_without_the_extra_the_message_names_its_packages(shared, monkeypatch):
    monkeypatch.setitem(sys.modules, "dascore.io", None)
    with pytest.raises(InputError, match=r'\[formats\] extra: run .* -m pip install "dascore'):
        read(shared / "das" / "gdr_1.h5")


@pytest.mark.parametrize("kind", ["npy", "npz", "h5", "tdms"])
def test_reading_in_pieces_never_holds_the_whole(tmp_path, kind):
    x, path = np.ones((20_000, 200), "<i2"), tmp_path / f"x.{kind}"
    writers = {"npy": np.save, "npz": np.savez_compressed, "h5": write_prodml}
    writers["tdms"] = lambda path, x: path.write_bytes(tdms_segment(x, interleaved=False))
    writers[kind](path, x)
    tracemalloc.start()
    with open_recording(path) as recording:
        total = sum(int(piece.sum()) for piece in recording.pieces(500))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == x.size
    assert peak < x.nbytes / 4
