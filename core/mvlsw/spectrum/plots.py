"""Plots of a spectrum. Levels count from 1, the finest, and channels from 0.

Each function returns a Matplotlib figure. ``quantity`` is ``"spectrum"``, ``"coherence"`` or
``"partial_coherence"``, and ``interval`` comes from :meth:`Spectrum.interval` or
:meth:`Spectrum.bootstrap` for the same quantity.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mvlsw._arguments import whole_number
from mvlsw.errors import InputError
from mvlsw.spectrum.bands import band_label
from mvlsw.spectrum.result import Interval, Spectrum, quantity_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANEL_CHANNELS = 10


def plot_pair(
    spectrum: Spectrum,
    first: int,
    second: int,
    level: int,
    *,
    quantity: str = "spectrum",
    interval: Interval | None = None,
    names: Sequence[str] | None = None,
) -> "Figure":
    """Plot one pair of channels at one level, against time.

    >>> from mvlsw import estimate_spectrum
    >>> spectrum = estimate_spectrum(np.eye(64, 2), sample_rate=100)
    >>> plot_pair(spectrum, 0, 1, 2, quantity="coherence").get_suptitle()
    'Coherence: channel 0 and channel 1, 12.5–25 Hz'
    """
    view = _View(spectrum, quantity, interval, names)
    figure, axes = view.figure(1, 1, (8, 3.2), view.pair_name(first, second), view.band(level))
    view.trace(axes[0, 0], level, first, second)
    return figure


def plot_level(
    spectrum: Spectrum,
    level: int,
    *,
    quantity: str = "spectrum",
    interval: Interval | None = None,
    names: Sequence[str] | None = None,
) -> "Figure":
    """Plot every pair of channels at one level, as a triangle of panels.

    >>> from mvlsw import estimate_spectrum
    >>> len(plot_level(estimate_spectrum(np.eye(64, 3)), 1).axes)
    6
    """
    view = _View(spectrum, quantity, interval, names)
    skip = int(quantity != "spectrum")  # A channel's coherence with itself is 1.
    side = len(view.names) - skip
    if not 2 * skip <= len(view.names) <= _MOST_PANEL_CHANNELS:
        raise InputError(
            f"this plot takes {1 + skip} to {_MOST_PANEL_CHANNELS} channels, not {len(view.names)}",
            "spectrum",
        )
    figure, axes = view.figure(side, side, (2 + 2.4 * side, 1 + 1.7 * side), view.band(level))
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.remove()
            continue
        view.trace(panel, level, column, row + skip)
        panel.set_title(view.pair_name(column, row + skip), fontsize="small", parse_math=False)
    return figure


def plot_levels(
    spectrum: Spectrum,
    first: int,
    second: int,
    *,
    quantity: str = "spectrum",
    interval: Interval | None = None,
    names: Sequence[str] | None = None,
) -> "Figure":
    """Plot every level of one pair of channels, a panel each.

    >>> from mvlsw import estimate_spectrum
    >>> len(plot_levels(estimate_spectrum(np.eye(64, 2)), 0, 1).axes)
    6
    """
    view = _View(spectrum, quantity, interval, names)
    levels = len(spectrum.values)
    figure, axes = view.figure(levels, 1, (8, 1 + 0.8 * levels), view.pair_name(first, second))
    for level, panel in enumerate(axes[:, 0], 1):
        view.trace(panel, level, first, second)
        panel.set_ylabel(view.band(level), rotation=0, ha="right", va="center")
    return figure


def plot_image(
    spectrum: Spectrum,
    first: int,
    second: int,
    *,
    quantity: str = "spectrum",
    names: Sequence[str] | None = None,
) -> "Figure":
    """Show one pair of channels as an image of level against time.

    >>> from mvlsw import estimate_spectrum
    >>> plot_image(estimate_spectrum(np.eye(64, 2)), 0, 0).axes[0].images[0].get_array().shape
    (6, 64)
    """
    view = _View(spectrum, quantity, None, names)
    figure, axes = view.figure(1, 1, (8, 4), view.pair_name(first, second))
    values = view.values[:, :, first, second]
    limit = float(np.abs(values).max()) or 1.0 if quantity == "spectrum" else 1.0
    power = quantity == "spectrum" and first == second
    image = axes[0, 0].imshow(
        values,
        aspect="auto",
        interpolation="nearest",
        cmap="magma" if power else "RdBu_r",
        vmin=0 if power else -limit,
        vmax=limit,
        extent=(0, view.times[-1] + view.times[1], len(values) + 0.5, 0.5),
    )
    levels = range(1, len(values) + 1)
    axes[0, 0].set_yticks(levels, [view.band(level) for level in levels])
    figure.colorbar(image)
    return figure


class _View:
    """One quantity of a spectrum, with its labels."""

    def __init__(
        self,
        spectrum: Spectrum,
        quantity: str,
        interval: Interval | None,
        names: Sequence[str] | None,
    ) -> None:
        self.values, self.quantity = quantity_of(spectrum, quantity), quantity
        self.interval, self.rate = interval, spectrum.sample_rate
        _, length, channels, _ = self.values.shape
        self.times = np.arange(length) / (self.rate or 1)
        self.names = [f"channel {i}" for i in range(channels)] if names is None else list(names)
        if len(self.names) != channels:
            raise InputError(f"names must have one entry for each of {channels} channels", "names")
        if interval is not None and np.shape(interval[0]) != self.values.shape:
            raise InputError("interval must come from the spectrum being plotted", "interval")

    def band(self, level: int) -> str:
        return band_label(whole_number(level, "level", 1, len(self.values)), self.rate)

    def pair_name(self, first: int, second: int) -> str:
        one = self.names[whole_number(first, "first", 0, len(self.names) - 1)]
        other = self.names[whole_number(second, "second", 0, len(self.names) - 1)]
        return str(one) if first == second else f"{one} and {other}"

    def figure(
        self, rows: int, columns: int, size: tuple[float, float], *subject: str
    ) -> tuple["Figure", np.ndarray]:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("plots need Matplotlib: pip install matplotlib") from None
        figure, axes = pyplot.subplots(
            rows, columns, figsize=size, sharex=True, squeeze=False, layout="constrained"
        )
        heading = self.quantity.replace("_", " ").capitalize()
        figure.suptitle(f"{heading}: {', '.join(subject)}", parse_math=False)
        for panel in axes[-1]:
            panel.set_xlabel("time (s)" if self.rate else "sample")
        return figure, axes

    def trace(self, panel: Any, level: int, first: int, second: int) -> None:
        where = np.s_[level - 1, :, first, second]
        panel.axhline(0, color="0.8", linewidth=0.8)
        if self.interval is not None:
            lower, upper = self.interval
            panel.fill_between(self.times, lower[where], upper[where], alpha=0.25, linewidth=0)
        panel.plot(self.times, self.values[where], linewidth=1)
        panel.margins(x=0)
        if self.quantity != "spectrum":
            panel.set_ylim(-1.05, 1.05)
