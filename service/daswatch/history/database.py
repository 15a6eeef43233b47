"""Transactions on SQLite or PostgreSQL, which fail with one error and never hang."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite

from daswatch.formats.errors import MissingExtraError
from daswatch.history.errors import HistoryUnavailable
from daswatch.history.migrations import is_current, upgrade
from daswatch.settings import Settings
from mvlsw import InputError

FILE_NAME = "history.sqlite"
DAY_MS = 86_400_000
_ANSWER_SECONDS = 3  # to connect, or to answer a ping
_LOCK_SECONDS = 5
_TRANSACTION_SECONDS = 30
_REST_SECONDS = 3.0  # after a failure that took long, others fail at once for this long
_MIGRATION_LOCK = 0x6461737761746368


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def insert(connection: Connection, table: Table) -> Any:
    """An INSERT that has ``on_conflict_do_nothing`` and ``on_conflict_do_update``."""
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)


def database_url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / FILE_NAME))
    with suppress(exc.ArgumentError, ValueError):
        url = make_url(settings.database_url.get_secret_value())
        if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
            return url
        known = url.drivername in ("postgres", "postgresql", "postgresql+psycopg")
        if known and "@" not in (url.host or ""):
            return url.set(drivername="postgresql+psycopg")
    raise InputError(
        "the database URL cannot be read: write it as postgresql://user:password@host/name, with "
        "special characters in the password percent-encoded, or as sqlite:////path/to/file",
        "database_url",
    )


def _prepare_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # we begin transactions ourselves
    connection.execute("PRAGMA journal_mode = WAL")
    # The broker drops results once they are committed here, so a commit must be on the disk.
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")


def _prepare_postgresql(connection: Any, _: object) -> None:
    # A process that is paused in a transaction must not hold its locks for ever.
    connection.execute(f"SET idle_in_transaction_session_timeout = '{_TRANSACTION_SECONDS}s'")
    connection.execute(f"SET lock_timeout = '{_LOCK_SECONDS}s'")
    connection.execute("SET jit = off")
    connection.commit()


@contextmanager
def _deadline(connection: Connection, seconds: float) -> Iterator[None]:
    """Hang up on a server that stays silent. The driver has no time limit of its own."""
    driver: Any = connection.connection.driver_connection

    def hang_up() -> None:
        with suppress(OSError):
            line.shutdown(socket.SHUT_RDWR)

    with socket.socket(fileno=os.dup(driver.fileno())) as line:
        timer = threading.Timer(seconds, hang_up)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()


class Database:
    """Connects, and brings the tables up to date, on first use. Threads may share it."""

    def __init__(self, url: URL) -> None:
        self._file = Path(url.database or "") if url.drivername == "sqlite" else None
        waits = {"timeout": _LOCK_SECONDS} if self._file else {"connect_timeout": _ANSWER_SECONDS}
        if not self._file:
            waits["prepare_threshold"] = None  # type: ignore[assignment]  # plans depend on values
        try:
            self.engine = create_engine(
                url,
                connect_args=waits,
                max_overflow=15,
                pool_timeout=_LOCK_SECONDS,
                hide_parameters=True,
            )
        except ImportError:
            raise MissingExtraError("PostgreSQL", "postgres") from None
        event.listen(self.engine, "connect", _prepare_sqlite if self._file else _prepare_postgresql)
        self._migrating = threading.Lock()
        self._current = False
        self._resting: tuple[float, str] = (0.0, "")  # until when, and why

    def reading(self) -> AbstractContextManager[Connection]:
        return self._transaction("BEGIN")

    def writing(self) -> AbstractContextManager[Connection]:
        """A transaction that is committed, and on the disk, when the block ends."""
        return self._transaction("BEGIN IMMEDIATE")

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A view of the database as it is now, for as long as it is needed."""
        self._migrate()
        with self._refusing(), self.engine.connect() as connection:
            if self._file:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            connection.exec_driver_sql("SELECT count(*) FROM streams").all()  # this takes it
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _transaction(self, sqlite_begin: str) -> Iterator[Connection]:
        self._migrate()
        with self._refusing(), self._connect() as connection:
            if self._file:
                connection.exec_driver_sql(sqlite_begin)
                yield connection
                connection.commit()
            else:
                with _deadline(connection, _TRANSACTION_SECONDS):
                    yield connection
                    connection.commit()

    def _connect(self) -> Connection:
        """A connection that has just answered. Those in the pool may predate a restart."""
        until, reason = self._resting
        if time.monotonic() < until:
            raise HistoryUnavailable(reason)
        connection = self.engine.connect()
        if self._file:
            return connection
        try:
            with _deadline(connection, _ANSWER_SECONDS):
                connection.exec_driver_sql("SELECT 1")
        except exc.DBAPIError:
            connection.close()
            return self.engine.connect()
        return connection

    def _migrate(self) -> None:
        if self._current:
            return
        with self._refusing():
            if self._file:
                self._file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self._connect() as connection, self._migrating:
                if not is_current(connection):
                    self._lock_tables(connection)
                    upgrade(connection)
                    connection.commit()
        self._current = True

    def _lock_tables(self, connection: Connection) -> None:
        """Let only one of the processes that start together migrate."""
        if self._file:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        except (exc.IntegrityError, exc.DataError):
            raise  # the statement's fault, not the database's
        except (exc.DBAPIError, exc.TimeoutError, OSError) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            reason = f"the database is not available: {cause}"
            if not self._file and time.monotonic() - began > _ANSWER_SECONDS / 2:
                self._resting = (time.monotonic() + _REST_SECONDS, reason)
            raise HistoryUnavailable(reason) from error
