"""`daswatch scan`: writing the logs, and judging files of band energy."""

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_array_equal

import mvlsw
from daswatch.formats import open_recording
from daswatch.formats.prodml_writer import BandEnergyWriter
from mvlsw import InputError
from mvlsw.simulate import Leak
from tests.core.detectors.level_shift.test_detector import BANDS, CHANNELS, WINDOW, rows
from tests.core.pipeline.driving import T0, noise
from tests.service.cli.test_scan import of_kind, scan, scan_json

FBE = "Acquisition/Processed/Fbe[0]"
LEAKING = rows(1000, Leak(400, 20, 29, duration=300))


def write(path, values=LEAKING, first_row=0, bands=BANDS):
    about = {"channels": CHANNELS, "sample_rate": 500, "bands": bands, "row_rate": 1 / WINDOW}
    start, depths = T0 + first_row * WINDOW * 10**9, 100.5 + 2 * np.arange(CHANNELS)
    with BandEnergyWriter(path, start_time_ns=start, depths=depths, **about) as writer:
        writer.write(values)
    return path


def test_both_logs_are_written_and_others_read_them(tmp_path):
    dascore = pytest.importorskip("dascore")
    x = noise(2400, 12)
    x[800:1600] = np.nan
    np.save(tmp_path / "x.npy", x)
    energy, slow = tmp_path / "energy.h5", tmp_path / "slow.h5"
    flags = ["--band-energy", energy, "--low-frequency", slow, "--bands", "1,10,100"]
    printed = scan(tmp_path / "x.npy", "--rate", 200, *flags).stdout
    assert "Level shifts were not looked for: the recording is too short" in printed
    expected = mvlsw.band_energy(x, 200, [1, 10, 100]).values
    assert_array_equal(np.stack([patch.data for patch in dascore.read(energy)], 1), expected)
    with open_recording(slow) as recording:
        assert recording.sample_rate == 1
        assert_array_equal(recording.read(), mvlsw.low_frequency(x, 200).values)
    assert scan_json(energy)["bands"] == [[1, 10], [10, 100]]


def test_a_file_of_band_energy_is_judged_and_drawn(tmp_path):
    result = scan_json(write(tmp_path / "log.h5"), "--plot", tmp_path / "log.png")
    (event,) = result["events"]
    assert (event["kind"], event["closed_because"]) == ("level_shift", "ended")
    assert (event["start_sample"], event["start_time"]) == (80, "2023-11-14T22:20:00.000000Z")
    assert (event["first_depth"], event["last_depth"]) == (140.5, 158.5)
    assert result["level_shift"]["state"] == "watching"
    assert imread(tmp_path / "log.png").std() > 0.1


def test_files_are_joined_by_their_times(tmp_path):
    for name, start, stop in [("c", 0, 70), ("a", 65, 120), ("b", 130, 200)]:
        write(tmp_path / f"{name}.h5", LEAKING[start:stop], start)
    result = scan_json(tmp_path, "--channels", "10-50", "--start", 4)
    (event,) = result["events"]
    assert (event["start_sample"], event["first_channel"], event["last_channel"]) == (80, 20, 29)
    assert ["5 rows that repeat" in result["notes"][0], "skip 10" in result["notes"][1]] == [
        True
    ] * 2
    write(tmp_path / "d.h5", first_row=200, bands=2 * BANDS)
    with pytest.raises(InputError, match="other bands"):
        scan(tmp_path)


@pytest.mark.parametrize(
    ("unit", "stored"), [("dB", 10 * np.log10(LEAKING)), ("RMS", LEAKING**0.5)]
)
def test_decibels_and_amplitudes_are_read_as_powers(tmp_path, unit, stored):
    with h5py.File(write(tmp_path / "log.h5", stored), "r+") as file:
        file[FBE].attrs["FbeDataUnit"] = unit
    (event,) = scan_json(tmp_path / "log.h5")["events"]
    assert event["severity_db"] == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (LEAKING[:4], "not looked for"),
        (LEAKING[:30], "only partly looked for"),
        (np.where(np.arange(200)[:, None, None] // 40 == 3, np.nan, LEAKING), "be seen for 190 s"),
        (np.where(np.arange(CHANNELS) < 3, np.nan, LEAKING), "be seen on 3 silent"),
    ],
)
def test_the_table_says_where_it_was_blind(tmp_path, values, words):
    assert words in scan(write(tmp_path / "log.h5", values)).stdout


def test_flags_that_make_no_sense_are_refused(tmp_path):
    with pytest.raises(InputError, match="--probabilities needs raw samples"):
        scan(write(tmp_path / "log.h5"), "--probabilities", tmp_path / "rows.csv")
    np.save(tmp_path / "x.npy", noise(100))
    with pytest.raises(InputError, match="--bands takes edges"):
        scan(tmp_path / "x.npy", "--rate", 200, "--bands", "low")


def test_the_tool_in_a_public_log_is_a_moving_source_and_no_trail_of_shifts(shared):
    result = scan_json(shared / "das/prodml_fbe_1.h5")
    assert (result["samples"], result["channels"], len(result["bands"])) == (453, 301, 5)
    speeds = [event["channels_per_second"] for event in of_kind(result, "disturbance")]
    assert pytest.approx(-0.12, abs=0.01) in speeds
    during_the_run = [e for e in of_kind(result, "level_shift") if e["start_sample"] > 125]
    assert all(event["last_channel"] < 95 for event in during_the_run)
