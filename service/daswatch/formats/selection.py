"""Choosing a range of a recording's time and of its channels."""

import re
from dataclasses import replace

from daswatch.formats.metadata.dates import DateReader
from daswatch.formats.recording import Recording
from daswatch.formats.views import Window
from mvlsw.errors import InputError


def parse_row(
    field: str, position: str | int, rate: float | None, start_time_ns: int | None
) -> int:
    """The row that the option ``field`` means: ``2500``, ``2.5s`` or ``2024-05-01T12:00:02.5``."""
    text = str(position).strip()
    if re.fullmatch(r"[0-9]{1,18}", text):
        return int(text)
    if re.fullmatch(r"([0-9]{1,12}\.?[0-9]*|\.[0-9]+) ?s", text):
        seconds = float(text[:-1])
    elif re.match(r"\d{4}-", text) and (time_ns := DateReader().instant(text)) is not None:
        if start_time_ns is None:
            raise InputError(f"the samples have no dates: give {field} in seconds, as 2.5s", field)
        seconds = (time_ns - start_time_ns) / 1e9
    else:
        raise InputError(
            f"{field} takes a sample number, or seconds such as 2.5s, or a date and time such as "
            f"2024-05-01T12:00:00Z, not {text!r:.40}",
            field,
        )
    if rate is None:
        raise InputError(f"{field} is in seconds, so give the sample rate too", "rate")
    return round(min(max(seconds * rate, 0), 1e18))


def parse_selection(
    recording: Recording, start: str | None, stop: str | None, channels: str | None
) -> tuple[range, range]:
    """The rows and the columns that the options choose. None leaves an end open."""
    length, width = recording.shape
    first = 0 if start is None else _row(recording, "start", start)
    last = length if stop is None else min(_row(recording, "stop", stop), length)
    if first >= last:
        raise InputError(
            f"--start and --stop leave samples {first:,} to {last:,} of the {length:,} in the "
            "recording, which is none",
            "start" if start is not None else "stop",
        )
    if channels is None:
        return range(first, last), range(width)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", channels)
    columns = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not columns or columns.stop > width:
        raise InputError(
            f"--channels takes one range of columns within 0-{width - 1}, not {channels!r:.40}",
            "channels",
        )
    return range(first, last), columns


def _row(recording: Recording, field: str, text: str) -> int:
    rate = recording.sample_rate
    row = parse_row(field, text, rate, recording.start_time_ns)
    if "-" not in text:
        return row
    # A date is measured from the last point before it at which the clock was set.
    for first, time_ns in recording.anchors:
        if row < first:
            break
        row = first + parse_row(field, text, rate, time_ns)
    return row


def select(recording: Recording, rows: range, columns: range) -> Recording:
    """A part of a recording. It can be read for as long as the whole is open."""
    if (len(rows), len(columns)) == recording.shape:
        return recording
    chosen, first = slice(columns.start, columns.stop), rows.start
    depths, numbers = recording.depths, recording.channel_numbers
    return replace(
        recording,
        samples=Window(recording.samples, rows, columns),
        start_time_ns=recording.time_ns(first),
        anchors=[(row - first, time) for row, time in recording.anchors if first < row < rows.stop],
        gaps=[range(gap.start - first, gap.stop - first) for gap in recording.gaps],
        depths=None if depths is None else depths[chosen],
        channel_numbers=None if numbers is None else numbers[chosen],
        names=recording.names and recording.names[chosen],
        labels=recording.labels and recording.labels[first : rows.stop],
        velocity=recording.velocity and len(columns) > 1,
    )
