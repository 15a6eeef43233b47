"""Alembic's revisions. Each is a file ``versions/<number>_<subject>.py``, and is never changed."""

import threading
from pathlib import Path

from sqlalchemy import Connection, inspect

from daswatch.history.errors import HistoryUnavailable

_FOLDER = Path(__file__).parent
_ALEMBIC = threading.Lock()  # its context is global


def revisions() -> list[str]:
    return sorted(path.name.partition("_")[0] for path in _FOLDER.glob("versions/[0-9]*.py"))


def is_current(connection: Connection) -> bool:
    """Whether there is nothing to migrate. Finding that out does not load Alembic."""
    if not inspect(connection).has_table("alembic_version"):
        return False
    found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if found not in (None, *revisions()):
        raise HistoryUnavailable(
            f"the database is at revision {found}, and this release knows them up to "
            f"{revisions()[-1]}: upgrade daswatch"
        )
    return found == revisions()[-1]


def upgrade(connection: Connection) -> None:
    """Bring the tables up to date, within the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    with _ALEMBIC:
        command.upgrade(config, "head")
