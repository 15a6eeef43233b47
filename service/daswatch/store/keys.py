"""The layout of keys, and the version of what they hold.

The braces are Redis Cluster hash tags: all the keys of a stream share one slot, so that one
script can change them together.
"""

from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote

from mvlsw import FormatError

FORMAT = 1

STREAMS = "daswatch:{service}:streams"  # hash: stream id -> samples a second
WORKERS = "daswatch:{service}:workers"  # sorted set: worker id by the end of its heartbeat
DELETED = "daswatch:{service}:deleted"  # sorted set: "<created ms> <stream id>", for history
MODELS = "daswatch:{models}:names"  # set
TRAINING_QUEUE = "daswatch:{models}:queue"  # sorted set: model name by when it may be claimed

STREAM_PARTS = (
    "meta",  # hash: settings, lease, cursor, status, counters
    "frames",  # stream: the entries that producers add
    "checkpoint",  # string: the pipeline's state at `checkpoint_cursor`, or its first piece
    "kept",  # list: "<entry id> <bytes>" of each committed entry that is still retained
    "placed",  # sorted set: "<entry id> <offset> <length> <start>" by stop sample
    "events",  # hash: event id -> JSON
    "event_index",  # sorted set: an event's summary by stop sample, infinite while open
    "event_summaries",  # hash: event id -> its member of event_index
    "closed_events",  # lists: event ids, oldest first; gaps apart, lest they crowd out the rest
    "closed_gaps",
    "feed",  # stream: what the live feed replays
    "dead_letters",  # stream
    "labels",  # hash: label id -> JSON
    "label_samples",  # hash: label id -> packed samples
    "event_changes",  # sorted set: event id by the number of its latest change
    "anchors",  # hash: sample -> time in ns, for the clock's anchors that history lacks
    "checkpoint_pieces",  # list: its other pieces, as many as meta says, then those of the next
    "new_events",  # set: the ids of the events that were first stored after the checkpoint
    "wake",  # stream: an entry here ends the owner's wait for frames
)
# These series were stored before series had names, and keep their keys.
FIRST_SERIES = ("detector_rows", "model_rows", "tiles")


@lru_cache(maxsize=16384)
def stream_key(stream: str, part: str) -> str:
    return f"daswatch:stream:{{{quote(stream, safe='')}}}:{part}"


def series_key(stream: str, name: str) -> str:
    """A sorted set of packed blocks by stop sample."""
    return stream_key(stream, name if name in FIRST_SERIES else f"series:{name}")


def series_field(name: str) -> str:
    """The field of a stream's meta that counts a series' bytes, and so says that it exists."""
    return f"{name}_bytes" if name in FIRST_SERIES else f"series:{name}"


def series_in(meta_fields: Iterable[str]) -> list[str]:
    """The names of the series that a stream's meta lists."""
    first = {series_field(name): name for name in FIRST_SERIES}
    listed = (field for field in meta_fields if field in first or field.startswith("series:"))
    return sorted(first.get(field, field.removeprefix("series:")) for field in listed)


@lru_cache(maxsize=4096)
def stream_keys(stream: str) -> tuple[bytes, ...]:
    return tuple(stream_key(stream, part).encode() for part in STREAM_PARTS)


def model_key(name: str) -> str:
    return f"daswatch:{{models}}:model:{quote(name, safe='')}"


def check_format(found: bytes | str | int, what: str) -> None:
    if int(found) != FORMAT:
        raise FormatError(
            f"{what} is stored in format version {int(found)}, and this release reads version "
            f"{FORMAT}: upgrade daswatch"
        )
