"""Compile functions with Numba, and cache the machine code on disk.

Numba's own cache goes stale when a constant or a function in another file changes, raises when its
files are damaged or the disk is full, and refuses to start without a writable folder. Here the
cache only ever saves time: whatever goes wrong with it, the function is compiled in memory.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import is_jitted

log = logging.getLogger(__name__)

_STALE_SECONDS = 7 * 86_400  # code from another version of a function is deleted at this age


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with these options, and with the cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        if is_jitted(dispatcher):  # it is not under NUMBA_DISABLE_JIT
            dispatcher._cache = _Cache(dispatcher)
        return dispatcher

    return decorate


def cache_folders() -> list[Path]:
    """Where machine code is looked for. New code goes to the first folder that takes it."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "mvlsw"]
    folders = [Path(__file__).parent / "__pycache__"]
    with suppress(RuntimeError):  # a user with no home folder
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mvlsw")
    return folders


def writable_cache_folder() -> Path:
    """The folder that new machine code goes to. Raises OSError if there is none."""
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    raise OSError("there is no folder to cache compiled code in: set NUMBA_CACHE_DIR to one")


def fingerprint(dispatcher: Any) -> str:
    """A hash of a function's code and options, and of every function and constant that it uses."""
    return _digest(*_describe(dispatcher, set()))


def _digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:16]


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
        yield from _describe(value._defn, seen)
    else:
        yield getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", None)


def _used_by(function: FunctionType) -> list[object]:
    names = _names(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [m for m in used if isinstance(m, ModuleType) and _is_ours(m.__name__)]
    used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, *cells, *used]


class _Cache(NullCache):
    """One index for each signature, so that processes which compile at once cannot mix them up."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._dispatcher)

    def _file(self, folder: Path, signature: Any, codegen: Any) -> IndexDataCacheFile:
        arguments = getattr(signature, "args", signature)
        # A named tuple's type prints neither its module nor its fields.
        records = [(a.instance_class, a.fields) for a in arguments if hasattr(a, "fields")]
        versions = (numba.__version__, np.__version__, sys.version_info[:2])
        variant = _digest(arguments, records, codegen.magic_tuple(), versions)
        return IndexDataCacheFile(str(folder), f"{self._name}-{self._fingerprint}-{variant}", None)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        target_context.refresh()
        for folder in cache_folders():
            try:
                found = self._file(folder, signature, target_context.codegen()).load("code")
                if found and found[0] == zlib.crc32(found[1]):
                    return CompileResult._rebuild(target_context, *pickle.loads(found[1]))
            except MemoryError:
                raise
            except Exception as error:
                log.info("compiling %s again, as its cache cannot be read: %r", self._name, error)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # its addresses hold in this process only
            return
        code = dumps(result._reduce())
        for folder in cache_folders():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                file = self._file(folder, signature, result.codegen)
                file.flush()  # replaces an index that is damaged
                file.save("code", (zlib.crc32(code), code))
                self._delete_stale(folder)
                return
            except OSError as error:
                log.debug("cannot cache %s in %s: %s", self._name, folder, error)

    def _delete_stale(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            with suppress(FileNotFoundError):
                is_old = time.time() - path.stat().st_mtime > _STALE_SECONDS
                if is_old and self._fingerprint not in path.name:
                    path.unlink()
