"""What is known of streams, read from the broker and from history as if they were one store."""

from daswatch.records.event_query import EventPage, EventQuery
from daswatch.records.records import Records, StreamRecords

__all__ = ["EventPage", "EventQuery", "Records", "StreamRecords"]
