"""Arrays as request bodies."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._checks import as_series

_SENT_AS_THEY_ARE = [np.dtype(name) for name in ("int16", "int32", "float32", "float64")]


def as_samples(samples: ArrayLike) -> np.ndarray:
    """A ``(time, channel)`` array, in its own type if the service takes that."""
    if type(samples) is np.ndarray and samples.ndim == 2 and samples.dtype in _SENT_AS_THEY_ARE:
        return samples
    return as_series(samples, "samples", missing=True)


def npy_body(samples: ArrayLike) -> dict[str, Any]:
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(as_samples(samples)), allow_pickle=False)
    return {"content": file.getvalue(), "headers": {"Content-Type": "application/x-npy"}}


def training_body(signals: Sequence[ArrayLike], labels: Sequence[ArrayLike]) -> dict[str, Any]:
    arrays = {f"signal_{i}": as_samples(signal) for i, signal in enumerate(signals)}
    # Through a list, since pandas keeps text as objects, which only a pickle could carry.
    arrays |= {f"labels_{i}": np.array(np.asarray(each).tolist()) for i, each in enumerate(labels)}
    file = io.BytesIO()
    np.savez(file, **arrays)  # type: ignore[arg-type]
    return {"content": file.getvalue(), "headers": {"Content-Type": "application/x-npz"}}


def to_json(value: Any) -> str:
    """JSON in which NumPy's numbers and arrays are welcome."""
    return json.dumps(value, default=lambda item: item.tolist())


def json_body(members: Any) -> dict[str, Any]:
    return {"content": to_json(members), "headers": {"Content-Type": "application/json"}}
