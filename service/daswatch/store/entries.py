"""The entries of a stream of frames, as docs/interrogators.md gives them to producers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from daswatch.schemas import MAX_SAMPLE
from mvlsw import InputError
from mvlsw.pipeline.frames import MAX_TIME_NS, sample_type

VERSION = 1
DTYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}
_DTYPE_NAMES = {np.dtype(code): name for name, code in DTYPES.items()}
CONTROLS = ("flush", "release", "reset", "reference")
NEXT = "next"
# Only daswatch itself writes this field.
_MARK = "backlog_mark"
_SMALL_BYTES = 256 << 10

Fields = Mapping[bytes, bytes]


@dataclass(frozen=True)
class FrameEntry:
    """Samples and their place. With no place they follow the furthest sample seen."""

    samples: np.ndarray
    first_sample: int | None = None
    start_time_ns: int | None = None


@dataclass(frozen=True)
class Control:
    """An order to the pipeline, in its place among the frames. Only `reference` has channels."""

    name: str
    first_channel: int = 0
    last_channel: int | None = None


class FromLaterRelease(Exception):
    """A later release of daswatch wrote the entry. It is sound, so it waits for an upgrade."""


def storable(samples: np.ndarray) -> np.ndarray:
    """Return ``samples`` in C order, in the narrowest of the entry's types that holds them."""
    dtype = samples.dtype
    if dtype not in _DTYPE_NAMES:
        dtype = sample_type(dtype).newbyteorder("<")
    return np.ascontiguousarray(samples, dtype)


def encode_frame(frame: FrameEntry) -> list[object]:
    """Return an entry's names and values, in turn."""
    samples = storable(frame.samples)
    fields: list[object] = [
        "v",
        VERSION,
        "dtype",
        _DTYPE_NAMES[samples.dtype],
        "channels",
        samples.shape[1],
    ]
    if frame.start_time_ns is not None:
        fields += ["start_time_ns", frame.start_time_ns]
    if frame.first_sample is not None:
        fields += ["first_sample", frame.first_sample]
    elif frame.start_time_ns is None:
        fields += ["first_sample", NEXT]
    # The client packs bytes in C, with a copy, and a view in Python, without one.
    is_small = samples.nbytes <= _SMALL_BYTES
    return [*fields, "data", samples.tobytes() if is_small else samples.data.cast("B")]


def encode_control(control: Control) -> list[object]:
    fields: list[object] = ["v", VERSION, "control", control.name, _MARK, ""]
    if control.first_channel:
        fields += ["first_channel", control.first_channel]
    if control.last_channel is not None:
        fields += ["last_channel", control.last_channel]
    return fields


def _shown(value: bytes) -> str:
    return repr(value[:40].decode(errors="replace"))


def whole_number(fields: Fields, name: str, highest: int) -> int | None:
    value = fields.get(name.encode())
    if value is None:
        return None
    if not (value.isdigit() and len(value) <= 19) or int(value) > highest:
        raise InputError(
            f"{name} is {_shown(value)}: give a decimal integer from 0 to {highest}", name
        )
    return int(value)


def raw_samples(data: bytes | memoryview, dtype: str, channels: int) -> np.ndarray:
    """View little-endian, time-major bytes as ``(time, channel)``."""
    if dtype not in DTYPES:
        raise InputError(f"dtype is {dtype[:40]!r}: use one of {', '.join(DTYPES)}", "dtype")
    row = channels * np.dtype(DTYPES[dtype]).itemsize
    if not data or len(data) % row:
        raise InputError(
            f"the data are {len(data)} bytes, which is not one or more whole rows of {channels} "
            f"channels of {dtype} ({row} bytes a row): check the channel count and dtype",
            "data",
        )
    return np.frombuffer(data, DTYPES[dtype]).reshape(-1, channels)


def _check_release(fields: Fields) -> None:
    """Refuse an entry that daswatch wrote, with a version, control or type that is unknown here."""
    if not re.fullmatch(rb"[0-9]*", fields.get(_MARK.encode(), b"absent")):
        return
    for name, form, known in (
        ("v", rb"[1-9][0-9]?", [str(VERSION)]),
        ("control", rb"[a-z_]+", CONTROLS),
        ("dtype", rb"[a-z]+[0-9]+", DTYPES),
    ):
        value = fields.get(name.encode(), b"")
        if value and value.decode("latin-1") not in known and re.fullmatch(form, value):
            raise FromLaterRelease(
                f"a later release wrote it, with {name} = {_shown(value)}: upgrade the workers"
            )


def _control(fields: Fields, channels: int) -> Control:
    name = fields[b"control"].decode(errors="replace")
    if name not in CONTROLS or b"data" in fields:
        raise InputError(
            f"control is {_shown(fields[b'control'])}: use one of {', '.join(CONTROLS)}, in "
            "an entry with no data",
            "control",
        )
    if name != "reference":
        return Control(name)
    last = whole_number(fields, "last_channel", channels - 1)
    first = whole_number(fields, "first_channel", channels - 1 if last is None else last)
    return Control(name, first or 0, last)


def decode(fields: Fields, channels: int) -> FrameEntry | Control:
    """Return an entry's frame or control. A malformed one raises InputError."""
    _check_release(fields)
    if whole_number(fields, "v", 2**31) != VERSION:
        raise InputError(f"the entry needs the field v, set to its format version, {VERSION}", "v")
    if b"control" in fields:
        return _control(fields, channels)
    if b"data" not in fields:
        raise InputError("the entry has no field data: put the samples there", "data")
    stated = whole_number(fields, "channels", 2**31)
    if stated not in (None, channels):
        raise InputError(f"the frame has {stated} channels, the stream {channels}", "channels")
    dtype = fields.get(b"dtype", b"float32").decode(errors="replace")
    samples = raw_samples(fields[b"data"], dtype, channels)
    time_ns = whole_number(fields, "start_time_ns", MAX_TIME_NS)
    if fields.get(b"first_sample") == NEXT.encode():
        return FrameEntry(samples, None, time_ns)
    first = whole_number(fields, "first_sample", MAX_SAMPLE)
    if first is None and time_ns is None:
        raise InputError("the frame needs first_sample or start_time_ns", "first_sample")
    return FrameEntry(samples, first, time_ns)


def entry_order(entry_id: str) -> tuple[int, int]:
    """A key that sorts entry ids."""
    milliseconds, sequence = entry_id.split("-")
    return int(milliseconds), int(sequence)
