"""The cascade's memory, from one restart to the next."""

import numpy as np

from mvlsw._state import State
from mvlsw.products._frames import read_only
from mvlsw.products.cascade import kernels
from mvlsw.products.cascade import parameters as p
from mvlsw.products.cascade.arrays import Filters, Plan, Predictor, Scratch, Sums
from mvlsw.products.cascade.design import Design
from mvlsw.zones import even_edges


def block_edges(channels: int) -> np.ndarray:
    """The blocks of the fibre whose common mode is measured. Too narrow a fibre has none."""
    return even_edges(channels, p.FIBRE_BLOCKS) if channels >= p.FIBRE_BLOCKS else np.zeros(1, int)


class Cascade:
    """Filters an unbroken run of samples that begins at sample ``origin`` of the stream."""

    def __init__(self, design: Design, channels: int, origin: int) -> None:
        self.origin = self.position = origin
        self.channels = channels
        self._predicted_from = origin  # the sample after the last that was given
        self._plan = plan = _plan(design, channels)
        blocks = len(plan.block_edges) - 1
        columns, bands, levels = channels + 2 * max(blocks - 2, 0), len(design.bands), design.levels
        self.filters = Filters(
            offset=np.zeros(columns),
            all_pass=np.zeros((levels, 4, columns)),
            earlier=np.zeros((levels, columns)),
            earlier_excluded=np.zeros(levels),
            biquads=np.zeros((len(plan.sections), 2, columns)),
            response_excluded=np.ones(bands),  # what came before the origin is unknown
            low=np.zeros(columns),
        )
        per_column = [np.zeros(columns) for _ in Predictor._fields[:-1]]
        self.predictor = Predictor._make([*per_column, np.zeros(2, np.int64)])
        self.sums = Sums(
            squares=np.zeros((bands, 2, columns)),
            outputs=np.zeros((bands, 2)),
            excluded=np.zeros(bands),
            rows_lost=np.zeros(1),
            values_lost=np.zeros(channels),
        )
        scratch = Scratch(np.zeros(columns), np.zeros(columns), np.zeros(blocks))
        self._arguments = (plan, self.filters, self.predictor, self.sums, scratch)
        self._nothing_filled = read_only(np.empty((0, channels), bool))

    def filter(self, x: np.ndarray, filled: np.ndarray | None, weights: np.ndarray) -> None:
        """Take the next samples. ``weights`` are those of the channels in their blocks."""
        mask = self._nothing_filled if filled is None else read_only(filled)
        count = self.position - self.origin
        kernels.filter_rows(read_only(x), mask, count, weights, *self._arguments)
        self.position = self._predicted_from = self.position + len(x)

    def predict(self, rows: int) -> None:
        """Run on a prediction, in place of samples that are left out or have not come."""
        count, since = self.position - self.origin, self._predicted_from - self.origin
        kernels.predict_rows(count, rows, *self._arguments, since)
        self.sums.rows_lost[0] += rows
        self.position += rows

    def state(self) -> State:
        return {
            "origin": self.origin,
            "position": self.position,
            "predicted_from": self._predicted_from,
            "arrays": self._arrays(),
        }

    def restore(self, state: State) -> None:
        self.origin, self.position = state["origin"], state["position"]
        self._predicted_from = state["predicted_from"]
        for name, array in self._arrays().items():
            array[:] = state["arrays"][name]

    def _arrays(self) -> dict[str, np.ndarray]:
        return self.filters._asdict() | self.predictor._asdict() | self.sums._asdict()


class LossCounter:
    """Counts the samples that a cascade has left out, from one reading to the next."""

    def __init__(self, cascade: Cascade) -> None:
        self._sums = cascade.sums
        self._rows, self._values = 0.0, np.zeros(cascade.channels)

    def read(self) -> tuple[float, np.ndarray]:
        """The samples left out on every channel, and the others on each channel."""
        rows, values = float(self._sums.rows_lost[0]), self._sums.values_lost.copy()
        since = rows - self._rows, values - self._values
        self._rows, self._values = rows, values
        return since

    def state(self) -> State:
        return {"rows": self._rows, "values": self._values}

    def restore(self, state: State) -> None:
        self._rows, self._values = state["rows"], state["values"]


def _plan(design: Design, channels: int) -> Plan:
    filters = design.filters
    octave_band = np.full(design.levels, -1)
    for index, band in enumerate(filters):
        if not len(band.sections):
            octave_band[band.level] = index
    return Plan(
        octave_band=octave_band,
        band_level=np.array([band.level if len(band.sections) else -1 for band in filters]),
        section_edges=np.cumsum([0, *(len(band.sections) for band in filters)]),
        sections=np.concatenate([band.sections for band in filters]),
        offset_gain=(design.bands[:, 0] == 0).astype(np.float64),
        response_rate=np.array([1 / (1 + band.delay / band.spacing) for band in filters]),
        block_edges=block_edges(channels),
        low_level=design.low_level,
    )
