from pathlib import Path

import numpy as np
import pytest

import mvlsw
from mvlsw._state import unpack
from mvlsw.detectors.model.monitor import ModelMonitor
from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from tests.core.classify.striped import quickly, striped

FIXTURES = Path(__file__).parents[3] / "fixtures"
SETTINGS = PipelineSettings(channels=8, sample_rate=100.0, detector=False, waterfall=False)


def test_a_model_runs_on_the_channels_and_the_input_that_it_was_trained_on():
    model = quickly(*striped(0), model_channels=[1, 2, 5, 6], differentiate=False)
    x = np.random.default_rng(1).normal(size=(500, 8))
    x[:, [1, 2, 5, 6]] = striped(1, 500)[0]
    pipeline = Pipeline(SETTINGS)
    pipeline.set_model(model)
    with pytest.raises(mvlsw.InputError, match="trained with differentiate off"):
        pipeline.configure(differentiate=True)
    (event,) = pipeline.push(Frame(x)).events[-1:]
    assert (event.kind, event.first_channel, event.last_channel) == ("stripe", 1, 6)
    other = Pipeline(SETTINGS)
    other.configure(differentiate=True)
    with pytest.raises(mvlsw.InputError, match="here it is on"):
        other.set_model(model)


def test_a_stored_state_with_a_spectrum_model_and_an_open_event_resumes():
    stored = unpack("fixture", 1, (FIXTURES / "model-stage-v2.bin").read_bytes())
    monitor = ModelMonitor(mvlsw.load(FIXTURES / "model-v2-spectrum.model"), 8, zones=())
    monitor.restore(stored["state"])
    fed, flushed = monitor.update(stored["frame"]), monitor.flush()
    rows = np.concatenate([each.values for each in fed.rows + flushed.rows])
    np.testing.assert_allclose(rows, stored["rows"], atol=1e-5)
    event = (fed.events + flushed.events)[-1]
    assert [event.start_sample, event.stop_sample, event.peak_sample] == stored["event"]
