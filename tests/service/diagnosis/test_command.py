import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from daswatch.cli import app
from mvlsw import InputError
from tests.service.diagnosis.fibres import faulty


@pytest.fixture
def file(tmp_path):
    np.save(tmp_path / "fibre.npy", faulty())
    return tmp_path / "fibre.npy"


def run(*arguments):
    return CliRunner().invoke(app, ["diagnose", *map(str, arguments)], catch_exceptions=False)


def test_text_and_plot(file):
    pytest.importorskip("matplotlib")
    text = " ".join(run(file, "--rate", 1000, "--plot", file.with_suffix(".png")).stdout.split())
    assert "+12 dB at 250-500 Hz on 4 channels (12-15)" in text
    assert "The spectrum is flat on channel 3." in text
    assert "Constant, or nearly so: channel 7." in text
    assert file.with_suffix(".png").stat().st_size > 10_000


def test_json_from_a_table_with_names(tmp_path):
    file = tmp_path / "two.csv"
    np.savetxt(file, faulty()[:, 2:4], delimiter=",", header="good,loose", comments="")
    report = json.loads(run(file, "--json", "--stop", 1000).stdout)
    assert [(row["name"], row["white"]) for row in report["channels"]] == [
        ("good", False),
        ("loose", True),
    ]


@pytest.mark.parametrize("name", ["plot.txt", "nowhere/plot.png"])
def test_a_plot_that_cannot_be_written_is_refused_first(file, name):
    with pytest.raises(InputError, match="plot"):
        run(file, "--plot", file.parent / name)


def test_bad_input_is_one_line(file):
    command = [sys.executable, "-m", "daswatch", "diagnose", file, "--channels", "99"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.endswith("from 0 to 15\n")
    assert done.stderr.count("\n") == 1
