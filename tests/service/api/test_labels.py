"""Training reads a label's samples as the stream's model will read the stream."""

import numpy as np
import pytest

from daswatch.api.models.examples import StreamExamples
from daswatch.records import Records
from daswatch.settings import Settings
from daswatch.store import Store
from mvlsw import InputError
from mvlsw.pipeline.conditioning.differentiate import differentiate
from tests.service.calls import Stream, noise, ok

LABEL = {"label": "a", "start_sample": 200, "stop_sample": 400}


@pytest.fixture
def store(service):
    return Store(Settings(redis_url=service.redis_url))


def examples(store, name, **members):
    records = Records(store, Settings(history=False))
    return StreamExamples(stream=name, **members).gather(store, records, 1 << 30)[0]


def test_labels_follow_a_change_of_differentiate_or_of_zones(service, store, name):
    x = noise(600, 16)
    stream = Stream(service.http, name, 16, zones=2).send(x)
    stream.flush()
    ok(service.http.post(f"{stream.path}/labels", json=LABEL | {"last_channel": 7}), 201)
    np.testing.assert_allclose(
        examples(store, name, model_channels=[1, 2])[0], x[136:464, 1:3], atol=1e-5
    )
    ok(service.http.patch(stream.path, json={"differentiate": True, "zones": 1}))
    np.testing.assert_allclose(
        examples(store, name, model_channels=[1, 2])[0], differentiate(x)[136:464, 1:3], atol=1e-5
    )
    (stacks,) = examples(store, name)
    assert np.isfinite(stacks[1:]).all()


def test_a_label_that_was_stored_differentiated_is_not_differentiated_again(service, store, name):
    stream, x = Stream(service.http, name, 4, differentiate=True), noise(600, 4)
    cut = {"start": 0, "first_channel": 0, "samples": x, "offsets": np.zeros(4)}
    store.labels.add(name, LABEL | {"first_channel": 0, "last_channel": 3}, cut)
    ok(service.http.patch(stream.path, json={"differentiate": False}))
    with pytest.raises(InputError, match="stored differentiated"):
        examples(store, name)
    ok(service.http.patch(stream.path, json={"differentiate": True}))
    np.testing.assert_array_equal(examples(store, name, model_channels=[0, 1])[0], x[:, :2])


def test_labels_of_wrapped_phase_are_unwrapped(service, store, name):
    phase = np.rint(30_000 + 10 * np.arange(600)[:, None] + 20 * noise(600, 4)).astype(np.int64)
    stream = Stream(service.http, name, 4).send(phase.astype(np.int16))
    assert stream.flush()["phase_wraps"]
    (signal,) = examples(store, name, ranges=[LABEL], model_channels=[0, 3])
    np.testing.assert_array_equal(signal, phase[136:464, [0, 3]])
