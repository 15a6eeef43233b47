"""Opening HDF5 files, and reading their datasets, without getting in a writer's way."""

import io
import os
import re
import sys
from bisect import bisect_left
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from daswatch.formats.errors import ChangedError, IncompleteError, LockedError, MissingExtraError
from daswatch.formats.views import Sliced
from mvlsw.errors import FormatError

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
CUT_SHORT = "the HDF5 file is cut short: it is half-written"
_IN_WRITER = "the HDF5 file is still open in its writer"
# Large enough that a compressed chunk which spans several pieces is unpacked once.
_CHUNK_CACHE = 48 * 2**20
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32013: "ZFP"}
_FILTERS |= {32015: "Zstandard", 32017: "SZ", 32024: "SZ3", 32026: "Blosc2"}
_DEEPEST_SOURCE = 8  # virtual datasets may be built from one another


class DatasetSamples(Sliced):
    """An HDF5 dataset. Of a file that is cut short, it has the rows that can be read."""

    def __init__(self, dataset: Any, channels_first: bool = False) -> None:
        check_readable(dataset)
        super().__init__(dataset, channels_first)
        self._descriptor = None if is_cut(dataset.file) else dataset.file.id.get_vfd_handle()
        self._stamp = self._stamp_now()
        if self._descriptor is None:
            self.shape = (bisect_left(range(self.shape[0]), True, key=self._is_lost), self.shape[1])

    def read(self, start: int, stop: int) -> np.ndarray:
        # With no lock held, a writer may move the index of chunks, and then reads give zeros.
        try:
            return super().read(start, stop)
        finally:
            if self._stamp_now() != self._stamp:
                raise ChangedError("the HDF5 file was written to while it was being read")

    def _stamp_now(self) -> tuple[int, int] | None:
        if self._descriptor is None or sys.platform == "win32":
            return None
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns

    def _is_lost(self, row: int) -> bool:
        try:
            self.read(row, row + 1)
        except (OSError, RuntimeError):
            return True
        return False


def open_file(path: Path, resources: ExitStack, salvage: bool = False) -> Any:
    """Open a file to read. No lock is held, so its writer can open it again at any time.

    With ``salvage``, a file that is cut short opens too, and reads beyond its end fail.
    """
    _refuse_if_locked(path)
    try:
        return resources.enter_context(open_unlocked(path))
    except OSError as error:
        if isinstance(error, BlockingIOError) or "open for write" in str(error):
            raise LockedError(_IN_WRITER) from None
        if "truncated" not in str(error):
            raise FormatError(f"the HDF5 file is damaged: {error}") from None
    if salvage:
        with suppress(OSError, RuntimeError):
            return resources.enter_context(_open_cut(resources.enter_context(_CutFile(path))))
    raise IncompleteError(CUT_SHORT)


def open_unlocked(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE)
    except OSError as error:
        if not re.search("locking.*match", str(error)):
            raise
    return h5py.File(path, "r")  # this process has it open already, with a lock


def is_cut(file: Any) -> bool:
    """Whether :func:`open_file` had to salvage this file."""
    return bool(file.driver == "fileobj")


def _refuse_if_locked(path: Path) -> None:
    """HDF5's writers hold an exclusive lock. Testing for it takes a shared one for an instant."""
    if sys.platform == "win32":
        return
    import fcntl

    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LockedError(_IN_WRITER) from None
        except OSError:  # a share that has no locks
            return


class _CutFile(io.FileIO):
    """Claims to be as long as HDF5 could want, and fails any read that passes its true end."""

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(2**40) if whence == os.SEEK_END else super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        if (count := super().readinto(buffer)) != len(buffer):
            raise OSError("the file is cut short")
        return count or 0


def _open_cut(file: _CutFile) -> Any:
    import h5py

    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, file)
    access.set_sieve_buf_size(0)  # reading ahead would pass the end, and lose whole rows
    return h5py.File(h5py.h5f.open(os.fsencode(file.name), h5py.h5f.ACC_RDONLY, access))


def check_readable(dataset: Any, depth: int = 0) -> None:
    """Load the filters that a dataset needs, and refuse it if one, or a source file, is absent."""
    import h5py

    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code, *_, stored_name = properties.get_filter(index)
        if h5py.h5z.filter_avail(code):
            continue
        name = _FILTERS.get(code) or stored_name.decode(errors="replace")[:40] or f"filter {code}"
        try:
            import hdf5plugin  # noqa: F401 (importing it registers the filters)
        except ImportError:
            raise MissingExtraError(f"HDF5 compressed with {name}", "formats") from None
        if not h5py.h5z.filter_avail(code):
            raise FormatError(
                f"the samples are compressed with {name}, which cannot be read here: set "
                "HDF5_PLUGIN_PATH to that filter's folder, or save the file with gzip"
            )
    if dataset.is_virtual and depth < _DEEPEST_SOURCE:
        for index in range(properties.get_virtual_count()):
            names = properties.get_virtual_filename(index), properties.get_virtual_dsetname(index)
            if "%b" not in "".join(names):  # a pattern, which takes the sources that exist
                _check_source(Path(dataset.file.filename), *names, depth)


def _check_source(parent: Path, file_name: str, name: str, depth: int) -> None:
    """HDF5 reads a source that has gone as a fill value, which would look like a dead fibre."""
    source = Path(parent.name if file_name == "." else file_name.replace("%%", "%"))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(parent.parent))
    folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), parent.parent, Path()]
    places = [Path(f, source) for f in folders] + [Path(f, source.name) for f in folders]
    if not source.is_absolute():
        del places[len(folders) :]
    for place in places:
        with suppress(OSError, KeyError), open_unlocked(place) as file:
            return check_readable(file[name], depth + 1)
    raise IncompleteError(
        f"the samples are a virtual dataset, and its source {name} in {source} is absent or "
        "cannot be read: put that file back"
    )
