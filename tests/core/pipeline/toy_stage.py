"""A stage that the pipeline, the store and the API know nothing of.

``python -m tests.core.pipeline.toy_stage worker`` is the command line with this stage added.
"""

import numpy as np

from mvlsw.pipeline.stage import Stage
from mvlsw.pipeline.stages import STAGES
from mvlsw.results import Event, Rows, SeriesBlock

STEP = 100


class Peaks(Stage):
    """Logs each channel's largest value in every STEP samples, and reports one above 100."""

    name = "peaks"

    def __init__(self, context):
        self._context = context
        self._next = 0
        self._peak = np.zeros(context.settings.channels)

    @classmethod
    def build(cls, context):
        return cls(context)

    def update(self, x, filled, output):
        for row in x:
            self._peak = np.fmax(self._peak, row)
            self._next += 1
            if self._next % STEP == 0:
                self._report(self._next - STEP, self._next, output)

    def _report(self, start, stop, output):
        peak, self._peak = self._peak, np.zeros_like(self._peak)
        output.series.append(SeriesBlock("peaks", start, stop, STEP, {"values": peak[None]}))
        clipped = np.array([[[peak.max() > 100]]], np.float32)
        output.rows.append(Rows("peaks", ("clipped",), ("all",), start, stop, STEP, clipped))
        if clipped.any():
            id, channel = f"{self._context.id_prefix}peak-{start}", int(peak.argmax())
            output.events.append(Event(id, "clipped", "peaks", start, stop, channel, channel, 1))

    def skip(self, length, output):
        self._next += length

    def flush(self, output):
        return

    def state(self):
        return {"next": self._next, "peak": self._peak}

    def restore(self, state):
        self._next, self._peak = state["next"], state["peak"]


if __name__ == "__main__":
    from daswatch.cli import main

    STAGES.append(Peaks)
    main()
