"""One stream's history, for a reader that can make do with the broker when history is away."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

from daswatch.history.errors import HistoryUnavailable
from daswatch.store.streams import Stream

if TYPE_CHECKING:
    from daswatch.history.history import History


class Past:
    """For one request. It asks the database nothing until it is used."""

    def __init__(self, history: "History | None", stream: Stream) -> None:
        self._history, self.stream = history, stream
        self.is_on = history is not None
        self.failure: HistoryUnavailable | None = None  # why part of an answer may be missing

    @cached_property
    def row(self) -> Any:
        """History's row for the stream, or None if it has nothing of it or cannot say."""
        with self.optional():
            return self._history and self._history.streams.find(self.stream)
        return None

    def __bool__(self) -> bool:
        """Whether there is any history to ask."""
        return self.row is not None

    @property
    def history(self) -> "History":
        assert self._history is not None
        return self._history

    @contextmanager
    def optional(self) -> Iterator[None]:
        """Leave the block, and note why, if history is away."""
        try:
            yield
        except HistoryUnavailable as error:
            self.failure = error

    def check(self) -> None:
        """For a reader that has found nothing: refuse, if history might have had something."""
        if self.failure:
            raise self.failure
