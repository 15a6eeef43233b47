"""Which files went into a stream, and where, so that none is sent twice."""

import hashlib
import os
import sqlite3
from dataclasses import astuple, dataclass
from pathlib import Path

from mvlsw.errors import FormatError, InputError

VERSION = 1
_SCHEMA = f"""
CREATE TABLE files (digest TEXT, path TEXT, stamp TEXT, rows INTEGER, origin INTEGER,
                    sent INTEGER, time_ns INTEGER);
CREATE INDEX by_digest ON files (digest);
CREATE INDEX by_path ON files (path);
CREATE INDEX by_stamp ON files (stamp);
PRAGMA user_version = {VERSION};
"""


@dataclass
class Entry:
    digest: str  # of the samples and their start time
    path: str
    stamp: str  # size, time of last change and inode, by which a file is known without reading it
    rows: int
    origin: int  # the stream's sample for the file's row 0
    sent: int  # the rows that need no more sending
    time_ns: int | None
    id: int | None = None


def default_folder() -> Path:
    base = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".local" / "state") / "daswatch"


def journal_path(folder: Path, stream: str, created_ns: int) -> Path:
    """A stream that is deleted and made again gets a new journal; a new URL does not."""
    return folder / f"sent-{hashlib.sha256(stream.encode()).hexdigest()[:16]}-{created_ns}.sqlite"


def file_stamp(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ino}"


def path_key(path: Path) -> str:
    return path.resolve().as_uri()


class Journal:
    """One stream's journal, locked while it is open: two senders would take the same samples."""

    def __init__(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(path, timeout=1, isolation_level=None)
            self._database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
            if not version:
                self._database.executescript(f"BEGIN; {_SCHEMA} COMMIT")
        except (OSError, sqlite3.Error) as error:
            if "locked" in str(error):
                raise InputError(
                    "another `daswatch send` is feeding this stream: wait for it, or stop it",
                    "state_dir",
                ) from None
            raise InputError(
                f"the journal of sent files, {path}, cannot be used ({error}): "
                "name a writable folder (--state-dir)",
                "state_dir",
            ) from None
        if version > VERSION:
            self.close()
            raise FormatError(f"{path} was written by a later release: upgrade daswatch")

    def latest(self, **equal: str) -> Entry | None:
        """The last entry begun, among those with these values."""
        condition = " AND ".join(f"{column} = ?" for column in equal) or "1"
        row = self._database.execute(
            f"SELECT *, rowid FROM files WHERE {condition} ORDER BY rowid DESC LIMIT 1",
            tuple(equal.values()),
        ).fetchone()
        return Entry(*row) if row else None

    def save(self, entry: Entry) -> None:
        entry.id = self._database.execute(
            "INSERT OR REPLACE INTO files (digest, path, stamp, rows, origin, sent, time_ns, rowid)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            astuple(entry),
        ).lastrowid

    def close(self) -> None:
        self._database.close()
