"""Files that are made of parts: TDMS, Sintela, SEG-Y, miniSEED and virtual datasets."""

import struct
import wave

import h5py
import numpy as np
import pytest
import segyio

from daswatch.formats.errors import IncompleteError
from mvlsw import InputError
from tests.service.formats.reading import noted, read, same
from tests.service.formats.writers import (
    T0,
    noise,
    tdms_segment,
    write_febus,
    write_hdf5,
    write_prodml,
    write_sintela,
)

X, COUNTS = noise(), noise(dtype="i2")


def tdms(tmp_path, *segments):
    (tmp_path / "x.tdms").write_bytes(b"".join(segments))
    return tmp_path / "x.tdms"


def with_gap(x, row, rows):
    return np.insert(x.astype("f4"), [row] * rows, np.nan, axis=0)


def test_tdms_with_a_channel_to_a_segment_and_a_pause(tmp_path):
    segments = [
        tdms_segment(COUNTS[row : row + 30, [c]], interleaved=False, names=[c], seconds=seconds)
        for row, seconds in ((0, 0), (30, 0.1))
        for c in range(5)
    ]
    recording, samples = read(tdms(tmp_path, *segments))
    same(samples, with_gap(COUNTS, 30, 20))
    assert recording.start_time_ns == T0


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("interleaved", [True, False])
def test_tdms_whose_channels_are_listed_in_other_orders(tmp_path, interleaved, order):
    segments = [
        tdms_segment(part[:, names], interleaved=interleaved, names=names, order=order, seconds=at)
        for part, names, at in (
            (COUNTS[:30], [4, 3, 2, 1, 0], 0),
            (COUNTS[30:], [1, 0, 2, 4, 3], 1),
        )
    ]
    same(read(tdms(tmp_path, *segments))[1], with_gap(COUNTS, 30, 470))


@pytest.mark.parametrize("times", [[0, 0, 0], [0, 0.043, 0.08]], ids=["repeated", "jittery"])
def test_tdms_times_that_show_no_pause(tmp_path, times):
    parts = zip(np.split(COUNTS, 3), times, strict=True)
    segments = [tdms_segment(part, interleaved=True, seconds=at) for part, at in parts]
    same(read(tdms(tmp_path, *segments))[1], COUNTS)


def test_tdms_channels_whose_rows_cannot_be_matched_are_refused(tmp_path):
    first = tdms_segment(COUNTS[:30, 1:], interleaved=False, names=range(1, 5))
    with pytest.raises(InputError, match="differ in length"):
        read(tdms(tmp_path, first, tdms_segment(COUNTS[30:], interleaved=False)))


@pytest.mark.parametrize("kind", ["Linear", "Polynomial"])
def test_tdms_from_labview_with_a_scale_a_clock_and_another_group(tmp_path, kind):
    from nptdms import ChannelObject, TdmsWriter

    def scale(slope):
        named = {"Scale_Type": kind, "Linear_Slope": slope, "Linear_Y_Intercept": 1.0}
        named |= {"Polynomial_Coefficients[0]": 1.0, "Polynomial_Coefficients[1]": slope}
        named |= {"Polynomial_Coefficients_Size": 2}
        return {f"NI_Scale[0]_{name}": value for name, value in named.items()}

    channels = [ChannelObject("DAS", f"ch{c}", COUNTS[:, c], scale(c + 1.0)) for c in range(5)]
    times = np.datetime64(T0, "ns").astype("M8[us]") + np.arange(60) * np.timedelta64(4, "ms")
    with TdmsWriter(tmp_path / "x.tdms") as writer:
        writer.write_segment(channels + [ChannelObject("DAS", "Time", times)] * (kind != "Linear"))
        writer.write_segment([ChannelObject("GPS", "satellites", np.arange(3))])
    recording, samples = read(tmp_path / "x.tdms")
    same(samples, COUNTS * np.arange(1.0, 6) + 1)
    assert noted(recording, "'DAS'")
    assert recording.sample_rate == (None if kind == "Linear" else 250)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda row: (row + 20 * (row >= 40), T0),
        lambda row: (0, T0 + (row + 20 * (row >= 40)) * 4 * 10**6),
    ],
    ids=["counter", "time"],
)
def test_sintela_packets_that_skip(tmp_path, stamp):
    same(read(write_sintela(tmp_path / "x.raw", X, 20, stamp))[1], with_gap(X, 40, 20))


@pytest.mark.parametrize("order", "<>")
def test_segy_revision_2(tmp_path, order):
    def header(size, **fields):
        data = bytearray(size)
        for name, value in fields.items():
            struct.pack_into(order + name[0], data, int(name[1:]) - 1, value)
        return bytes(data)

    binary = header(3600, H3217=62, H3225=5, I3269=60, d3273=62.5, B3501=2, h3505=1, I3507=1)
    trace = header(472, h109=2505, h215=-10, h157=2023, h159=318, h161=22, h163=13, h165=20, i381=7)
    traces = b"".join(trace + b"SEG00001" + c.astype(f"{order}f4").tobytes() for c in X.T)
    (tmp_path / "x.sgy").write_bytes(binary + b" " * 3200 + traces)
    recording, samples = read(tmp_path / "x.sgy")
    same(samples, X)
    assert (recording.sample_rate, recording.start_time_ns) == (16_000, T0 + 250_500_007)


@pytest.mark.parametrize("format", [1, 2, 3])
def test_segy_samples_are_those_that_segyio_reads(tmp_path, format):
    x = {1: X, 2: X.astype("i4"), 3: COUNTS}[format]
    segyio.tools.from_array2D(tmp_path / "x.sgy", x.T.copy(), format=format, dt=500)
    with segyio.open(tmp_path / "x.sgy", ignore_geometry=True) as file:
        same(read(tmp_path / "x.sgy")[1], file.trace.raw[:].T)


@pytest.mark.parametrize("version", [2, 3])
def test_miniseed_in_order_of_name_with_a_gap_and_cut_short(tmp_path, version):
    from pymseed import MS3TraceList

    traces, path = MS3TraceList(), tmp_path / "x.data"
    for c in range(5):
        for first, rows in ((0, slice(30)), (40, slice(30, 60))):
            values, start = COUNTS[rows, c].astype("i4"), T0 + first * 10**7
            traces.add_data(f"FDSN:XX_{8 + c}__H_S_F", values, "i", 100.0, starttime=start)
    traces.to_file(path, format_version=version, max_record_length=512)
    recording, samples = read(path)
    same(samples, with_gap(COUNTS, 30, 10))
    assert (recording.sample_rate, recording.start_time_ns) == (100, T0)
    path.write_bytes(path.read_bytes()[:-20])
    assert read(path)[0].cut_short


def test_a_virtual_dataset_is_read_until_a_source_goes(tmp_path):
    layout = h5py.VirtualLayout(X.shape, "f4")
    for name, rows in (("a.h5", slice(30)), ("b.h5", slice(30, 60))):
        write_hdf5(tmp_path / name, {"data": X[rows]})
        layout[rows] = h5py.VirtualSource(name, "data", (30, 5))
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    same(read(tmp_path / "all.h5")[1], X)
    write_hdf5(tmp_path / "b.h5", {"renamed": X[30:]})
    with pytest.raises(InputError, match=r"source data in b\.h5 is absent"):
        read(tmp_path / "all.h5")


def write_wav(path, x):
    with wave.open(str(path), "wb") as file:
        file.setparams((5, 2, 100, len(x), "NONE", ""))
        file.writeframes(x.tobytes())


def write_chunked(path, x):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=x, chunks=(1, 5))


WRITERS = {
    "x.npy": np.save,
    "x.wav": write_wav,
    "x.tdms": lambda path, x: path.write_bytes(tdms_segment(x, interleaved=True)),
    "chunks.tdms": lambda path, x: path.write_bytes(tdms_segment(x, interleaved=False, chunk=1)),
    "x.raw": lambda path, x: write_sintela(path, x.astype("f4"), 20),
    "x.h5": lambda path, x: write_hdf5(path, {"data": x}),
    "chunks.h5": write_chunked,
    "x.csv": lambda path, x: np.savetxt(path, x, "%d", ","),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_gives_its_whole_rows_with_a_note(tmp_path, name):
    WRITERS[name](tmp_path / name, COUNTS)
    assert not read(tmp_path / name)[0].cut_short
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-9])
    recording, samples = read(tmp_path / name)
    same(samples, COUNTS[:59])
    assert noted(recording, "cut short: its 59 whole rows")


def test_a_tdms_file_that_was_never_closed(tmp_path):
    segment = bytearray(tdms_segment(COUNTS, interleaved=False, chunk=20))
    segment[12:20] = b"\xff" * 8
    recording, samples = read(tdms(tmp_path, segment[:-14]))
    same(samples, COUNTS[:53])
    assert recording.cut_short


def test_room_that_a_stopped_writer_never_filled_is_left_out(tmp_path):
    with h5py.File(write_prodml(tmp_path / "p.h5", X), "a") as file:
        file["Acquisition/Raw[0]/RawDataTime"][45:] = 0
    recording, samples = read(tmp_path / "p.h5")
    same(samples, X[:45])
    assert noted(recording, "15 are absent")
    write_febus(tmp_path / "f.h5", X.reshape(3, 20, 5), [0, 0.2, -T0 / 1e9])
    same(read(tmp_path / "f.h5")[1], X[:40])


def test_a_cut_file_that_is_stored_by_channel_has_no_whole_row(tmp_path):
    np.save(tmp_path / "x.npy", np.asfortranarray(X))
    segyio.tools.from_array2D(tmp_path / "x.sgy", X.T.copy(), format=5, dt=500)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-600])
        with pytest.raises(IncompleteError, match="cut short"):
            read(path)
