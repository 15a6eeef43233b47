"""The stored states of the logs' and the level-shift stages must open in every later release.

`python -m tests.core.detectors.level_shift.test_stored` writes the fixture. Once a version has been
released, keep its file as it is, and add one for the next.
"""

from pathlib import Path

import numpy as np
import pytest

from mvlsw._state import pack, unpack
from mvlsw.detectors.level_shift.stage import LevelShiftStage
from mvlsw.pipeline import Output, PipelineSettings
from mvlsw.pipeline.checkpoint import restore_part, stored_part
from mvlsw.pipeline.stage import Context
from mvlsw.products.cascade.stage import LogsStage
from mvlsw.zones import make_zones

FIXTURE = Path(__file__).parents[3] / "fixtures" / "level-stages-v1.state"
RATE, CHANNELS, STORED_AT = 20, 16, 4053  # while the reference is provisional and a shift is open


def samples():
    """A leak of 30 dB on channels 4 to 9, from 60 s to 300 s."""
    x = np.random.RandomState(0).standard_normal((400 * RATE, CHANNELS))
    x[60 * RATE : 300 * RATE, 4:10] *= 10**1.5
    return x


def stages():
    running = {}
    context = Context(PipelineSettings(CHANNELS, RATE), make_zones(CHANNELS), None, 1, running)
    running.update({kind.name: kind(context) for kind in (LogsStage, LevelShiftStage)})
    return running


def run(running, x):
    output = Output()
    for stage in running.values():
        stage.update(x, None, output)
    return output


def test_the_stored_stages_go_on():
    resumed, stored = stages(), unpack("stages", 1, FIXTURE.read_bytes())
    for name, stage in resumed.items():
        restore_part(stage, stored[name])
    output = run(resumed, samples()[STORED_AT:])
    event = output.events[-1]
    assert (event.id, event.first_channel, event.last_channel) == ("rise-1", 4, 9)
    assert (event.start_sample, event.closed_because) == (60 * RATE, "ended")
    for name in ("band_energy", "low_frequency"):
        block, whole = (
            next(block for block in each.series if block.name == name)
            for each in (output, run(stages(), samples()))
        )
        expected = whole.arrays["values"][block.start // block.step :]
        assert block.arrays["values"] == pytest.approx(expected, rel=1e-4, abs=1e-6)


if __name__ == "__main__":
    running = stages()
    assert run(running, samples()[:STORED_AT]).events
    FIXTURE.write_bytes(pack("stages", 1, {name: stored_part(s) for name, s in running.items()}))
