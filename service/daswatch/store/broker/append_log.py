"""The embedded broker's append-only log: repairing its end, and saying why the broker stopped."""

import logging
import os
import re
import shlex
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

from daswatch.settings import MIB

log = logging.getLogger(__name__)

_FOLDER = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
_NEARLY_FULL = 64 * MIB  # one frame may be as large
_CANNOT_GROW = re.compile(r"No space left on device|Disk quota exceeded|File too large|Short write")
_DAMAGED = re.compile(r"Bad file format reading the append only file (\S+?):")
_MAKE_ROOM = "make room there, and the service goes on by itself"


def _last_file(data_dir: Path) -> Path | None:
    """The file that the broker appends to."""
    manifest = data_dir / _FOLDER / _MANIFEST
    if not manifest.exists():
        return None
    names = re.findall(r"^file (\S+) .*type i\b", manifest.read_text(errors="replace"), re.M)
    return path if names and (path := manifest.with_name(names[-1])).exists() else None


def drop_from_page_cache(data_dir: Path) -> None:
    """Only a restart reads the log, so let the next writes use the memory that it takes."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            if path := _last_file(data_dir):
                with path.open("rb") as file:
                    size = file.seek(0, os.SEEK_END)
                    if size > MIB:  # the last page is still being filled
                        os.posix_fadvise(file.fileno(), 0, size - MIB, os.POSIX_FADV_DONTNEED)


def cut_trailing_zeros(data_dir: Path) -> None:
    """Remove the zeros that a loss of power can leave at the end of the log.

    They stand for a write that never reached the disk. A whole command ends in a line break, so
    none is touched, and the broker itself drops one that is left incomplete.
    """
    if not (path := _last_file(data_dir)):
        return
    with path.open("r+b") as file:
        end = size = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - MIB))
            end = start + len(file.read(end - start).rstrip(b"\0"))
            if end > start:
                break
        if end < size:
            file.truncate(end)
            os.fsync(file.fileno())
            log.warning("cut %d bytes of zeros from the end of %s", size - end, path)


def full_disk(data_dir: Path) -> str | None:
    """Words for a disk that has hardly any room, or None if it has enough."""
    if not data_dir.is_dir() or (free := shutil.disk_usage(data_dir).free) >= _NEARLY_FULL:
        return None
    return f"the disk of the data folder is full, with {free / MIB:.1f} MiB free: {_MAKE_ROOM}"


def why_it_ended(data_dir: Path, binary: str, output: str) -> str:
    """The cause and the remedy, from the last that the broker printed."""
    if _CANNOT_GROW.search(output):
        limit = f"a full disk, a quota or a limit on file size stops its log in {data_dir}"
        return full_disk(data_dir) or f"{limit}: {_MAKE_ROOM}"
    if damaged := _DAMAGED.search(output):
        return _damage(data_dir / _FOLDER / damaged[1], binary)
    return output[-1000:].strip() or "it gave no reason"


def _damage(path: Path, binary: str) -> str:
    # Under this name, the server's binary is Valkey's checker of logs.
    check = subprocess.run(["valkey-check-aof", path], executable=binary, capture_output=True)
    found = re.search(rb"ok_up_to=(\d+).*diff=(\d+)", check.stdout)
    if not found:
        return f"its log {path} is damaged: restore the data folder from a backup"
    sound, rest = map(int, found.groups())
    return (
        f"its log is damaged after byte {sound}: restore the data folder from a backup, or copy "
        f"the folder and give up the last {rest} bytes with "
        f"`truncate -s {sound} {shlex.quote(str(path))}`"
    )
