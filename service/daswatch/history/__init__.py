"""Everything that knows SQL and Zarr: events, reviews, clips and logs, kept for months."""

from typing import TYPE_CHECKING

from daswatch.settings import Settings

if TYPE_CHECKING:
    from daswatch.history.history import History


def open_history(settings: Settings) -> "History | None":
    """History, or None if it is off. Its URLs are checked now, and it connects on first use."""
    if not settings.keeps_history:
        return None
    from daswatch.history.history import History  # late, so that only then is SQLAlchemy loaded

    return History(settings)
