"""A figure of the logs: a panel for each band, and one for the low-frequency log."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.describe import printable
from daswatch.formats.errors import MissingExtraError
from daswatch.scanning.report import extent, tally
from mvlsw import InputError
from mvlsw.results import SeriesBlock
from mvlsw.zones import even_edges

try:
    import matplotlib as mpl
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle
    from matplotlib.patheffects import withStroke
except ImportError:
    raise MissingExtraError("a plot", "plot") from None

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_COLUMNS, _BINS = 600, 300  # the most cells of a panel, along time and along the fibre
_NONE = "No lasting change was found."
_NO_SIGNAL = "#808080"
_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


class _Picture:
    """The means of one log's values in at most ``_COLUMNS`` by ``_BINS`` cells for each band."""

    def __init__(self, first: SeriesBlock, samples: int) -> None:
        shape = first.arrays["values"].shape
        self.bands = first.attributes.get("bands")
        rows = -(-samples // first.step)
        self._pool = -(-rows // _COLUMNS)
        columns = -(-rows // self._pool)
        self.samples = columns * self._pool * first.step
        self._edges = even_edges(shape[-1], min(shape[-1], _BINS))[:-1]
        self._sums, self._counts = np.zeros((2, columns, *shape[1:-1], len(self._edges)))

    def add(self, block: SeriesBlock) -> None:
        values = block.arrays["values"].astype(np.float64)
        known = np.isfinite(values)
        columns = (block.start // block.step + np.arange(len(values))) // self._pool
        for total, part in ((self._sums, np.where(known, values, 0)), (self._counts, known * 1.0)):
            np.add.at(total, columns, np.add.reduceat(part, self._edges, axis=-1))

    def means(self) -> np.ndarray:
        return self._sums / np.where(self._counts, self._counts, np.nan)


class LogPlot:
    """Gathers a scan's logs as they pass, and draws them at the end with the slow events."""

    def __init__(self, path: Path, samples: int) -> None:
        if path.suffix.lower() not in _FORMATS:
            raise InputError(f"end the name of the plot in one of {', '.join(_FORMATS)}", "plot")
        self._path, self._samples = path, samples
        self._pictures: dict[str, _Picture] = {}

    def add(self, block: SeriesBlock) -> None:
        if block.name in ("band_energy", "low_frequency"):
            if block.name not in self._pictures:
                self._pictures[block.name] = _Picture(block, self._samples)
            self._pictures[block.name].add(block)

    def save(self, result: dict[str, Any]) -> None:
        """Draw the figure. ``result`` is the scan's, as ``--json`` prints it."""
        # Cells that are all unknown are expected, and so are names in letters that the font lacks.
        with warnings.catch_warnings(action="ignore"), mpl.rc_context({"text.parse_math": False}):
            panels = self._panels()
            across = min(max(len(panels), 1), 3)
            down = max(math.ceil(len(panels) / across), 1)
            figure = Figure((5.2 * max(across, 2), 2.9 * down + 0.8), layout="constrained")
            events = [e for e in result["events"] if "bands" in result or _is_slow(e)]
            name = printable(Path(result["file"]).name)
            figure.suptitle(f"{name}: {extent(result)}\n{tally(events) if events else _NONE}")
            for place, panel in enumerate(panels, 1):
                self._draw(figure.add_subplot(down, across, place), *panel, events, result)
            figure.savefig(self._path, dpi=100)

    def _panels(self) -> list[tuple[_Picture, np.ndarray, list[float] | None]]:
        panels: list[tuple[_Picture, np.ndarray, list[float] | None]] = []
        if energy := self._pictures.get("band_energy"):
            levels = 10 * np.log10(energy.means())
            panels += [(energy, levels[:, i], band) for i, band in enumerate(energy.bands or ())]
        if strain := self._pictures.get("low_frequency"):
            panels.append((strain, strain.means() - np.nanmedian(strain.means(), axis=0), None))
        return panels

    def _draw(
        self,
        axes: Axes,
        picture: _Picture,
        cells: np.ndarray,
        band: list[float] | None,
        events: list[dict[str, Any]],
        result: dict[str, Any],
    ) -> None:
        rate, first, top = result["sample_rate"], result["first_sample"], result["first_channel"]
        unit, seconds = next((u for u in _UNITS if self._samples / rate >= 3 * u[1]), _UNITS[-1])
        scale, finite = rate * seconds, cells[np.isfinite(cells)]
        low, high = np.percentile(finite, [1, 99.7]) if len(finite) else (0, 1)
        if band is None:
            low, high = -max(-low, high), max(-low, high)
        image = axes.imshow(
            cells.T,
            mpl.colormaps["viridis" if band else "RdBu_r"].with_extremes(bad=_NO_SIGNAL),
            vmin=low,
            vmax=high,
            aspect="auto",
            interpolation="nearest",
            extent=(
                first / scale,
                (first + picture.samples) / scale,
                top + result["channels"] - 0.5,
                top - 0.5,
            ),
        )
        axes.figure.colorbar(image, ax=axes, label="dB" if band else "less the channel's median")
        title = f"{band[0]:.3g} to {band[1]:.4g} Hz" if band else "Low frequency"
        limits = (first / scale, (first + self._samples) / scale)
        axes.set(title=title, xlabel=unit, ylabel="channel", xlim=limits)
        stroke = withStroke(linewidth=2.6, foreground="black")
        for path in (e["detail"]["path"] for e in events if band and "path" in e["detail"]):
            times, channels = np.transpose(path)
            axes.plot(times / scale, channels, "w--", linewidth=1.1, path_effects=[stroke])
        for event in (event for event in events if _shows_in(event, band)):
            start, stop = event["start_sample"] / scale, event["stop_sample"] / scale
            width = event["last_channel"] - event["first_channel"] + 1
            outline = Rectangle((start, event["first_channel"] - 0.5), stop - start, width)
            outline.set(fill=False, edgecolor="white", linewidth=1.1, path_effects=[stroke])
            axes.add_patch(outline)


def _is_slow(event: dict[str, Any]) -> bool:
    return event["kind"] == "level_shift" or bool(event["detail"].get("slow"))


def _shows_in(event: dict[str, Any], band: list[float] | None) -> bool:
    detail = event["detail"]
    if band is None:
        return detail.get("quantity") == "strain"
    changes = detail.get("changes") or detail.get("bands", ())
    return any([change["low_hz"], change["high_hz"]] == band for change in changes)
