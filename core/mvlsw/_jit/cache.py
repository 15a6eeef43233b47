"""The cache of machine code on disk.

Numba's own cache goes stale when a constant or a function in another file changes, raises when its
files are damaged or the disk is full, and refuses to start without a writable folder. Here the
cache only ever saves time: whatever goes wrong with it, the function is compiled in memory.
"""

import logging
import os
import pickle
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from mvlsw._jit.fingerprints import digest, fingerprint

log = logging.getLogger(__name__)

_STALE_SECONDS = 7 * 86_400  # code from another version of a function is deleted at this age
_PATIENCE_SECONDS = 60  # with another process that is compiling the same function


def cache_folders() -> list[Path]:
    """Where machine code is looked for. New code goes to the first folder that takes it."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "mvlsw"]
    folders = [Path(__file__).parents[1] / "__pycache__"]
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


class Cache(NullCache):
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
        variant = digest(arguments, records, codegen.magic_tuple(), versions)
        return IndexDataCacheFile(str(folder), f"{self._name}-{self._fingerprint}-{variant}", None)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # but not Numba's compiler, which is slow to import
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

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this function, and then make the others wait."""
        with ExitStack() as stack:
            with suppress(OSError, ImportError):  # with no locks, each compiles for itself
                import fcntl

                path = writable_cache_folder() / f"{self._name}-{self._fingerprint}.lock"
                lock = stack.enter_context(path.open("w"))
                deadline = time.monotonic() + _PATIENCE_SECONDS
                while time.monotonic() < deadline:
                    with suppress(BlockingIOError):
                        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.02)
            yield

    def _delete_stale(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            with suppress(FileNotFoundError):
                is_old = time.time() - path.stat().st_mtime > _STALE_SECONDS
                if is_old and self._fingerprint not in path.name:
                    path.unlink()
