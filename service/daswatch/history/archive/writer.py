"""A recorder's way of writing files: make room, write, and then list them in the database."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Row

from daswatch.history.archive.files import on_disk
from daswatch.history.archive.rows import RowSet
from daswatch.history.errors import SegmentGone
from daswatch.history.streams import Claim, change_stream
from daswatch.history.tables import trash

if TYPE_CHECKING:
    from daswatch.history.history import History

# A stream has some forty segments open, which retention deletes only as a last resort.
_SEGMENTS_A_STREAM = 256
_SEGMENT_BYTES = (128 << 10, 256 << 20)
_SHARE_OF_AGE = 1 / 8  # of the age limit, that one segment may span
_FEWEST_ROWS, _MOST_ROWS = 16, 1 << 20


class ArchiveWriter:
    """Make a new one after a failure: that also clears away what the failed write left."""

    def __init__(self, history: "History", claim: Claim) -> None:
        self.database, self.files, self.claim = history.database, history.files, claim
        self._streams, self._budget = history.streams, history.budget
        self._longest_seconds = history.retention.seconds * _SHARE_OF_AGE
        self._write = self.files.writer(claim.folder, lambda: history.streams.confirm(claim))
        self._reserve(0, None)

    def capacity(self, rows: RowSet, sample_rate: float) -> int:
        """How many rows like these make a segment. Retention deletes only whole ones."""
        share = self._budget.nbytes // (_SEGMENTS_A_STREAM * max(len(self._streams.all()), 1))
        by_size = min(max(share, _SEGMENT_BYTES[0]), _SEGMENT_BYTES[1]) // rows[:1].nbytes
        by_age = self._longest_seconds * sample_rate / rows.step
        return max(int(min(by_size, max(by_age, _FEWEST_ROWS), _MOST_ROWS)), 1)

    @contextmanager
    def writing(
        self, steps: Sequence[Mapping[str, bytes]], new_path: str | None = None, growth: int = 0
    ) -> Iterator[tuple[Connection, Row[Any]]]:
        """Write each step's files in turn, then begin the transaction that lists them.

        ``new_path`` holds them all, if nothing lists it yet. ``growth`` is the bytes they add.
        """
        size = max(growth, sum(on_disk(len(data)) for files in steps for data in files.values()))
        self._budget.check_fits(size)
        self._reserve(size, new_path)
        self._budget.make_room()
        self.files.check_space(size)
        for files in steps:
            self._write(files)
        try:
            with self._streams.writing(self.claim) as (connection, stream):
                yield connection, stream
                change_stream(connection, stream.key, reserved_bytes=0, writing=None)
        except SegmentGone as gone:
            self._reserve(size, gone.path)  # the files that were just added to it are rubbish
            raise

    def _reserve(self, size: int, path: str | None) -> None:
        """Count bytes against the budget before they are written, so that all workers see them."""
        with self._streams.writing(self.claim) as (connection, stream):
            if stream.writing is not None:
                connection.execute(
                    trash.insert(), {"path": stream.writing, "bytes": stream.reserved_bytes}
                )
            if size or stream.reserved_bytes:
                change_stream(connection, stream.key, reserved_bytes=size, writing=path)
