"""When a commit carries a checkpoint. Until one does, the entries since the last are retained."""

import time
from typing import Any

from daswatch.store.commits import Batch

# A checkpoint is due after this many times its own size in frames: the first if the broker retains
# that much anyway, and never less than the second.
_USUAL_RATIO, _LEAST_RATIO = 32, 8
# These bound the replay of a slow stream, and of one with tiny frames.
_MOST_SECONDS, _MOST_ENTRIES = 60.0, 1024


class CheckpointSchedule:
    """``size`` is that of the stored checkpoint, and ``retained`` the bytes of samples kept."""

    def __init__(self, size: int, retained: float) -> None:
        self._retained = retained
        self._warmup_rows = 0
        self._is_warming_up = False
        self.note_checkpoint(size)

    def note_checkpoint(self, size: int) -> None:
        self._enough = max(_LEAST_RATIO * size, min(_USUAL_RATIO * size, self._retained))
        self._bytes = self._entries = self._warmup_rows = 0
        self._latest = time.monotonic() + _MOST_SECONDS

    def note_batch(self, batch: Batch, status: dict[str, Any]) -> None:
        """Count a batch that has been run. ``status`` is the pipeline's after it."""
        self._entries += len(batch.entries)
        self._bytes += sum(len(fields.get(b"data", b"")) for _, fields in batch.entries)
        rows = self._warmup_rows + sum(batch.frame_rows.values())
        self._warmup_rows = rows if status["warming_up"] else 0
        # A dead fibre warms up again and again, and its frames must not pile up.
        self._is_warming_up = status["warming_up"] and rows < 2 * status["warmup"]

    def is_due(self, asked: bool) -> bool:
        """In a warm-up the state is a copy of the frames, so a checkpoint would save nothing."""
        if self._entries >= _MOST_ENTRIES:
            return True
        if self._is_warming_up or not self._entries:
            return False
        return asked or self._bytes >= self._enough or time.monotonic() >= self._latest
