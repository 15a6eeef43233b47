"""The ways in which history refuses."""

from daswatch.errors import Conflict, Refusal


class HistoryOff(Conflict):
    def __init__(self) -> None:
        super().__init__(
            "history is off: set DASWATCH_DATABASE_URL and DASWATCH_ARCHIVE_URL for the API and "
            "every worker, or run `daswatch serve`, and leave DASWATCH_HISTORY unset"
        )


class HistoryUnavailable(Refusal):
    """The database or the archive is away, busy or full; the same request will do later."""

    status = 503


class OverBudget(HistoryUnavailable):
    """Nothing that may be deleted would make room in the archive."""


class FileLost(HistoryUnavailable):
    """The database lists a file that the archive lacks, or that is damaged."""

    def __init__(self, path: str) -> None:
        super().__init__(
            f"the archive's file {path} is missing or damaged: check that every process has the "
            "same DASWATCH_ARCHIVE_URL"
        )
        self.path = path


class ClaimLost(HistoryUnavailable):
    def __init__(self) -> None:
        super().__init__("another recorder has taken the stream, or it was deleted")


class SegmentGone(HistoryUnavailable):
    """Retention deleted a segment while rows were being added to it."""

    def __init__(self, path: str) -> None:
        super().__init__(
            "the archive's budget is too small for the rows in hand: raise DASWATCH_ARCHIVE_GB"
        )
        self.path = path
