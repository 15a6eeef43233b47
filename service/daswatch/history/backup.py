"""Copying history, as a snapshot of its database has it, to a data folder."""

from contextlib import closing
from pathlib import Path

from sqlalchemy import URL, Connection, func, select, update

from daswatch.history.archive.files import FOLDER_NAME, Files, Folder
from daswatch.history.archive.zarr_format import METADATA
from daswatch.history.budget import discard
from daswatch.history.database import FILE_NAME, Database
from daswatch.history.errors import FileLost
from daswatch.history.tables import clips, events, metadata, segments, streams

_ROWS_AT_ONCE = 5000


def copy_history(snapshot: Connection, files: Files, folder: Path) -> dict[str, int]:
    """Write an SQLite database and an archive folder, and count what they hold."""
    with closing(Database(URL.create("sqlite", database=str(folder / FILE_NAME)))) as copy:
        for table in metadata.sorted_tables:
            found = snapshot.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE))
            for rows in found.mappings().partitions():
                with copy.writing() as connection:
                    connection.execute(table.insert(), [dict(row) for row in rows])
        snapshot.rollback()  # the files take longer, and need not hold the live database back
        _copy_files(copy, files, Folder(folder / FOLDER_NAME))
        with copy.writing() as connection:
            connection.execute(update(streams).values(owner=None, writing=None, reserved_bytes=0))
            return {
                table.name: connection.execute(select(func.count()).select_from(table)).scalar_one()
                for table in (events, clips, segments)
            }


def _copy_files(copy: Database, source: Files, target: Folder) -> None:
    """Copy all that is listed. What retention has deleted since is taken off the copy's list."""
    write = target.writer(".", lambda: None)
    for table in (segments, clips):
        with copy.reading() as connection:
            listed = connection.execute(select(table.c.key, table.c.stream, table.c.path)).all()
        for key, stream, path in listed:
            try:
                if table is clips:
                    write({path: source.read(path)})
                    continue
                # Rows may be added meanwhile. Metadata that is read first never counts too many.
                write({f"{path}/{METADATA}": source.read(f"{path}/{METADATA}")})
                arrays = [
                    n
                    for n in source.under(path)
                    if n.endswith(METADATA) and n != f"{path}/{METADATA}"
                ]
                write({name: source.read(name) for name in arrays})
                for name in source.under(path):
                    if not name.endswith(METADATA):
                        write({name: source.read(name)})
                source.read(f"{path}/{METADATA}")  # it was not being deleted as it was listed
            except FileLost:
                target.delete(path)
                with copy.writing() as connection:
                    discard(connection, table, stream, [key])
