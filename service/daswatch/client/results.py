"""What runs along a stream: probabilities, samples, the waterfall and the live feed."""

import base64
import io
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from daswatch.client.answers import (
    Row,
    Samples,
    Update,
)
from daswatch.client.base import AS_HDF5, AS_NPZ, Calls, Time, span, stream_path
from daswatch.client.live import follow


class ResultCalls(Calls):
    def probabilities(
        self,
        stream: str,
        *,
        start: int | None = None,
        stop: int | None = None,
        start_time: Time | None = None,
        stop_time: Time | None = None,
        zone: str | None = None,
        source: str | None = None,
        page_size: int | None = None,
    ) -> Iterator[Row]:
        """Rows of class probabilities, fetched a page at a time."""
        query = span(start, stop, start_time, stop_time) | {
            "zone": zone,
            "source": source,
            "limit": page_size,
        }
        for page in self._pages(stream_path(stream, "probabilities"), query):
            for row in page["rows"]:
                yield row | {"classes": page["classes"]}

    def samples(
        self,
        stream: str,
        *,
        start: int | None = None,
        stop: int | None = None,
        start_time: Time | None = None,
        stop_time: Time | None = None,
        first_channel: int | None = None,
        last_channel: int | None = None,
        remove_stripes: bool = False,
        fill_empty: bool = False,
    ) -> Samples:
        """The part of a range that the broker or a clip has, with short gaps filled.

        ``fill_empty`` also fills empty and dead channels, from those beside them.
        """
        query = span(start, stop, start_time, stop_time) | {"remove_stripes": remove_stripes}
        query |= {"first_channel": first_channel, "last_channel": last_channel}
        query |= {"fill_empty": fill_empty}
        response = self._transport.request(
            "GET", stream_path(stream, "samples"), query, headers=AS_NPZ
        )
        with np.load(io.BytesIO(response.content)) as arrays:
            return Samples(int(arrays["start"]), arrays["samples"], arrays["mask"])

    def samples_file(
        self,
        stream: str,
        *,
        start: int | None = None,
        stop: int | None = None,
        start_time: Time | None = None,
        stop_time: Time | None = None,
        first_channel: int | None = None,
        last_channel: int | None = None,
    ) -> bytes:
        """The same exactly as they were sent, as the bytes of a PRODML HDF5 file."""
        query = span(start, stop, start_time, stop_time)
        query |= {"first_channel": first_channel, "last_channel": last_channel}
        path = stream_path(stream, "samples")
        return self._transport.request("GET", path, query, headers=AS_HDF5).content

    def waterfall(
        self,
        stream: str,
        *,
        start: int | None = None,
        stop: int | None = None,
        start_time: Time | None = None,
        stop_time: Time | None = None,
        columns: int | None = None,
    ) -> dict[str, Any]:
        """The reduced picture, with ``values`` and ``marks`` decoded to arrays of bytes."""
        query = span(start, stop, start_time, stop_time) | {"columns": columns}
        picture = self._read(stream_path(stream, "waterfall"), query)
        values, marks = (
            np.frombuffer(base64.b64decode(picture[k]), np.uint8) for k in ("values", "marks")
        )
        return picture | {"values": values.reshape(-1, picture["bins"]), "marks": marks}

    def live(
        self,
        stream: str,
        *,
        only: Literal["events", "probabilities", "alarms"] | None = None,
        after: str | None = None,
    ) -> Iterator[Update]:
        """Follow a stream without end, resuming after any break with nothing lost or repeated.

        ``after`` is the ``id`` of the last update seen, or "0" for all that are kept. Without it
        the feed starts when the first update is asked for.
        """
        return follow(self._transport, stream_path(stream, "live"), only, after)
