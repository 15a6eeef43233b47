"""Writing a scan's logs to PRODML files."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats.prodml_writer import BandEnergyWriter, RawWriter
from daswatch.formats.recording import Recording
from mvlsw.products.cascade.design import Design
from mvlsw.results import SeriesBlock

_GAP_VALUES = 1 << 20  # of NaN, written at a time


class LogFile:
    """Takes a scan's blocks, and writes those of one log, with rows of NaN where there are none."""

    def __init__(
        self, name: str, path: Path, recording: Recording, design: Design, stack: ExitStack
    ) -> None:
        numbers, rate = recording.channel_numbers, design.sample_rate
        about: dict[str, Any] = {
            "channels": recording.shape[1],
            "start_time_ns": recording.start_time_ns,
            "depths": recording.depths,
            "first_channel": 0 if numbers is None else int(numbers[0]),
        }
        self._name = name
        self._writer: BandEnergyWriter | RawWriter
        if name == "band_energy":
            row_rate = rate / design.band_step
            self._writer = BandEnergyWriter(
                path, sample_rate=rate, bands=design.bands, row_rate=row_rate, **about
            )
        else:
            self._writer = RawWriter(
                path, sample_rate=rate / design.low_step, dtype=np.float32, **about
            )
        stack.enter_context(self._writer)

    def add(self, block: SeriesBlock) -> None:
        if block.name != self._name:
            return
        values, writer = block.arrays["values"], self._writer
        while missing := block.start // block.step - writer.rows:
            rows = min(missing, max(_GAP_VALUES // values[0].size, 1))
            writer.write(np.full((rows, *values.shape[1:]), np.nan, np.float32))
        writer.write(values, block.start_time_ns)
