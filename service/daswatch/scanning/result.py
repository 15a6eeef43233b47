"""The parts of ``--json`` that every kind of scan has."""

from pathlib import Path
from typing import Any

from daswatch.describe import event_json, iso_time
from daswatch.formats.recording import Recording
from daswatch.scanning.origin import Origin
from mvlsw.results import Event


def recording_json(path: Path, recording: Recording, origin: Origin) -> dict[str, Any]:
    start = recording.start_time_ns
    return {
        "file": str(path),
        "format": recording.format,
        "samples": int(recording.shape[0]),
        "channels": int(recording.shape[1]),
        "first_sample": origin.sample,
        "first_channel": origin.channel,
        "sample_rate": float(recording.require_rate()),
        "start_time": None if start is None else iso_time(start),
    }


def file_event_json(event: Event, recording: Recording, origin: Origin) -> dict[str, Any]:
    """An event counted in the whole recording, with the file's own channel numbers."""
    numbers = recording.channel_numbers
    return origin.shifted(event_json(event, recording.depths)) | {
        "first_channel_number": None if numbers is None else int(numbers[event.first_channel]),
        "last_channel_number": None if numbers is None else int(numbers[event.last_channel]),
    }
