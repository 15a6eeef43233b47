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


def training_body(
    signals: Sequence[ArrayLike], labels: Sequence[ArrayLike], groups: Sequence[Any] | None = None
) -> dict[str, Any]:
    arrays = {f"signal_{i}": as_samples(signal) for i, signal in enumerate(signals)}
    arrays |= {f"labels_{i}": _label_array(each) for i, each in enumerate(labels)}
    if groups is not None:  # here, as thousands of them would not fit in a URL
        arrays["groups"] = np.array([str(name) for name in groups])
    file = io.BytesIO()
    np.savez(file, **arrays)  # type: ignore[arg-type]
    return {"content": file.getvalue(), "headers": {"Content-Type": "application/x-npz"}}


def _label_array(labels: ArrayLike) -> np.ndarray:
    """Labels without objects, which only a pickle could carry. None becomes "" or NaN."""
    array = np.asarray(labels)
    if not array.dtype.hasobject:
        return array
    values = array.ravel().tolist()
    blank = "" if any(isinstance(value, str) for value in values) else np.nan
    return np.array([blank if value is None else value for value in values]).reshape(array.shape)


def to_json(value: Any) -> str:
    """JSON in which NumPy's numbers and arrays are welcome."""
    return json.dumps(value, default=lambda item: item.tolist())


def json_body(members: Any) -> dict[str, Any]:
    return {"content": to_json(members), "headers": {"Content-Type": "application/json"}}
