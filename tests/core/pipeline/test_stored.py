"""A checkpoint of each version must open in every later release.

`python -m tests.core.pipeline.test_stored` writes the fixture. Once a format has been released,
keep its file as it is, and add one for the next.
"""

from pathlib import Path

import numpy as np
import pytest

from mvlsw.pipeline import Frame, Pipeline, PipelineSettings
from tests.core.pipeline.driving import T0
from tests.core.pipeline.test_pipeline import model

FIXTURES = Path(__file__).parents[2] / "fixtures"
SETTINGS = PipelineSettings(channels=16, sample_rate=100.0, warmup=512)


def frames():
    """Channel 5 is dead, rows 1197 and 1198 are missing, and there is a stripe at 1500."""
    random = np.random.RandomState(0)  # unlike Generator, its numbers never change
    x = random.standard_normal((2000, 16)).astype(np.float32)
    x[1500:1600] += 3 * random.standard_normal((100, 1))
    x[:, 5], x[1197:1199] = 0, np.nan
    return [Frame(x[100 * i : 100 * i + 100], None, T0 + i * 10**9, str(i)) for i in range(20)]


def make_checkpoint():
    """Taken with an event open, a gap half filled, and frame 13 waiting for frame 12."""
    pipeline = Pipeline(SETTINGS)
    pipeline.set_model(model(), [0, 4, 8, 12])
    for frame in [*frames()[:12], frames()[13]]:
        pipeline.push(frame)
    return pipeline.checkpoint()


@pytest.mark.parametrize("version", [1, 2])
def test_the_stored_checkpoint_resumes(version):
    stored = (FIXTURES / f"pipeline_checkpoint_v{version}.bin").read_bytes()
    sent = frames()
    pipeline = Pipeline.resume(SETTINGS, stored, lambda t: sent[int(t)].samples)
    assert pipeline.held_tokens == ["13"]
    status = pipeline.status()
    assert not status["warming_up"]
    # Version 1 stored no defaults. Before changing one, give its old value in the migration.
    assert (status["hop"], status["max_gap"], status["reorder_wait"]) == (32, 32, 2)
    assert len(status["zones"]) == 4
    output = pipeline.push(sent[3])
    for frame in [sent[12], *sent[14:]]:
        output.extend(pipeline.push(frame))
    output.extend(pipeline.flush())

    events = {event.kind: event for event in output.events}
    assert (events["gap"].start_sample, events["gap"].stop_sample) == (1197, 1199)
    assert (events["dead_channel"].first_channel, events["dead_channel"].start_time_ns) == (5, T0)
    for kind in ("stripe", "burst"):
        assert events[kind].start_sample < 1550 < events[kind].stop_sample
    status = pipeline.status()
    assert (status["processed_samples"], status["samples_duplicate"]) == (2000, 100)


if __name__ == "__main__":
    (FIXTURES / "pipeline_checkpoint_v2.bin").write_bytes(make_checkpoint())
