"""The figure of ``daswatch scan --plot``: a waterfall with events, and probabilities beneath."""

import warnings
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.describe import printable
from daswatch.formats.errors import MissingExtraError
from daswatch.scanning.pictures import Image, picture_for
from daswatch.scanning.report import extent, tally
from daswatch.scanning.scan import Scan
from mvlsw import InputError
from mvlsw.pipeline.conditioning.differentiate import differentiate
from mvlsw.results import Event

try:
    import matplotlib as mpl
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PatchCollection
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import Rectangle
    from matplotlib.patheffects import withStroke
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise MissingExtraError("--plot", "plot") from None

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
# Okabe and Ito's colours, which colour-blind readers tell apart. The dashes say the same again.
_STYLES: dict[str, tuple[str, Any]] = {
    "stripe": ("#E69F00", "solid"),
    "disturbance": ("#009E73", "dashed"),
    "dead_channel": ("#CC79A7", "dashdot"),
    "channel_fault": ("#D55E00", "dashdot"),
    "level_shift": ("#F0E442", "solid"),
    "gap": ("#BBBBBB", "dotted"),
}
_MORE_COLOURS = ("#56B4E9", "#0072B2", "#882255", "#999933")
_MODEL_DASHES: Any = "dotted"
_PATH_COLOUR = "white"  # a path lies on the brightest part of the picture, inside a black edge
_NO_SIGNAL = "#808080"
_MARGIN = 0.003  # of the width: an outline stands clear of a stripe that is one pixel wide


class Plot:
    """Gathers a scan's samples as they pass, and draws them at the end."""

    def __init__(self, scan: Scan, path: Path) -> None:
        if path.suffix.lower() not in _FORMATS:
            raise InputError(f"end the name of the plot in one of {', '.join(_FORMATS)}", "plot")
        self._scan, self._path = scan, path
        self._samples, self._channels = scan.recording.shape
        self._picture = picture_for(self._samples, self._channels, scan.settings.sample_rate)
        self._styles, self._colours = dict(_STYLES), cycle(_MORE_COLOURS)
        self._first_sample, self._first_channel = scan.origin
        seconds = (self._first_sample + self._samples) / scan.settings.sample_rate
        self._unit, length = (
            ("h", 3600) if seconds > 4 * 3600 else ("min", 60) if seconds > 600 else ("s", 1)
        )
        self._per_sample = 1 / scan.settings.sample_rate / length

    def add(self, piece: np.ndarray) -> None:
        self._picture.add(differentiate(piece) if self._scan.settings.differentiate else piece)

    def save(self) -> None:
        # A "$" in a name is no formula, and a letter that the font lacks is no cause for alarm.
        with mpl.rc_context({"text.parse_math": False}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            self.figure().savefig(self._path, dpi=150)

    def figure(self) -> Figure:
        sources = list(self._scan.summaries)
        figure = Figure(figsize=(13, 6.6 + 1.3 * len(sources)), layout="constrained")
        grid = figure.add_gridspec(1 + len(sources), height_ratios=[5.5] + [1] * len(sources))
        panels = list(grid.subplots(sharex=True, squeeze=False)[:, 0])
        self._draw_image(panels[0], self._picture.image())
        self._draw_depths(panels[0])
        self._draw_events(panels[0])
        for panel, source in zip(panels[1:], sources, strict=True):
            self._draw_probabilities(panel, source)
        result = self._scan.result()
        title = printable(self._scan.path.name)
        title += ", differenced along the fibre" * result["differentiate"]
        figure.suptitle(f"{title}\n{extent(result)}. {tally(result['events'])[:90]}", fontsize=11)
        panels[-1].set_xlabel(f"time ({self._unit})")
        panels[-1].set_xlim(self._time(0), self._time(self._samples))
        return figure

    def _time(self, sample: Any) -> Any:
        """Where samples of the scanned part lie on the time axis."""
        return (self._first_sample + sample) * self._per_sample

    def _style(self, kind: str) -> tuple[str, Any]:
        if kind not in self._styles:
            self._styles[kind] = (next(self._colours), "solid")
        return self._styles[kind]

    def _draw_image(self, axes: Axes, image: Image) -> None:
        top = self._first_channel - 0.5
        bottom = top + self._channels
        shown = axes.imshow(
            image.values.T,
            cmap=mpl.colormaps[image.colours].with_extremes(bad=_NO_SIGNAL),
            vmin=image.limits[0],
            vmax=image.limits[1],
            extent=(self._time(0), self._time(len(image.values) * image.step), bottom, top),
            aspect="auto",
            interpolation="nearest",
        )
        axes.set_ylim(bottom, top)
        axes.set_ylabel("channel")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.figure.colorbar(shown, ax=axes, label=image.label, extend="both", pad=0.01, aspect=30)

    def _draw_depths(self, axes: Axes) -> None:
        """A second scale, at round depths if they run one way."""
        depths = self._scan.recording.depths
        if depths is None or len(depths) < 2 or not np.isfinite(depths).all():
            return
        order, steps = np.argsort(depths), np.diff(depths)
        if (steps > 0).all() or (steps < 0).all():
            ticks = np.asarray(MaxNLocator(8).tick_values(depths.min(), depths.max()))
            ticks = ticks[(ticks >= depths.min()) & (ticks <= depths.max())]
            places = np.interp(ticks, depths[order], order)
        else:
            places = np.linspace(0, len(depths) - 1, 8).round()
            ticks = depths[places.astype(int)].round()
        scale = axes.secondary_yaxis("right")
        scale.set_ticks(self._first_channel + places, [f"{tick:g}" for tick in ticks])
        scale.set_ylabel("distance along the fibre (m)")

    def _draw_events(self, axes: Axes) -> None:
        by_kind: dict[tuple[str, bool], list[Event]] = {}
        for event in self._scan.events:
            if event.closed_because == "merged":
                continue
            by_kind.setdefault((event.kind, event.source == "model"), []).append(event)
        handles, labels = [], []
        for (kind, by_model), events in by_kind.items():
            colour, dashes = self._style(kind)
            if by_model:
                dashes = _MODEL_DASHES
            edge = [withStroke(linewidth=2.8, foreground="black")]
            # Many short gaps would hide the picture, so they are only ticked off along its top.
            if kind != "gap" or len(events) <= 20:
                self._draw_shapes(axes, events, colour, dashes, edge)
            starts = [self._time(event.start_sample) for event in events]
            top = np.full(len(starts), 1.016)
            marker = {"marker": "v", "color": colour, "markeredgecolor": "black"}
            flags = Line2D(starts, top, linestyle="none", clip_on=False, **marker)  # type: ignore[arg-type]
            flags.set_transform(axes.get_xaxis_transform())
            axes.add_artist(flags)
            handles.append(Line2D([], [], color=colour, linestyle=dashes, path_effects=edge))
            labels.append(printable(kind)[:30] + " (model)" * by_model)
        if any("path" in event.detail for events in by_kind.values() for event in events):
            handles.append(Line2D([], [], color=_PATH_COLOUR, path_effects=edge))
            labels.append("path of a moving disturbance")
        if handles:
            place: dict[str, Any] = {
                "loc": "lower left",
                "bbox_to_anchor": (0, 1.02),
                "borderaxespad": 0,
            }
            axes.legend(handles, labels, ncols=8, frameon=False, handlelength=3, **place)

    def _draw_shapes(
        self, axes: Axes, events: list[Event], colour: str, dashes: Any, edge: list[Any]
    ) -> None:
        """Draw a moving source as its path, a wave as a line in a thin box, others as boxes."""
        style: dict[str, Any] = {"edgecolor": colour, "facecolor": "none", "zorder": 3}
        paths = [np.array(event.detail["path"]) for event in events if "path" in event.detail]
        lines = [np.c_[self._time(p[:, 0]), self._first_channel + p[:, 1]] for p in paths]
        boxes = [box for e in events if "path" not in e.detail for box in self._outlines(e)]
        waves = [
            box for e in events if len(e.detail.get("path", ())) == 2 for box in self._outlines(e)
        ]
        style |= {"linewidth": 1.5, "path_effects": edge, "clip_on": False}
        thin: dict[str, Any] = style | {"linewidth": 1, "path_effects": []}
        of_paths: dict[str, Any] = style | {"edgecolor": _PATH_COLOUR}
        for collection in (
            PatchCollection(boxes, linestyle=dashes, **style),
            PatchCollection(waves, linestyle=dashes, **thin),
            LineCollection(lines, **of_paths),
        ):
            if collection.get_paths():
                axes.add_collection(collection, autolim=False)

    def _outlines(self, event: Event) -> list[Rectangle]:
        """One box, or one for each channel of a group of faults."""
        margin = _MARGIN * (2 if event.source == "model" else 1)  # or one would hide the other
        pad_x, pad_y = margin * self._samples, 2 * margin * self._channels
        left, right = self._time(event.start_sample - pad_x), self._time(event.stop_sample + pad_x)
        if event.kind == "channel_fault" and "channels" in event.detail:
            # Faults come and go within such an event, so only its start is marked.
            right = self._time(event.start_sample + pad_x)
            ranges = [(channel, channel) for channel in event.detail["channels"]]
        else:
            ranges = [(event.first_channel, event.last_channel)]
        boxes = []
        for first, last in ranges:
            top, bottom = max(first - pad_y, 0) - 0.5, min(last + pad_y, self._channels - 1) + 0.5
            boxes.append(Rectangle((left, self._first_channel + top), right - left, bottom - top))
        return boxes

    def _draw_probabilities(self, axes: Axes, source: str) -> None:
        summary = self._scan.summaries[source]
        edges = self._time(np.arange(len(summary.trace) + 1) * summary.step)
        handles, labels = [], []
        for name, trace in zip(summary.classes, summary.trace.T, strict=True):
            if name != self._scan.background[source]:
                colour = self._style(name)[0]
                axes.stairs(trace, edges, fill=True, color=colour, alpha=0.2, linewidth=0)
                handles.append(axes.stairs(trace, edges, baseline=None, color=colour, lw=1.3))
                labels.append(printable(name)[:20])
        axes.set_ylim(-0.04, 1.04)
        axes.set_yticks([0, 0.5, 1])
        axes.set_ylabel(f"{source}:\nprobability")
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(handles, labels, ncols=8, frameon=False, fontsize=9, **place)
