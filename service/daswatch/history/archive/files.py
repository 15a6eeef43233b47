"""The archive's files. Writes are whole and durable, and only a stream's recorder makes them."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Protocol
from urllib.parse import unquote, urlsplit

from daswatch.history.errors import FileLost, HistoryUnavailable
from daswatch.settings import Settings
from mvlsw import InputError

FOLDER_NAME = "archive"
BLOCK_BYTES = 4096  # the least that a file or a folder takes on a disk
_DEFAULT_BUDGET = 50 * 10**9
_LARGEST_RESERVE = 2 << 30

Write = Callable[[Mapping[str, bytes]], None]


def on_disk(size: int) -> int:
    return -(-size // BLOCK_BYTES) * BLOCK_BYTES


@contextmanager
def refusing(path: str | None = None) -> Iterator[None]:
    """Turn failures into our own. ``path`` is a file that must exist."""
    try:
        yield
    except OSError as error:
        if path and isinstance(error, FileNotFoundError):
            raise FileLost(path) from None
        cause = error.strerror or error
        raise HistoryUnavailable(f"the archive is not available: {cause}") from error


class Files(Protocol):
    """Paths are relative, and their parts are separated by slashes."""

    def read(self, path: str) -> bytes: ...

    def open(self, path: str) -> IO[bytes]: ...

    def under(self, path: str) -> list[str]:
        """The files in a folder and those below it."""

    def delete(self, path: str) -> None:
        """Delete a file or a folder, if it is there."""

    def writer(self, folder: str, confirm: Callable[[], None]) -> Write:
        """The means to write in a stream's folder, until another writer is made for it.

        ``confirm`` raises if the caller is no longer the stream's recorder.
        """

    def check_space(self, size: int) -> None:
        """Refuse bytes that would leave the broker and the database no room."""

    def default_budget(self) -> int: ...


def sync(path: Path) -> None:
    """Put a file, or a folder's list of names, on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Folder:
    def __init__(self, root: Path) -> None:
        self._root = root

    def read(self, path: str) -> bytes:
        with refusing(path):
            return (self._root / path).read_bytes()

    def open(self, path: str) -> IO[bytes]:
        with refusing(path):
            return (self._root / path).open("rb")

    def under(self, path: str) -> list[str]:
        with refusing():
            found = (self._root / path).rglob("*")
            return [file.relative_to(self._root).as_posix() for file in found if file.is_file()]

    def delete(self, path: str) -> None:
        target = self._root / path
        with refusing():
            while target.exists():  # another worker may be deleting it too
                with suppress(FileNotFoundError):
                    shutil.rmtree(target) if target.is_dir() else target.unlink()

    def writer(self, folder: str, confirm: Callable[[], None]) -> Write:
        # Files are moved into place from a folder of the writer's own. Removing the folders of
        # earlier writers stops even one that was paused just before such a move.
        staging = self._root / folder / f".writing-{uuid.uuid4().hex}"
        confirm()
        with refusing():
            self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
            staging.mkdir(parents=True)
            for other in set(staging.parent.glob(".writing-*")) - {staging}:
                self.delete(f"{folder}/{other.name}")
        confirm()
        return lambda files: self._write(staging, files)

    def _write(self, staging: Path, files: Mapping[str, bytes]) -> None:
        moves = {staging / str(i): self._root / path for i, path in enumerate(files)}
        folders = {target.parent for target in moves.values()}
        with refusing():
            for temporary, data in zip(moves, files.values(), strict=True):
                temporary.write_bytes(data)
            for temporary in moves:
                sync(temporary)
            for folder in [folder for folder in folders if not folder.exists()]:
                folder.mkdir(parents=True, exist_ok=True)
                folders.update(
                    above for above in folder.parents if above.is_relative_to(self._root)
                )
            for temporary, target in moves.items():
                temporary.replace(target)
            for folder in folders:
                sync(folder)

    def _usage(self) -> tuple[int, int]:
        with refusing():
            usage = shutil.disk_usage(
                next(p for p in (self._root, *self._root.parents) if p.exists())
            )
        return usage.total, usage.free

    def check_space(self, size: int) -> None:
        total, free = self._usage()
        if free - size < (reserve := min(total // 20, _LARGEST_RESERVE)):
            raise HistoryUnavailable(
                f"the archive's disk is full: {free / 1e6:,.0f} MB are free, and "
                f"{reserve / 1e6:,.0f} MB must be left for the broker and the database. Free "
                "some, or lower DASWATCH_ARCHIVE_GB"
            )

    def default_budget(self) -> int:
        return min(_DEFAULT_BUDGET, self._usage()[0] // 4)


def open_files(settings: Settings) -> Files:
    if settings.archive_url is None:
        return Folder(settings.data_dir.resolve() / FOLDER_NAME)
    url = settings.archive_url.get_secret_value()
    if "://" not in url:
        return Folder(Path(url).resolve())
    if url.startswith("file:///"):
        return Folder(Path(unquote(urlsplit(url).path)))
    if url.startswith("s3://"):
        from daswatch.history.archive.s3 import Bucket

        return Bucket(url, _DEFAULT_BUDGET)
    raise InputError(
        "the archive URL cannot be read: give a folder, file:///path or s3://bucket/prefix",
        "archive_url",
    )
