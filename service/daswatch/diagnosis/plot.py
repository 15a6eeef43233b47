"""A diagnosis as one figure."""

import numpy as np

from daswatch.diagnosis.report import Json
from daswatch.diagnosis.text import Words
from daswatch.formats.errors import MissingExtraError

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise MissingExtraError("a plot", "plot") from None

# Okabe and Ito's colours, which colour-blind readers tell apart.
_BLUE, _ORANGE, _GREEN, _RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"


def draw(report: Json, title: str = "") -> Figure:
    """Changes in time on the left; spectrum, flatness and neighbours on the right."""
    words = Words(report)
    figure = Figure(figsize=(13, 8), layout="constrained")
    figure.suptitle(f"{title}\n{words.extent()}".strip(), parse_math=False)
    axes = figure.subplot_mosaic([["power", "spectrum"], ["changes", "tilt"], ["changes", "share"]])
    axes["power"].sharex(axes["changes"])
    axes["tilt"].sharex(axes["share"])
    if report["spectrum"]:
        _power(axes["power"], report, words)
        _spectrum(axes["spectrum"], report["spectrum"], words)
    _changes(axes["changes"], report)
    _along_fibre(axes["tilt"], report, "tilt_db", "white_channels", "white noise")
    axes["tilt"].set(title="How far from flat is the spectrum?", ylabel="tilt (dB)", ylim=(0, None))
    _along_fibre(axes["share"], report, "neighbour_share", "unpredicted_channels", "not predicted")
    axes["share"].set(title="How much do neighbours predict?", ylabel="share of power")
    axes["share"].set(xlabel="channel", ylim=(-0.03, 1.03))
    for panel in axes.values():
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize="small", loc="best", framealpha=0.8)
    return figure


def _power(axes: Axes, report: Json, words: Words) -> None:
    power, rate = report["power"], report["sample_rate"] or 1
    for band, decibels in zip(power["bands"][:5], power["decibels"], strict=False):
        values, edges = np.array(decibels, float), np.divide(power["edges"], rate)
        axes.stairs(values, edges, baseline=None, label=words.band(*band))
    if stretch := report["baseline"]["steadiest"]:
        span = stretch["start"] / rate, stretch["stop"] / rate
        axes.axvspan(*span, color=_GREEN, alpha=0.12, label="steadiest")
    low, high = axes.get_ylim()
    verdict = {True: "steady", False: "not steady", None: "not tested"}[
        report["baseline"]["steady"]
    ]
    axes.set(title=f"Power of the median channel: {verdict}", ylabel="dB from its median")
    axes.set_ylim(min(low, -3), max(high, 3))


def _changes(axes: Axes, report: Json) -> None:
    rate, rows = report["sample_rate"] or 1, report["channels"]
    changes = [
        (c["sample"], row["channel"], c["decibels"]) for row in rows for c in row["changes"] or ()
    ]
    marks = {
        ("rise", "^", _RED): [change for change in changes if change[2] > 0],
        ("fall", "v", _BLUE): [change for change in changes if change[2] < 0],
        ("spike", "x", "black"): [
            (row["spike"], row["channel"]) for row in rows if row["spike"] is not None
        ],
    }
    for (label, marker, colour), points in marks.items():
        if points:
            samples, channels = np.array(points).T[:2]
            size = 40 if len(rows) <= 64 else 9
            axes.scatter(
                samples / rate, channels, size, colour, marker=marker, label=label, clip_on=False
            )
    axes.set(title="Where each channel changes", ylabel="channel")
    axes.set(xlabel="time (s)" if report["sample_rate"] else "sample")
    axes.set_xlim(report["start"] / rate, report["stop"] / rate)
    axes.set_ylim(rows[-1]["channel"] + 0.5, rows[0]["channel"] - 0.5)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _spectrum(axes: Axes, spectrum: Json, words: Words) -> None:
    axes.semilogx(spectrum["frequencies"], spectrum["density_db"], color=_BLUE, linewidth=1)
    if tones := [tone["frequency"] for tone in spectrum["tones"]]:
        heights = np.interp(tones, spectrum["frequencies"], spectrum["density_db"])
        axes.plot(tones, heights, "o", color=_ORANGE, label="tone")
    axes.set(title="Spectrum of the median channel", xlabel=words.unit, ylabel="density (dB)")


def _along_fibre(axes: Axes, report: Json, key: str, flagged: str, label: str) -> None:
    channels = np.array([row["channel"] for row in report["channels"]])
    values = np.array([row[key] for row in report["channels"]], float)
    axes.plot(channels, values, ".", color=_BLUE, markersize=8 if len(channels) <= 64 else 3)
    if (marked := np.isin(channels, report[flagged] or [])).any():
        axes.plot(channels[marked], values[marked], "s", color=_ORANGE, markersize=4, label=label)
    if silent := report["dead_channels"] + report["empty_channels"]:
        axes.vlines(silent, 0, 1, "0.6", transform=axes.get_xaxis_transform(), label="no signal")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
