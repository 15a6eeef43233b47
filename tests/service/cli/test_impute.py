import shutil
import subprocess

import h5py
import numpy as np
import pytest
from typer.testing import CliRunner

import mvlsw
from daswatch.cli import app
from daswatch.formats import open_recording
from tests.service.processes import DASWATCH


def impute(*arguments):
    return CliRunner().invoke(app, ["impute", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def gappy():
    x = np.sin(0.7 * np.arange(120)[:, None] + np.arange(3)).astype(np.float32)
    x[[0, 40, 41]] = x[80, 1] = np.nan
    return x


@pytest.fixture
def npy(tmp_path, gappy):
    np.save(tmp_path / "x.npy", gappy)
    return tmp_path / "x.npy"


def test_an_empty_channel_is_filled_on_request(tmp_path, gappy):
    gappy[:, 1] = np.nan
    np.save(tmp_path / "x.npy", gappy)
    assert "--fill-empty" in impute(tmp_path / "x.npy").stderr
    impute(tmp_path / "x.npy", "--fill-empty", "--force")
    expected = mvlsw.impute(gappy, fill_empty=True).values
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(np.load(tmp_path / "x.filled.npy"), expected)


def test_npy_keeps_its_type_and_axes(tmp_path, gappy):
    np.save(tmp_path / "x.npy", gappy.T)
    result = impute(tmp_path / "x.npy", "--axes", "channel,time", "--std", tmp_path / "std.npy")
    assert "Filled 10 of 360" in result.stdout
    expected = mvlsw.impute(gappy)
    np.testing.assert_array_equal(
        np.load(tmp_path / "x.filled.npy").T, expected.values, strict=True
    )
    np.testing.assert_array_equal(np.load(tmp_path / "std.npy").T, expected.std)


def test_npz_keeps_its_other_members(tmp_path, gappy):
    np.savez_compressed(tmp_path / "x.npz", raw=gappy, strain=gappy, fs=50.0)
    impute(tmp_path / "x.npz", "--dataset", "strain", "--method", "forward")
    with np.load(tmp_path / "x.filled.npz") as archive:
        np.testing.assert_array_equal(archive["strain"], mvlsw.impute(gappy, "forward").values)
        np.testing.assert_array_equal(archive["raw"], gappy)
        assert archive["fs"] == 50


def test_a_vendors_hdf5_file_stays_one(shared, tmp_path):
    path = tmp_path / "opto.hdf5"
    shutil.copyfile(shared / "das" / "decimated_optodas.hdf5", path)
    with h5py.File(path, "r+") as file:
        file["data"][100:102, 7] = np.nan
    impute(path)
    with open_recording(path) as old, open_recording(tmp_path / "opto.filled.hdf5") as new:
        assert (new.format, new.start_time_ns) == (old.format, old.start_time_ns)
        np.testing.assert_array_equal(new.read(), mvlsw.impute(old.read()).values)


def test_a_format_that_cannot_be_written_becomes_npz(shared, tmp_path):
    path = shutil.copyfile(shared / "das" / "small_channel_patch.sgy", tmp_path / "x.sgy")
    assert ".npz" in impute(path).stderr
    with open_recording(path) as old, open_recording(tmp_path / "x.filled.npz") as new:
        assert (new.sample_rate, new.start_time_ns) == (old.sample_rate, old.start_time_ns)
        np.testing.assert_array_equal(new.read(), old.read())
    with pytest.raises(mvlsw.InputError, match="cannot be written back"):
        impute(path, "-o", tmp_path / "y.sgy")


def test_a_table_keeps_its_layout_and_gains_skipped_rows(tmp_path):
    rows = [f"2024-05-01T00:00:{t:02}Z;{t},50;" for t in range(12)]
    text = "\r\n".join(["time;a;b", *rows, ""])
    (tmp_path / "x.csv").write_bytes(
        text.replace(f"{rows[4]}\r\n", "").replace(";8,50;", ";;").encode("utf-8-sig")
    )
    result = impute(tmp_path / "x.csv")
    expected = text.replace(";4,50", ";4,5").replace(";8,50", ";8,5")
    assert (tmp_path / "x.filled.csv").read_bytes() == expected.encode("utf-8-sig")
    assert "left empty: 'b'" in result.stderr


def test_the_suffix_converts(npy, gappy):
    impute(npy, "-o", npy.with_suffix(".csv"))
    written = np.loadtxt(npy.with_suffix(".csv"), np.float32, delimiter=",")
    np.testing.assert_array_equal(written, mvlsw.impute(gappy).values)


def test_nothing_is_overwritten_unasked(npy):
    before, link, other = npy.read_bytes(), npy.with_name("link.npy"), npy.with_name("other.npy")
    link.symlink_to(npy)
    other.write_text("kept")
    for arguments, message in [
        (["-o", npy, "--force"], "is the input"),
        (["--std", link, "--force"], "is the input"),
        (["-o", other], "--force"),
        (["-o", other, "--std", other, "--force"], "one file"),
        (["-o", npy.parent, "--force"], "ordinary file"),
        (["-o", npy.parent / "absent" / "x.npy"], "no folder"),
    ]:
        with pytest.raises(mvlsw.InputError, match=message):
            impute(npy, *arguments)
    assert (npy.read_bytes(), other.read_text()) == (before, "kept")
    assert len(list(npy.parent.iterdir())) == 3
    impute(npy, "-o", other, "--force")
    assert np.isfinite(np.load(other)).all()


def test_a_refusal_is_one_line(npy):
    run = subprocess.run([*DASWATCH, "impute", npy, "-o", npy], capture_output=True, text=True)
    assert run.returncode == 2
    assert run.stderr.count("\n") == 1
