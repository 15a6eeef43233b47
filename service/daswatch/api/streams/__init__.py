"""Routes that create streams, feed them and follow them."""

from daswatch.api.streams.state import pipeline_status

__all__ = ["pipeline_status"]
