import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvlsw import estimate_spectrum
from tests.service.diagnosis.fibres import coupled, faulty


def post(service, route, x, accept="*/*", **params):
    file = io.BytesIO()
    np.save(file, x)
    headers = {"Content-Type": "application/x-npy", "Accept": accept}
    return service.http.post(
        f"/v1/{route}", content=file.getvalue(), headers=headers, params=params, timeout=120
    )


def test_diagnose_takes_options_in_the_query_or_in_json(service):
    x = faulty()
    by_query = post(service, "diagnose", x, rate=1000, channels="2,3,13", start="1s").json()
    members = {"sample_rate": 1000, "channels": [2, 3, 13], "start": 1000}
    rows = np.where(np.isnan(x), None, x).tolist()
    assert service.http.post("/v1/diagnose", json={"samples": rows, **members}).json() == by_query
    assert post(service, "diagnose", x, **members).json() == by_query
    assert by_query["white_channels"] == [3]
    assert by_query["changes"][0]["channels"] == [13]


def test_diagnose_as_text_and_as_a_plot(service):
    assert (
        "Constant, or nearly so: channel 7."
        in post(service, "diagnose", faulty(), format="text").text
    )
    pytest.importorskip("matplotlib")
    assert post(service, "diagnose", faulty(), format="png").content.startswith(b"\x89PNG")


def test_spectrum_is_that_of_the_library(service):
    x = coupled(300, 3)
    expected = estimate_spectrum(x, "db2", 20)
    options = {"wavelet": "db2", "smoothing": 20, "partial": True, "step": 7, "sample_rate": 100}
    answer = service.http.post("/v1/spectrum", json={"samples": x.tolist(), **options}).json()
    assert answer["samples"] == list(range(0, 300, 7))
    assert answer["bands"][0] == [25, 50]
    assert_allclose(answer["spectrum"], expected.values[:, ::7])
    assert_allclose(answer["partial_coherence"], expected.partial_coherence()[:, ::7])
    arrays = post(service, "spectrum", x, "application/x-npz", wavelet="db2", smoothing=[20] * 8)
    assert_array_equal(np.load(io.BytesIO(arrays.content))["coherence"], expected.coherence())


def test_the_step_that_a_refusal_names_is_enough(service):
    x = coupled(4096, 5)
    refusal = post(service, "spectrum", x)
    assert refusal.status_code == 413
    assert "set step to 2 or more" in refusal.json()["detail"]
    assert post(service, "spectrum", x, step=2).status_code == 200


@pytest.mark.parametrize(
    ("route", "x", "params", "status", "field"),
    [
        ("spectrum", np.zeros((100, 33)), {}, 413, "samples"),
        ("spectrum", np.zeros(70_000), {}, 413, "samples"),
        ("spectrum", np.zeros(1), {}, 422, "samples"),
        ("spectrum", np.full(10, np.nan), {}, 422, "samples"),
        ("spectrum", np.zeros(10), {"wavelet": "morlet"}, 422, "wavelet"),
        ("spectrum", np.zeros(10), {"smoothing": "lots"}, 422, "smoothing"),
        ("spectrum", np.zeros(10), {"smoothing": 10}, 422, "smoothing"),
        ("spectrum", np.zeros(10), {"levels": -1}, 422, "levels"),
        ("spectrum", np.zeros(10), {"step": 0}, 422, "step"),
        ("diagnose", np.zeros(10), {}, 422, "samples"),
        ("diagnose", np.zeros(100), {"channels": "1"}, 422, "channels"),
        ("diagnose", np.zeros(70_000), {"stop": 70_000}, 413, "stop"),
    ],
)
def test_refusals(service, route, x, params, status, field):
    response = post(service, route, x, **params)
    assert (response.status_code, response.json()["field"]) == (status, field)
