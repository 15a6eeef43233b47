import io

import h5py
import numpy as np
import pytest

from daswatch.formats import open_recording
from daswatch.formats.prodml_writer import CUSTOM, BandEnergyWriter, RawWriter
from mvlsw import InputError

START = 1_700_000_000_123_456_000


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "float64"])
def test_raw_pieces_read_back_with_rate_time_and_depths(tmp_path, dtype):
    dascore = pytest.importorskip("dascore")
    x = (np.random.default_rng(0).standard_normal((700, 6)) * 1000).astype(dtype)
    depths, path = 100 + 2.5 * np.arange(6), tmp_path / "raw.h5"
    with RawWriter(
        path, channels=6, sample_rate=2000.0, dtype=dtype, start_time_ns=START, depths=depths
    ) as writer:
        for piece in np.split(x, [1, 300, 300]):
            writer.write(piece)
    with open_recording(path) as recording:
        assert (recording.sample_rate, recording.start_time_ns) == (2000, START)
        assert recording.read().tobytes() == x.tobytes()
        np.testing.assert_array_equal(recording.depths, depths)
    patch = dascore.spool(path)[0]
    assert np.asarray(patch.data).tobytes() == x.tobytes()
    np.testing.assert_allclose(patch.get_array("distance"), depths)
    times = patch.get_array("time").astype(np.int64)
    np.testing.assert_array_equal(times, START + 500_000 * np.arange(700))


@pytest.mark.parametrize("depths", [None, [50.0, 48.0, 46.0]])
@pytest.mark.parametrize("rows", [1, 5])
def test_dascore_reads_each_band(tmp_path, depths, rows):
    dascore = pytest.importorskip("dascore")
    values = np.random.default_rng(1).random((rows, 2, 3), np.float32)
    file, bands = io.BytesIO(), [[1, 10], [10, 50]]
    with BandEnergyWriter(
        file, channels=3, sample_rate=100, bands=bands, row_rate=1, depths=depths, first_channel=7
    ) as writer:
        writer.write(values, START)
    (tmp_path / "bands.h5").write_bytes(file.getvalue())
    patches = sorted(dascore.read(tmp_path / "bands.h5"), key=lambda p: p.attrs.start_frequency)
    assert [[p.attrs.start_frequency, p.attrs.end_frequency] for p in patches] == bands
    for band, patch in enumerate(patches):
        np.testing.assert_array_equal(np.asarray(patch.data)[:rows], values[:, band])
        np.testing.assert_allclose(patch.get_array("distance"), depths or [7, 8, 9])
        assert patch.get_array("time")[0] == np.datetime64(START, "ns")


def test_uneven_depths_are_kept_and_a_lossy_type_is_refused():
    file, depths = io.BytesIO(), [0.3, 1.0, 5.0]
    with (
        RawWriter(file, channels=3, sample_rate=10, dtype="int16", depths=depths) as writer,
        pytest.raises(InputError, match="do not fit"),
    ):
        writer.write(np.zeros((2, 3), np.float32))
    with h5py.File(file) as written:
        assert written[CUSTOM]["Depth"][:].tolist() == depths
