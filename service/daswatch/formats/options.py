"""What a user can say about a file that does not say it itself."""

import codecs
import math
import re
from dataclasses import dataclass

from mvlsw.errors import InputError

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_AXES = {"time": "time", "t": "time", "channel": "channel", "distance": "channel", "x": "channel"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for reading a recording. ``None`` leaves the matter to the file."""

    rate: float | None = None
    dataset: str | None = None
    axes: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    time_column: str | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.rate is not None and not (math.isfinite(self.rate) and self.rate > 0):
            raise InputError(f"the rate must be a positive number of Hz, not {self.rate}", "rate")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError("the date order must be dmy, mdy or ymd", "date_order")
        for name, tidy in _TIDY.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, tidy(value))

    @property
    def channels_first(self) -> bool:
        return self.axes == "channel,time"


def _axes(value: str) -> str:
    order = ",".join(_AXES.get(w.rstrip("s"), "?") for w in re.findall("[a-z]+", value.lower()))
    if order not in ("time,channel", "channel,time"):
        raise InputError(f"the axes must be time,channel or channel,time, not {value!r}", "axes")
    return order


def _delimiter(value: str) -> str:
    value = _DELIMITERS.get(value.lower(), value)
    if len(value) != 1 or value.isalnum() or value in '"\r\n\0.+-':
        raise InputError("the delimiter must be one punctuation mark, tab or space", "delimiter")
    return value


def _decimal(value: str) -> str:
    if value.lower() not in _DECIMALS:
        raise InputError(f"the decimal mark must be point or comma, not {value!r}", "decimal")
    return _DECIMALS[value.lower()]


def _encoding(value: str) -> str:
    try:
        b"\xff".decode(value, "replace")  # fails for codecs that are not code pages, such as idna
        "0".encode(value)
        return codecs.lookup(value).name
    except (LookupError, ValueError):
        raise InputError(f"{value!r} is no known encoding: try cp1252", "encoding") from None


_TIDY = {"axes": _axes, "delimiter": _delimiter, "decimal": _decimal, "encoding": _encoding}
