"""The band-energy and low-frequency logs, and the reference of level shifts."""

from typing import Any, Literal, TypedDict, Unpack

import numpy as np

from daswatch.answers.levels import AcceptedChannels, Reference
from daswatch.client.base import AS_HDF5, Calls, Time, stream_path, time_text
from daswatch.client.encoding import json_body


class LogRange(TypedDict, total=False):
    """A part of a log. Its rows are averaged until there are at most ``columns`` of them."""

    start: int | None
    stop: int | None
    start_time: Time | None
    stop_time: Time | None
    first_channel: int | None
    last_channel: int | None
    columns: int | None


def _query(part: LogRange) -> dict[str, Any]:
    times = {"start_time": part.get("start_time"), "stop_time": part.get("stop_time")}
    return {**part, **{name: time_text(time) for name, time in times.items()}}


class LevelCalls(Calls):
    def band_energy(self, stream: str, **part: Unpack[LogRange]) -> dict[str, Any]:
        """Band energy, with ``db`` as a ``(row, band, channel)`` array. NaN is unknown."""
        log = self._read(stream_path(stream, "band-energy"), _query(part))
        return log | {"db": np.array(log["db"], np.float64, ndmin=3)[: len(log["samples"])]}

    def low_frequency(self, stream: str, **part: Unpack[LogRange]) -> dict[str, Any]:
        """The low-frequency log, with ``values`` as a ``(row, channel)`` array. NaN is unknown."""
        log = self._read(stream_path(stream, "low-frequency"), _query(part))
        return log | {"values": np.array(log["values"], np.float64, ndmin=2)[: len(log["samples"])]}

    def log_file(
        self, stream: str, log: Literal["band-energy", "low-frequency"], **part: Unpack[LogRange]
    ) -> bytes:
        """A log as the bytes of a PRODML HDF5 file, averaged only if ``columns`` is given."""
        path = stream_path(stream, log)
        return self._transport.request("GET", path, _query(part), headers=AS_HDF5).content

    def reference(self, stream: str) -> Reference:
        """The reference level of each band and channel, and the present level beside it."""
        return self._json("GET", stream_path(stream, "reference"))

    def accept_reference(
        self, stream: str, *, first_channel: int | None = None, last_channel: int | None = None
    ) -> AcceptedChannels:
        """Take the present level of some channels, by default all, as their reference."""
        members = {"first_channel": first_channel, "last_channel": last_channel}
        return self._json("POST", stream_path(stream, "reference"), **json_body(members))
