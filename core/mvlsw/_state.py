"""A versioned container for nested dictionaries of JSON values and arrays. Never a pickle.

Layout: the magic, a little-endian uint32 header length, the JSON header, then each array's bytes.
"""

import json
import math
import struct
from typing import Any

import numpy as np

from mvlsw.errors import FormatError

State = dict[str, Any]

_MAGIC = b"MVLSW\x00"
_LENGTH = struct.Struct("<I")
_ARRAY = "__array__"


def pack(kind: str, version: int, state: State) -> bytes:
    """Serialise ``state``. Tuples come back as lists, and keys must be strings."""
    buffers: list[np.ndarray] = []
    size = 0

    def encode(value: object) -> object:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"cannot store {type(value).__name__}")
        buffers.append(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
        size += value.nbytes
        return {_ARRAY: [value.dtype.str, value.shape, size - value.nbytes]}

    header = json.dumps({"kind": kind, "version": version, "state": state}, default=encode).encode()
    return b"".join([_MAGIC, _LENGTH.pack(len(header)), header, *(b.data for b in buffers)])


def unpack(kind: str, version: int, data: bytes) -> State:
    """Read what :func:`pack` wrote with this ``kind`` and ``version``. Arrays are fresh copies."""
    return unpack_versioned(kind, version, data, oldest=version)[1]


def unpack_versioned(kind: str, version: int, data: bytes, oldest: int = 1) -> tuple[int, State]:
    """Read any version from ``oldest`` to ``version``, and say which it is."""
    start = len(_MAGIC) + _LENGTH.size
    if len(data) < start or not data.startswith(_MAGIC):
        raise FormatError(f"this is not a stored {kind}")
    stop = start + _LENGTH.unpack_from(data, len(_MAGIC))[0]

    def decode(value: dict[str, Any]) -> Any:
        if _ARRAY not in value:
            return value
        dtype, shape, offset = value[_ARRAY]
        if np.dtype(dtype).kind not in "biuf":
            raise ValueError(f"an array has type {dtype}")
        return np.frombuffer(data, dtype, math.prod(shape), stop + offset).reshape(shape).copy()

    try:
        header = json.loads(data[start:stop], object_hook=decode)
        found, stored, state = header["kind"], header["version"], header["state"]
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise FormatError(f"the stored {kind} is damaged or cut short: {error}") from None
    if found != kind:
        raise FormatError(f"this is a stored {found}, not a {kind}")
    if stored not in range(oldest, version + 1):
        raise FormatError(
            f"the {kind} has format version {stored}, and this release reads version {version}: "
            "upgrade daswatch"
        )
    return stored, state


def renamed(state: State, /, **names: str) -> State:
    """A copy of ``state`` with some keys renamed, for migrations.

    >>> renamed({"heat": 1, "count": 2}, heat="cusum")
    {'cusum': 1, 'count': 2}
    """
    return {names.get(key, key): value for key, value in state.items()}
