"""A diagnosis as a person reads it."""

import textwrap
from collections.abc import Callable
from itertools import groupby

import numpy as np

from daswatch.describe import printable
from daswatch.diagnosis.report import Json, weight

MOST_ROWS = 32
_WIDTH, _MOST_RANGES, _MOST_LISTED = 100, 8, 5


def as_text(report: Json, *, every_channel: bool = False) -> str:
    """Five answers in words, then a table of the channels if they are few or all are asked for."""
    words = Words(report)
    answers = {
        "Baseline": words.baseline(),
        "Changes": words.changes(),
        "White noise": words.white(),
        "Spectrum": words.spectrum(),
        "Neighbours": words.neighbours(),
        "No signal": words.silent(),
    }
    lines = [words.extent(), *(f"note: {printable(note)}" for note in report["notes"]), ""]
    for heading, sentences in answers.items():
        for i, sentence in enumerate(sentences):
            first = f"{heading * (i == 0):<13}"
            lines += textwrap.wrap(
                sentence,
                _WIDTH,
                initial_indent=first,
                subsequent_indent=" " * 13,
                break_on_hyphens=False,
            )
    if every_channel or len(report["channels"]) <= MOST_ROWS:
        lines += ["", *words.table()]
    return "\n".join(lines) + "\n"


class Words:
    def __init__(self, report: Json) -> None:
        self.report, self.rate = report, report["sample_rate"]
        self.unit = "Hz" if self.rate else "cycles/sample"
        self.rows = report["channels"]
        self.live = sum(row["state"] == "live" for row in self.rows)
        self.short = report["stop"] - report["start"] < 512
        self._position = {row["channel"]: i for i, row in enumerate(self.rows)}

    def extent(self) -> str:
        start, stop, time = self.report["start"], self.report["stop"], self.report["start_time"]
        text = f"{_count(len(self.rows))}, samples {start}:{stop}"
        if self.rate:
            text += f" at {self.rate:.6g} Hz ({(stop - start) / self.rate:.4g} s)"
        return text + (f", from {time}" if time else "")

    def baseline(self) -> list[str]:
        baseline = self.report["baseline"]
        unsteady, tested = baseline["unsteady_channels"], baseline["tested_channels"]
        if baseline["steady"] is None:
            return ["Cannot say: no channel has enough signal between its gaps."]
        if baseline["steady"]:
            rest = f", except on {self.listed(unsteady)}" if unsteady else ""
            return [
                f"Steady enough{rest}." + " So few samples show only large changes." * self.short
            ]
        text = (
            f"Not steady: power doubles, halves or spikes on {len(unsteady):,} of {_count(tested)}."
        )
        if stretch := baseline["steadiest"]:
            return [text, f"The steadiest stretch is samples {stretch['start']}:{stretch['stop']}."]
        return [text, "No part of it stands out as steadier."]

    def changes(self) -> list[str]:
        found = [(spike, "a spike") for spike in self.report["spikes"]] + [
            (change, f"{change['decibels']:+.0f} dB at {self.band(change['low'], change['high'])}")
            for change in self.report["changes"]
        ]
        found.sort(key=lambda item: -weight(item[0]))
        lines = [
            f"{self.moment(item['sample'])}: {what} on {self.listed(item['channels'], brief=True)}"
            for item, what in sorted(found[:_MOST_LISTED], key=lambda item: item[0]["sample"])
        ]
        more = ["Lesser ones are in the JSON."] * (len(found) > _MOST_LISTED)
        return lines + more or ["None found."]

    def white(self) -> list[str]:
        white = self.report["white_channels"]
        if not white:
            return ["None: every live channel has a coloured spectrum."] * bool(self.live)
        if 2 * len(white) > self.live:
            meaning = "Most of this record is the instrument's noise, or broadband noise like it."
        else:
            meaning = "Uncoupled or faded fibre looks like this."
        if self.short:
            meaning = "So few samples show only a strong colour."
        return [f"The spectrum is flat on {self.listed(white)}. {meaning}"]

    def spectrum(self) -> list[str]:
        if (spectrum := self.report["spectrum"]) is None:
            return []
        octaves = spectrum["octaves"]
        totals = np.cumsum([octave["share"] for octave in octaves])
        first, last = np.searchsorted(totals, [0.1, 0.9])
        share = sum(octave["share"] for octave in octaves[first : last + 1])
        band = self.band(octaves[last]["low"], octaves[first]["high"])
        peak = spectrum["frequencies"][np.argmax(spectrum["density_db"])]
        text = f"The median channel has {share:.0%} of its power at {band}"
        text += f", and peaks at {_figure(peak)} {self.unit}"
        if np.ptp(spectrum["density_db"]) < 6:
            text = "The median channel's is nearly flat"
        tones = ", ".join(
            f"{_figure(tone['frequency'])} {self.unit} ({tone['height_db']:+.0f} dB)"
            for tone in spectrum["tones"]
        )
        return [f"{text}."] + [f"Tones: {tones}."] * bool(tones)

    def neighbours(self) -> list[str]:
        typical, failed = (
            self.report["typical_neighbour_share"],
            self.report["unpredicted_channels"],
        )
        if typical is None:
            return ["Cannot say: no live channel has a live neighbour."]
        if failed is None:
            return [
                f"They predict only {typical:.0%} of even a good channel's power, so none stands "
                "out. The channels are far apart, or hold mostly noise."
            ]
        text = f"They predict {typical:.0%} of a good channel's power"
        if not failed:
            return [f"{text}, and no channel falls far short."]
        return [f"{text}, but under half as much on {self.listed(failed)}."]

    def silent(self) -> list[str]:
        kinds = {
            "dead_channels": "Constant, or nearly so",
            "empty_channels": "Missing, or nearly so",
        }
        return [
            f"{what}: {self.listed(self.report[key])}."
            for key, what in kinds.items()
            if self.report[key]
        ]

    def table(self) -> list[str]:
        cells: dict[str, Callable[[Json], str]] = {
            "channel": lambda row: str(row["channel"]),
            "name": lambda row: printable(row["name"] or ""),
            "depth (m)": lambda row: _shown(row["depth"], ".1f"),
            "missing": lambda row: str(row["missing"] or ""),
            "rms": lambda row: _shown(row["rms"], ".3g") or row["state"],
            "steady": lambda row: _yes(row["steady"]),
            "clearest change": self._clearest,
            "white": lambda row: _yes(row["white"]),
            "tilt (dB)": lambda row: _shown(row["tilt_db"], ".1f"),
            f"peak ({self.unit})": lambda row: _shown(row["peak"], ".4g"),
            "predicted": lambda row: _shown(row["neighbour_share"], ".0%"),
        }
        columns = [[name, *map(cell, self.rows)] for name, cell in cells.items()]
        columns = [column for column in columns if any(column[1:])]
        widths = [max(map(len, column)) for column in columns]
        return [
            "  ".join(map(str.rjust, row, widths)).rstrip() for row in zip(*columns, strict=True)
        ]

    def listed(self, channels: list[int], *, brief: bool = False) -> str:
        """``"5 channels (3, 10-13)"``. A range runs over the channels that were diagnosed."""
        if len(channels) == 1:
            return f"channel {channels[0]}"
        if len(channels) == len(self.rows):
            return f"all {_count(len(channels))}"
        runs = [
            [channel for _, channel in run]
            for _, run in groupby(
                enumerate(channels), lambda item: self._position[item[1]] - item[0]
            )
        ]
        if brief and len(runs) > 3:
            return f"{_count(len(channels))} between {channels[0]} and {channels[-1]}"
        if len(runs) > _MOST_RANGES:
            longest = sorted(sorted(runs, key=len, reverse=True)[:_MOST_RANGES])
            return f"{_count(len(channels))} ({_ranges(longest)}, ...)"
        return f"{_count(len(channels))} ({_ranges(runs)})"

    def band(self, low: float, high: float) -> str:
        return f"{_figure(low)}-{_figure(high)} {self.unit}"

    def moment(self, sample: int) -> str:
        return f"Sample {sample}" + (f" ({sample / self.rate:.5g} s)" if self.rate else "")

    def _clearest(self, row: Json) -> str:
        if row["changes"]:
            return "{decibels:+.0f} dB at {sample}".format(**row["changes"][0])
        return "" if row["spike"] is None else f"spike at {row['spike']}"


def _ranges(runs: list[list[int]]) -> str:
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _count(channels: int) -> str:
    return f"{channels:,} channel{'s' * (channels != 1)}"


def _figure(value: float) -> str:
    return np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")


def _shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _yes(value: bool | None) -> str:
    return "" if value is None else "yes" if value else "no"
