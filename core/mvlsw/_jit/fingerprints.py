"""Hashes that change whenever a function's machine code would."""

import hashlib
import inspect
import sys
import zlib
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted


def fingerprint(dispatcher: Any) -> str:
    """A hash of a function's code and options, and of every function and constant that it uses."""
    return digest(*_describe(dispatcher, set()))


def digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:16]


@cache
def _source_digest(module: str) -> str:
    """Intrinsics come with types and operators, which no function names: take their whole file."""
    return digest(inspect.getsource(sys.modules[module])) if _is_ours(module) else module


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in {"numba", "numpy", "llvmlite"}


def _names(code: CodeType) -> list[str]:
    inner = (name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c))
    return [*code.co_names, *inner]


def _describe(value: Any, seen: set[int]) -> Iterator[object]:
    """Everything in ``value`` that the machine code depends on, the same in every process."""
    if isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, zlib.crc32(value.tobytes())
    elif isinstance(value, bool | int | float | complex | str | bytes | np.generic | None):
        yield repr(value)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple | list | dict):
        yield getattr(value, "_fields", len(value))
        for item in value.items() if isinstance(value, dict) else value:
            yield from _describe(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames[: value.co_argcount]
        yield from _describe(value.co_consts, seen)
    elif is_jitted(value):
        yield from _describe((value.targetoptions, value.py_func), seen)
    elif isinstance(value, FunctionType) and _is_ours(value.__module__):
        yield value.__module__, value.__qualname__
        if id(value) not in seen:
            seen.add(id(value))
            yield from _describe(_used_by(value), seen)
    elif hasattr(value, "_defn"):  # an intrinsic
        yield value._defn.__qualname__, _source_digest(value._defn.__module__)
    else:
        yield getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", None)


def _used_by(function: FunctionType) -> list[object]:
    names = _names(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [m for m in used if isinstance(m, ModuleType) and _is_ours(m.__name__)]
    used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, *cells, *used]
