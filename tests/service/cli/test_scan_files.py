"""``scan`` on several files, on a part of them, and on the shared cases that were once misread."""

import runpy

import numpy as np
import pytest

from mvlsw import InputError
from tests.service.cli.test_scan import scan_json
from tests.service.formats.writers import T0, noise, write_hdf5, write_prodml

MS = 10**6
X = noise(3000, 32)
X[1990:2010] += 5 * noise(20, 1, seed=1)  # a stripe across two files


def boxes(result):
    return [(e["kind"], e["start_sample"], e["stop_sample"]) for e in result["events"]]


def noted(result, words):
    return any(words in note for note in result["notes"])


def parts(folder, starts_ms, names="cab"):
    for name, part, start in zip(names, np.split(X, 3), starts_ms, strict=True):
        write_prodml(folder / f"{name}.h5", part, start_ns=T0 + start * MS)
    return folder


def test_a_folder_gives_the_events_of_the_whole(tmp_path):
    whole = scan_json(write_prodml(tmp_path / ".whole.h5", X))
    assert [event["kind"] for event in whole["events"]] == ["stripe"]
    (tmp_path / "notes.md").write_text("no recording")
    (tmp_path / "broken.h5").write_bytes(b"junk")
    result = scan_json(parts(tmp_path, [0, 1000, 2000]))
    assert result["events"] == whole["events"]
    assert noted(result, "left out broken.h5")
    with pytest.raises(InputError, match=r"broken\.h5"):
        scan_json(tmp_path / "a.h5", tmp_path / "broken.h5")


def test_files_with_no_time_go_by_the_numbers_in_their_names(tmp_path):
    for number, part in zip((9, 10, 11), np.split(X, 3), strict=True):
        np.save(tmp_path / f"part_{number}.npy", part)
    [(kind, start, _)] = boxes(scan_json(tmp_path, "--rate", 1000))
    assert (kind, start) == ("stripe", pytest.approx(1990, abs=3))


def test_pauses_overlaps_and_small_offsets_between_files_are_all_reported(tmp_path):
    day = 86_400_000
    result = scan_json(parts(tmp_path, [0, day, day + 1008]))
    assert boxes(result)[0] == ("gap", 1000, day)
    assert result["events"][1]["start_time"].startswith("2023-11-15T22:13:20.99")
    assert noted(result, "b.h5 starts 8 samples (8 ms) late")
    write_prodml(tmp_path / "d.h5", X[:1000], start_ns=T0 + (day + 1908) * MS)
    result = scan_json(tmp_path, "--start", day)
    assert result["samples"] == 2900
    assert noted(result, "the first 100 samples of d.h5 overlap")


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"fs": 500}, "rate of 500 Hz"),
        ({"dx": 4}, "depths from 0 to 124 m"),
        ({"units": "m/s"}, "velocity"),
    ],
)
def test_files_of_another_fibre_are_not_joined(tmp_path, other, cause):
    for name, changes in (("a.h5", {}), ("b.h5", other)):
        write_hdf5(tmp_path / name, {"data": X}, {"fs": 1000, "dx": 2} | changes)
    with pytest.raises(InputError, match=f"b.h5 has .*{cause}.*not one recording"):
        scan_json(tmp_path)


@pytest.mark.parametrize("start", ["1200", "1.2s", "2023-11-14T23:13:21.2+01:00"])
def test_a_range_counts_as_the_whole_file_does(tmp_path, start):
    path = write_prodml(tmp_path / "x.h5", X)
    result = scan_json(path, "--start", start, "--stop", 2800, "--channels", "8-27")
    assert (result["first_sample"], result["samples"], result["channels"]) == (1200, 1600, 20)
    [stripe] = result["events"]
    assert stripe["start_sample"] == pytest.approx(1990, abs=3)
    assert stripe["start_time"].startswith("2023-11-14T22:13:21.9")
    assert (stripe["first_channel"], stripe["last_channel"]) == (8, 27)
    assert (stripe["first_channel_number"], stripe["last_channel_number"]) == (108, 127)
    assert stripe["first_depth"] == pytest.approx(108 * 3.048)
    assert stripe["zones"][0] == result["zones"][0]["name"] == "8-11"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--start", "9s"], "which is none"),
        (["--stop", "soon"], "sample number"),
        (["--channels", "8-32"], "within 0-31"),
        (["--channels", "8-20", "--zones", "a=0-12"], "within --channels"),
    ],
)
def test_a_range_that_makes_no_sense_is_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        scan_json(write_prodml(tmp_path / "x.h5", X), *options)


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4"])
def test_phase_wraps_in_any_integer_type_even_beside_a_gap(tmp_path, dtype):
    phase = noise(4000, 32, "i8")
    phase[:, 8:16] += np.iinfo(dtype).max + 5 * (
        np.arange(4000)[:, None] - 2000 - 200 * np.arange(8)
    )
    phase[:, :8] += 5000
    phase[:, 16:] += 5000
    path = write_prodml(
        tmp_path / "x.h5", phase.astype(dtype)[np.r_[:900, 905:4000]], rows=np.r_[:900, 905:4000]
    )
    result = scan_json(path)
    assert boxes(result) == [("gap", 900, 905)]
    assert noted(result, "unwrapped")
    assert len(scan_json(path, "--wrap-period", 0)["events"]) > 1


@pytest.fixture(scope="module")
def cases(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    for write in runpy.run_path(str(shared / "cases" / "make_cases.py"))["CASES"]:
        write(folder)
    return folder


DATED = "2024-05-01T12:00:00.000000Z"


@pytest.mark.parametrize(
    ("name", "start", "last_depth"),
    [
        *[
            (f"{name}.h5", DATED, 126)
            for name in (
                "ai4eps",
                "prodml_unnamed_axes",
                "optasense_odh4",
                "aragon",
                "feet",
                "clock_steps_back",
            )
        ],
        *[(f"{name}.nc", DATED, 126) for name in ("float_milliseconds", "default_times", "xdas")],
        *[(name, DATED, None) for name in ("foresee.h5", "channel_per_segment.tdms")],
        *[
            (name, None, None)
            for name in ("blosc.h5", "matlab_5.mat", "classic.nc", "channels.wav")
        ],
        ("matlab_73.mat", None, 126),
    ],
)
def test_the_cases_that_hold_the_recording(cases, name, start, last_depth):
    result = scan_json(cases / name)
    assert (result["samples"], result["channels"], result["sample_rate"]) == (2000, 64, 1000)
    [stripe] = result["events"]
    assert (stripe["kind"], stripe["start_sample"]) == ("stripe", pytest.approx(1500, abs=3))
    assert (result["start_time"], stripe["last_depth"]) == (start, last_depth)


def test_the_other_cases(cases):
    apart = scan_json(cases / "segments_apart.tdms")
    assert boxes(apart)[0] == ("gap", 1000, 60_000)
    assert apart["events"][1]["start_time"].startswith("2024-05-01T12:01:00.5")
    assert scan_json(cases / "16_khz.sgy")["sample_rate"] == 16_000
    assert boxes(scan_json(cases / "fill_value.nc")) == [("gap", 1500, 1520)]
    assert boxes(scan_json(cases / "zero_filled.h5")) == [("gap", 3000, 3200)]
    assert boxes(scan_json(cases / "wrapped_int32.h5")) == []
    stepped = scan_json(cases / "clock_steps_back.h5")
    assert noted(stepped, "back by 0.5 s at sample 1000")
    assert stepped["events"][0]["start_time"].startswith("2024-05-01T12:00:01.0")
    cut = scan_json(cases / "cut_short.tdms")
    assert (cut["samples"], boxes(cut)[0][0]) == (1800, "stripe")
    assert noted(cut, "200 are absent")
    with pytest.raises(InputError, match=r"moved_away\.h5"):
        scan_json(cases / "virtual.h5")
