"""What a model says of itself over HTTP, and filling empty channels there."""

import numpy as np
import pytest

from daswatch import Client, ServiceError
from tests.core.classify.striped import QUICK, striped
from tests.core.imputation.fibres import smooth_fibre

X, LABELS = striped(0, 1600)


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def test_thousands_of_segments_with_one_label_each_or_none(client, service, name):
    x, names = striped(0, 2100 * 16, channels=2, run=16)
    signals, labels = np.split(x.astype(np.float32), 2100), [None, None, *names[32::16].tolist()]
    groups = [f"a recording with a long name, {i // 4}" for i in range(2100)]
    options = QUICK["likelihood"] | {"method": "likelihood", "groups": groups}
    model = client.train(name, signals, labels, **options)
    low, high = model["accuracy_interval"]
    assert 0.9 < low < model["accuracy"] <= high
    assert np.sum(model["confusion"], axis=1).tolist() == [1049 * 16] * 2
    body = {"signals": [each.tolist() for each in signals[:8]], "labels": labels[:7]}
    refused = service.http.put(f"/v1/models/{name}", json=body)
    assert (refused.status_code, "8 signals and 7" in refused.text) == (422, True)


def test_a_stream_s_model_warns_and_keeps_to_its_input(client, name):
    client.create_stream(name, channels=8, sample_rate=100.0, detector=True)
    client.send(name, striped(0, 1600, channels=8)[0])
    client.flush(name)
    spans = [("normal", 0), ("normal", 400), ("stripe", 200), ("stripe", 210)]
    ranges = [{"label": k, "start_sample": t, "stop_sample": t + 190} for k, t in spans]
    picked = [0, 2, 4, 6]
    model = client.train_on_stream(
        name, name, ranges=ranges, method="likelihood", model_channels=picked
    )
    assert (model["model_channels"], model["differentiate"]) == (picked, False)
    assert "labelled twice: samples 210 to 390" in model["warnings"][0]
    assert any("'stripe' rests on one occasion" in each for each in model["warnings"])
    client.update_stream(name, model=name)
    with pytest.raises(ServiceError, match="trained with differentiate off"):
        client.update_stream(name, differentiate=True)
    with pytest.raises(ServiceError, match="another name"):
        client.train(name, [X], [LABELS], differentiate=True)


def test_empty_and_dead_channels_are_filled_on_request(client, name):
    truth = smooth_fibre(0, 1000, 24)
    x = truth.copy()
    x[:, 5], x[:, 14], x[500:600] = np.nan, 0.0, np.nan
    client.create_stream(name, channels=24, sample_rate=100.0)
    client.send(name, x)
    client.flush(name)
    asked = {"start": 100, "stop": 900, "first_channel": 5, "last_channel": 14}
    assert np.isnan(client.samples(name, **asked).values[:, 0]).all()
    _, values, mask = client.samples(name, **asked, fill_empty=True)
    assert np.isnan(values).any(axis=1).tolist() == [500 <= t < 600 for t in range(100, 900)]
    assert mask.sum(axis=0).tolist() == [700, *[0] * 8, 700]
    assert np.nanstd((values - truth[100:900, 5:15])[:, [0, -1]]) < 0.3
    assert np.std(client.impute(x[:400], fill_empty=True).values - truth[:400]) < 0.1
