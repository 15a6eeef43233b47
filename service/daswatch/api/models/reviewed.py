"""Reviewed events as labels, so that a model can learn from an operator's verdicts."""

from collections.abc import Iterator
from typing import Any

from daswatch.api.events.members import all_events
from daswatch.records import EventQuery, Records, StreamRecords
from daswatch.schemas import Label

NORMAL = "normal"
_SHORTEST = 16  # samples
_BEFORE_ONSET = 32  # samples that may belong to an event though they precede its start


def reviewed_labels(
    records: Records, view: StreamRecords, most_values: int, has_normal: bool
) -> list[Label]:
    """A label for each part of a reviewed event's clip.

    Its class is the review's label, or else the kind of a real event and "normal" for a false one.
    If nothing is normal, the quiet samples before each event serve as that.
    """
    stream = view.state.stream
    longest = most_values // stream.settings.channels
    labels, lead_ins = [], []
    for event, part in _clipped_events(records, stream.id):
        review = event["review"]
        name = review["label"] or (event["kind"] if review["verdict"] == "real" else NORMAL)
        channels = {
            "first_channel": max(event["first_channel"], part["first_channel"]),
            "last_channel": min(event["last_channel"], part["last_channel"]),
        }
        if channels["first_channel"] > channels["last_channel"]:
            continue
        start = max(event["start_sample"], part["start"])
        stop = min(event["stop_sample"], part["stop"], start + longest)
        if start < stop:
            labels.append(Label(label=name, start_sample=start, stop_sample=stop, **channels))
        stop = min(event["start_sample"] - _BEFORE_ONSET, part["stop"])
        start = max(part["start"], stop - longest)
        if stop - start >= _SHORTEST:
            lead_ins.append(Label(label=NORMAL, start_sample=start, stop_sample=stop, **channels))
    if has_normal or any(label.label == NORMAL for label in labels):
        return labels
    return labels + [label for label in lead_ins if _is_quiet(records, stream.id, label)]


def _clipped_events(
    records: Records, stream_id: str
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    for verdict in ("real", "false"):
        for event in all_events(records, EventQuery(stream=stream_id, verdict=verdict)):
            yield from ((event, part) for part in records.events.clip_parts(event["id"]))


def _is_quiet(records: Records, stream_id: str, label: Label) -> bool:
    """Whether no event touches a label. A dead or faulty channel does not count."""
    query = EventQuery(stream=stream_id, start=label.start_sample, stop=label.stop_sample)
    return not any(
        event["kind"] not in ("dead_channel", "channel_fault")
        and event["first_channel"] <= label.last_channel
        and label.first_channel <= event["last_channel"]
        for event in all_events(records, query)
    )
