"""What a scan does with rows of probabilities, which may be too many to keep."""

import csv
from typing import Any, TextIO

import numpy as np

from daswatch.describe import csv_cell, iso_time
from mvlsw.results import Rows

_TRACE_POINTS = 2000


class Summary:
    """Each class's mean, peak and share of the verdicts, and its course over time.

    ``trace[i]`` is the highest probability in any zone over ``step`` samples from ``i * step``,
    and NaN where nothing was judged.
    """

    def __init__(self, classes: tuple[str, ...], samples: int) -> None:
        self.classes = classes
        self.step = -(-samples // _TRACE_POINTS)
        self.trace = np.full((-(-samples // self.step), len(classes)), np.nan, np.float32)
        self._total = np.zeros(len(classes))
        self._won = np.zeros(len(classes))

    def add(self, rows: Rows) -> None:
        starts = rows.start + rows.hop * np.arange(len(rows.values))
        stops = np.minimum(starts + rows.hop, rows.stop)
        weights = (stops - starts) / len(rows.zones)
        self._total += weights @ rows.values.sum(axis=1, dtype=np.float64)
        winners = rows.values.argmax(axis=2).ravel()
        self._won += np.bincount(winners, weights.repeat(len(rows.zones)), len(self.classes))

        highest = rows.values.max(axis=1)
        points = np.arange(rows.start // self.step, (rows.stop - 1) // self.step + 1)
        first = np.maximum(points * self.step - rows.start, 0) // rows.hop
        last = (np.minimum((points + 1) * self.step, rows.stop) - 1 - rows.start) // rows.hop
        pooled = np.maximum(np.maximum.reduceat(highest, first), highest[last])
        self.trace[points] = np.fmax(self.trace[points], pooled)

    def result(self) -> dict[str, Any]:
        def listed(values: np.ndarray) -> list[float]:
            return [round(float(value), 6) for value in values]

        return {
            "classes": list(self.classes),
            "mean": listed(self._total / self._won.sum()),
            "peak": listed(np.nanmax(self.trace, axis=0)),
            "share": listed(self._won / self._won.sum()),
        }


class RowWriter:
    """Writes CSV with a line for each row, zone and class."""

    def __init__(self, file: TextIO, sample_rate: float, first_sample: int = 0) -> None:
        self._csv, self._first_sample = csv.writer(file), first_sample
        self._period_ns = 1e9 / sample_rate
        self._csv.writerow(["source", "sample", "time", "zone", "class", "probability"])

    def add(self, rows: Rows) -> None:
        cells = [(csv_cell(zone), csv_cell(name)) for zone in rows.zones for name in rows.classes]
        for i, row in enumerate(rows.values):
            offset, time = i * rows.hop, ""
            if rows.start_time_ns is not None:
                time = iso_time(rows.start_time_ns + round(offset * self._period_ns))
            self._csv.writerows(
                (
                    rows.source,
                    self._first_sample + rows.start + offset,
                    time,
                    *names,
                    f"{value:.4g}",
                )
                for names, value in zip(cells, row.ravel().tolist(), strict=True)
            )
