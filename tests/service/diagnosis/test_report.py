import io
import json

import numpy as np
import pytest

from daswatch.diagnosis import Limits, Source, diagnose, read_excerpt
from daswatch.diagnosis.text import as_text
from daswatch.formats.errors import TooLargeError
from mvlsw import InputError
from tests.service.diagnosis.fibres import coupled, faulty

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ROOMY = Limits(10**6, 10**8, 10**4)


def report_on(x, rate=1000, limits=ROOMY, known=None, **choice):
    source = Source(lambda start, stop: x[start:stop], x.shape, rate, **(known or {}))
    report = diagnose(read_excerpt(source, limits, **choice))
    return json.loads(json.dumps(report, allow_nan=False))


def test_good_fibre_has_nothing_to_report():
    report = report_on(coupled())
    assert report["baseline"]["steady"]
    for key in ("changes", "spikes", "dead_channels", "white_channels", "unpredicted_channels"):
        assert report[key] == []
    assert report["spectrum"]["tones"] == []
    assert "Steady enough." in as_text(report)


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_each_fault_is_named_in_any_units(unit):
    report = report_on((faulty() + 30) * unit)
    assert report["white_channels"] == report["unpredicted_channels"] == [3]
    assert (report["dead_channels"], report["empty_channels"]) == ([7], [9])
    assert report["baseline"]["steady"] is False
    assert report["baseline"]["steadiest"] == {"start": 0, "stop": pytest.approx(2000, abs=50)}
    [change] = report["changes"]
    assert change["channels"] == [12, 13, 14, 15]
    assert change["sample"] == pytest.approx(2000, abs=10)
    assert change["decibels"] == pytest.approx(12, abs=1.5)
    assert report["channels"][3]["rms"] == pytest.approx(unit, rel=0.05)


def test_a_large_change_does_not_hide_an_earlier_small_one():
    x = coupled(channels=4) * np.repeat([1, 2, 30], 1000)[:, None]
    samples = [change["sample"] for change in report_on(x)["changes"]]
    assert samples == pytest.approx([1000, 2000], abs=20)


def test_a_spike_is_reported_and_does_not_pass_for_white_noise():
    x = coupled()
    x[100] += 1e4
    report = report_on(x, known={"start_time_ns": 0})
    assert report["spikes"] == [
        {"sample": 100, "time": "1970-01-01T00:00:00.100000Z", "channels": list(range(16))}
    ]
    assert report["white_channels"] == report["changes"] == []
    assert 100 < report["baseline"]["steadiest"]["start"] < 200


def test_the_spectrum_has_the_variance_and_the_tone():
    x = coupled(8000, 3) + np.sin(2 * np.pi * 50 * np.arange(8000) / 1000)[:, None]
    spectrum = report_on(x)["spectrum"]
    assert [tone["frequency"] for tone in spectrum["tones"]] == [pytest.approx(50, abs=1)]
    total = np.sum(10 ** (np.array(spectrum["density_db"]) / 10)) * spectrum["frequencies"][0]
    assert total == pytest.approx(np.median(x.var(axis=0)), rel=0.1)
    strongest = max(spectrum["octaves"], key=lambda octave: octave["share"])
    assert (strongest["low"], strongest["high"]) == (31.25, 62.5)


def test_gaps_change_no_answer():
    x = faulty()
    x[500:900], x[::97] = np.nan, np.inf
    report = report_on(x)
    assert report["white_channels"] == report["unpredicted_channels"] == [3]
    assert report["baseline"]["unsteady_channels"] == [12, 13, 14, 15]


def test_choices_keep_the_numbers_of_the_file_and_use_neighbours_not_chosen():
    report = report_on(faulty(), channels="0,3,13-14", start="1.5s", stop=2500)
    assert [row["channel"] for row in report["channels"]] == [0, 3, 13, 14]
    assert (report["start"], report["stop"]) == (1500, 2500)
    assert report["changes"][0]["sample"] == pytest.approx(2000, abs=10)
    assert report["channels"][0]["neighbour_share"] > 0.7


def test_differentiating_removes_what_all_channels_share():
    x = coupled() + (np.arange(3000) > 1500)[:, None] * coupled(channels=1, seed=2) * 9
    assert not report_on(x)["baseline"]["steady"]
    assert report_on(x, differentiate=True)["baseline"]["steady"]


def test_what_is_left_open_is_cut_down_and_what_is_chosen_is_refused():
    limits = Limits(samples=1000, values=4000, channels=100)
    report = report_on(coupled(), limits=limits)
    assert (report["stop"], len(report["channels"]), len(report["notes"])) == (1000, 4, 2)
    for choice in ({"stop": 2000}, {"channels": "0-4"}):
        with pytest.raises(TooLargeError):
            report_on(coupled(), limits=limits, **choice)


@pytest.mark.parametrize(
    ("choice", "field"),
    [
        *[({"channels": bad}, "channels") for bad in ("16", "5-2", "a", "", [], [-1])],
        *[({"start": bad}, "start") for bad in (-1, "soon", 2990, "1e9s")],
        ({"start": 500, "stop": 400}, "stop"),
        ({"start": "1s", "rate": None}, "rate"),
        ({"rate": -1}, "rate"),
    ],
)
def test_bad_choices_name_their_field(choice, field):
    with pytest.raises(InputError) as caught:
        report_on(coupled(), **choice)
    assert caught.value.field == field


def every_other_missing():
    x = coupled(400, 2)
    x[::2] = np.nan
    return x


AWKWARD = {
    "constant": np.ones((100, 3), np.int16),
    "missing": np.full((100, 2), np.nan),
    "shortest": coupled(64, 1),
    "ramp": np.arange(500.0)[:, None] * [1, 2],
    "alternating": (np.arange(300) % 2)[:, None] * [1, 1],
    "one spike": np.eye(200, 3, -70),
    "step": (np.arange(700) > 300)[:, None],
    "goes dead": coupled(1000, 3) * (np.arange(1000) < 600)[:, None],
    "every other missing": every_other_missing(),
    "spike in the shortest": coupled(64, 2) + 1e9 * np.eye(64, 2),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_records_give_a_report_and_text(name):
    report = report_on(AWKWARD[name], rate=None)
    assert len(report["channels"]) == AWKWARD[name].shape[1]
    assert "Baseline" in as_text(report)
    if name in ("constant", "missing", "every other missing", "one spike"):
        assert report["baseline"]["steady"] is None
    if name in ("goes dead", "spike in the shortest"):
        assert report["baseline"]["steady"] is False


@pytest.mark.parametrize("x", [faulty(), AWKWARD["constant"], AWKWARD["every other missing"]])
def test_the_plot_draws(x):
    pytest.importorskip("matplotlib")
    from daswatch.diagnosis.plot import draw

    file = io.BytesIO()
    draw(report_on(x), r"$\oops$").savefig(file, format="png", dpi=30)
    assert file.getvalue().startswith(b"\x89PNG")


def test_names_cannot_steer_the_terminal():
    text = as_text(report_on(coupled(200, 2), known={"names": ["\x1b[2J", "[bold]b"]}))
    assert "\x1b" not in text
    assert "[bold]b" in text


def test_the_earthquake(shared):
    report = report_on(np.load(shared / "das/porotomo_quake.npy"), 100, channels=range(0, 500, 40))
    rises = [c["sample"] for c in report["changes"] if c["decibels"] > 0 and len(c["channels"]) > 3]
    assert rises == pytest.approx([820, 2800], abs=80)
    assert report["baseline"]["steadiest"]["stop"] < 900
