import io

import numpy as np
import pytest

import mvlsw


@pytest.fixture
def gappy():
    x = np.sin(0.7 * np.arange(120)[:, None] + np.arange(3))
    x += 0.01 * np.random.default_rng(0).standard_normal(x.shape)
    x[[0, 40, 41]] = x[80, 1] = np.nan
    return x


def post_npy(service, x, accept="*/*", **params):
    file = io.BytesIO()
    np.save(file, x)
    headers = {"Content-Type": "application/x-npy", "Accept": accept}
    return service.http.post("/v1/impute", content=file.getvalue(), headers=headers, params=params)


@pytest.mark.parametrize("method", ["conditional", "forward-backward"])
def test_json_gets_the_librarys_answer(service, gappy, method):
    gappy[:, 2] = np.nan
    rows = np.where(np.isnan(gappy), None, gappy).tolist()
    response = service.http.post("/v1/impute", json={"samples": rows, "method": method})
    answer, expected = response.json(), mvlsw.impute(gappy, method)
    np.testing.assert_allclose(np.array(answer["samples"], float), expected.values, atol=1e-9)
    np.testing.assert_allclose(np.array(answer["std"], float), expected.std, atol=1e-9)
    assert answer["samples"][1] == rows[1]
    assert answer["mask"] == expected.mask.tolist()
    assert answer["empty_channels"] == [2]
    assert response.headers["X-Empty-Channels"] == "2"


def test_a_vector_comes_back_as_a_vector(service):
    answer = service.http.post("/v1/impute", json={"samples": [1, 2, None, 4]}).json()
    assert answer["samples"] == pytest.approx([1, 2, 3, 4])


def test_npy_keeps_its_type_and_axes(service, gappy):
    x = gappy.astype(">f4")
    expected = mvlsw.impute(x)
    for part, values in (("samples", expected.values), ("std", expected.std)):
        response = post_npy(service, x.T, axes="channel,time", part=part)
        answer = np.load(io.BytesIO(response.content))
        assert response.headers["X-Filled-Values"] == "10"
        np.testing.assert_allclose(answer.T, values, atol=1e-6)
        assert answer.dtype == x.dtype or part == "std"


def test_an_archive_holds_everything(service, gappy):
    archive = np.load(io.BytesIO(post_npy(service, gappy, "application/x-npz").content))
    assert set(archive) == {"samples", "std", "mask", "empty_channels"}
    np.testing.assert_array_equal(archive["mask"], np.isnan(gappy))


def test_csv_keeps_its_dialect(service):
    table = "Zeit (s);Stärke\r\n0;1,50\r\n0,5;2,50\r\n1;\r\n1,5;4,50\r\n"
    response = service.http.post(
        "/v1/impute", content=table.encode(), headers={"Content-Type": "text/csv"}
    )
    assert response.headers["Content-Type"].startswith("text/csv")
    assert response.text == table.replace("1;\r", "1;3,5\r")


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"samples": [[1], [None]], "method": "spline"}, "method"),
        ({"samples": [[1], [None]], "method": ["forward"]}, "method"),
        ({"samples": [[1, 2], [3]]}, "samples"),
        ({"samples": []}, "samples"),
    ],
)
def test_bad_bodies_name_the_field(service, body, field):
    response = service.http.post("/v1/impute", json=body)
    assert response.status_code in (400, 422)
    assert response.json()["field"] == field


@pytest.mark.parametrize("shape", [(2_000_001, 1), (2, 8193)])
def test_the_limits(service, shape):
    response = post_npy(service, np.zeros(shape, np.int8))
    assert response.status_code == 413
    assert "daswatch impute" in response.json()["detail"]
