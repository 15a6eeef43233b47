"""What each release offered, and what it stored, must work in every later one."""

import json
import tarfile

import numpy as np
import pytest

from tests.service.calls import Stream, ok
from tests.service.processes import Daswatch
from tests.service.release import data_folder, surface
from tests.service.release.record import ROOT
from tests.service.store.test_stored_state import within

RELEASES = sorted((ROOT / "tests" / "fixtures").glob("release-*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture(scope="module")
def offered(service):
    return {
        *surface.python_names(),
        *surface.flags_and_variables(),
        *surface.alerts(ROOT),
        *surface.routes(service.http),
        *surface.answers_and_metrics(service.http, "surface"),
    }


@each_release
def test_no_public_name_has_gone(release, offered):
    released = set((release / "surface.txt").read_text().splitlines())
    assert len(released) > 1000
    assert sorted(line for line in released - offered if not line.endswith(surface.NEEDED)) == []


@each_release
def test_nothing_new_is_needed_of_an_old_caller(release, offered):
    released = set((release / "surface.txt").read_text().splitlines())
    demands = (line for line in offered - released if line.endswith(surface.NEEDED))
    assert sorted(line for line in demands if surface.owner_of(line) in released) == []


@each_release
def test_its_data_folder_opens_and_its_stream_goes_on_with_no_gap(release, tmp_path):
    with tarfile.open(release / "data.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    x = data_folder.samples()
    with Daswatch(tmp_path, "serve") as serve:
        for path, stored in json.loads((release / "views.json").read_text()).items():
            assert within(stored, ok(serve.http.get(path))), path
        stream = Stream(serve.http, "well").send(x[1400:1500], 1400).send(x[1800:], 1800)
        state = stream.flush()
        assert (state["processed_samples"], state["samples_lost"]) == (2400, 0)
        assert (state["error"], state["dead_letters"], state["dead_channels"]) == (None, 0, [5])
        assert stream.spans("gap") == [(1001, 1002)]
        expected = [(start, start + data_folder.LENGTH) for start in data_folder.STRIPES]
        np.testing.assert_allclose(stream.spans("stripe"), expected, atol=20)
        assert stream.events(open=True) == []
        for source in ("detector", "model"):
            starts = dict.fromkeys(row["sample"] for row in stream.rows(source=source))
            assert list(starts) == list(range(0, 2400, 50))
